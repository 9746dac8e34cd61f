"""Run the demos, and draw the gallery's pictures again.

    python docs/pictures.py [NAME ...]

A case on measured data needs them in demos/cases, or in the folder that FEMSESOP_TEST_DATA names.
A demo that fails keeps its old picture.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from _ext.catalogue import CASE_PICTURES, ROOT, Demo, demos
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import uniform_filter1d

WIDTH, HEIGHT, MOST_BYTES, LABEL_HEIGHT = 1100, 900, 30_000, 36


def run(demo: Demo, folder: Path) -> list[Path]:
    """Run a demo on a copy of the demos in this folder, and return its pictures."""
    for name in ("demos", "meshes"):
        shutil.copytree(ROOT / name, folder / name)
    if data := os.environ.get("FEMSESOP_TEST_DATA"):
        for source in Path(data).resolve().iterdir():
            if not (link := folder / "demos" / "cases" / source.name).exists():
                link.symlink_to(source)
    solve = ["-m", "femsesop", "solve", "--out", "results"] if demo.is_case else []
    subprocess.run([sys.executable, *solve, demo.path.relative_to(ROOT)], cwd=folder, check=True)
    results = folder / "results"
    if demo.is_case:
        return [results / name for name in CASE_PICTURES if (results / name).exists()][:1]
    return sorted(results.rglob("*.png"))


def shrunk(path: Path) -> Image.Image:
    """A picture at the page's width. A tall one ends at a gap between its rows of panels."""
    picture = Image.open(path).convert("RGB")
    picture.thumbnail((WIDTH, picture.height), Image.Resampling.LANCZOS)
    if picture.height <= 1.2 * HEIGHT:
        return picture
    ink = 255.0 - np.asarray(picture.convert("L")).min(axis=1)
    end = HEIGHT // 2 + int(uniform_filter1d(ink, 25)[HEIGHT // 2 : HEIGHT].argmin())
    return picture.crop((0, 0, picture.width, end))


def stacked(paths: list[Path]) -> Image.Image:
    """The pictures one below the other. If there are several, each stands under its name."""
    pictures = [shrunk(path) for path in paths]
    gap = LABEL_HEIGHT if len(paths) > 1 else 0
    size = max(each.width for each in pictures), sum(each.height + gap for each in pictures)
    sheet, top = Image.new("RGB", size, "white"), 0
    font = ImageFont.truetype(font_manager.findfont("DejaVu Sans:bold"), 16)
    for path, picture in zip(paths, pictures, strict=True):
        if gap:
            ImageDraw.Draw(sheet).text((10, top + 12), path.stem, fill="black", font=font)
        sheet.paste(picture, (0, top + gap))
        top += gap + picture.height
    return sheet


def save_small(picture: Image.Image, path: Path) -> None:
    """Lower the quality until the file is small, or further loss would show."""
    for quality in range(90, 29, -10):
        picture.save(path, quality=quality, method=6)
        if path.stat().st_size <= MOST_BYTES:
            return


def main() -> int:
    known = {demo.name: demo for demo in demos()}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", metavar="NAME", nargs="*", help="default: all demos")
    names = parser.parse_args().names or list(known)
    if strangers := [name for name in names if name not in known]:
        parser.error(f"there is no demo {strangers[0]}; choose from {', '.join(known)}")
    failed = []
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            try:
                pictures = run(known[name], Path(folder))
            except subprocess.CalledProcessError:
                pictures = []
            if pictures:
                save_small(stacked(pictures), known[name].picture)
            else:
                failed.append(name)
    if failed:
        print(f"These demos failed or drew nothing: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
