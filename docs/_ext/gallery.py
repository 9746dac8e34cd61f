"""The gallery: a card and a page for each demo, and an archive with their notebooks."""

import re
import zipfile
from pathlib import Path

import nbformat
from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from _ext.catalogue import ROOT, Demo, demos

ARCHIVE = "femsesop-demos.zip"

_PAGE = """\
# {demo.title}

{description}

![The result of {demo.path.name}](../images/gallery/{demo.picture.name})

Run it with `{command}`, or open `demos/{demo.name}.ipynb` from the
[archive of notebooks]({archive}).

```{{literalinclude}} ../../{file}
:language: {language}
:caption: {file}
```
"""
_CARD = """\
:::{{grid-item-card}} {demo.title}
:img-top: images/gallery/{demo.picture.name}
:img-alt: The result of {demo.path.name}
:link: gallery/{demo.name}
:link-type: doc

`{demo.path.name}`
:::
"""


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("gallery", Gallery)
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _link_demos)
    return {"parallel_read_safe": True}


class Gallery(SphinxDirective):
    """The cards of the ``scripts`` or of the ``cases``."""

    required_arguments = 1

    def run(self) -> list[Node]:
        self.env.note_reread()
        shown = [demo for demo in demos() if demo.is_case == (self.arguments[0] == "cases")]
        cards = "".join(_CARD.format(demo=demo) for demo in shown)
        pages = "".join(f"gallery/{demo.name}\n" for demo in shown)
        grid = f"::::{{grid}} 1 2 2 2\n:gutter: 2\n\n{cards}::::\n"
        return self.parse_text_to_nodes(f"{grid}\n```{{toctree}}\n:hidden:\n\n{pages}```\n")


def write_archive(path: Path) -> None:
    """The demos, their notebooks and their meshes, laid out as in the checkout."""
    patterns = ("LICENSE", "demos/*.py", "demos/cases/*.toml", "meshes/*.*")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(file for pattern in patterns for file in ROOT.glob(pattern)):
            archive.write(file, Path(path.stem, file.relative_to(ROOT)))
        for demo in demos():
            notebook = nbformat.writes(demo.notebook())
            archive.writestr(f"{path.stem}/demos/{demo.name}.ipynb", notebook)


def _write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir, "gallery")
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.md"):
        old.unlink()
    for demo in demos():
        (folder / f"{demo.name}.md").write_text(_page(demo), encoding="utf-8")
    write_archive(folder / ARCHIVE)


def _page(demo: Demo) -> str:
    file = demo.path.relative_to(ROOT).as_posix()
    return _PAGE.format(
        demo=demo,
        description=re.sub(r"docs/([\w-]+\.md)", r"[](../\1)", demo.description),
        command=f"femsesop solve {file}" if demo.is_case else f"python {file}",
        archive=ARCHIVE,
        file=file,
        language="toml" if demo.is_case else "python",
    )


def _link_demos(_app: Sphinx, _page: str, source: list[str]) -> None:
    """A link to a demo's file works in the checkout. On the site it leads to the gallery."""
    targets = {demo.path: f"gallery/{demo.name}.md" for demo in demos()}
    targets[ROOT / "demos" / "README.md"] = "gallery.md"
    for path, target in targets.items():
        source[0] = source[0].replace(f"](../{path.relative_to(ROOT).as_posix()})", f"]({target})")
