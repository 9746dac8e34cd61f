"""The demos, as their own files describe them, and a notebook for each."""

import ast
import re
import textwrap
import tomllib
from dataclasses import dataclass
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).parents[2]
PICTURES = ROOT / "docs" / "images" / "gallery"
# A case is shown by the first of these that its result folder has.
CASE_PICTURES = ("reconstruction.png", "series.png", "modes.png", "deformed.png", "estimates.png")

_MAIN = 'if __name__ == "__main__":\n'
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
_SHOW = """\
from pathlib import Path

from IPython.display import Image, display

for picture in sorted(Path("results").rglob("*.png")):
    if picture.parts[1].startswith("{name}"):
        print(picture)
        display(Image(picture))"""
_SOLVE = """\
import sys

!"{{sys.executable}}" -m femsesop solve cases/{name}.toml --out results/{name} --overwrite"""


@dataclass(frozen=True)
class Demo:
    """A script or a case file in ``demos/``."""

    path: Path
    title: str
    description: str

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def is_case(self) -> bool:
        return self.path.suffix == ".toml"

    @property
    def picture(self) -> Path:
        return PICTURES / f"{self.name}.webp"

    def notebook(self) -> nbformat.NotebookNode:
        """The demo as a notebook, to be run in the folder ``demos``."""
        text = self.path.read_text(encoding="utf-8")
        heading = f"# {self.title}\n\n{self.description}"
        if self.is_case:
            heading += f"\n\n```toml\n{text}```"
            code = [_SOLVE.format(name=self.name)]
        else:
            code = _script_cells(text, self.path.name)
        cells = map(new_code_cell, [*code, _SHOW.format(name=self.name)])
        return new_notebook(
            cells=[new_markdown_cell(heading), *cells], metadata={"kernelspec": _KERNEL}
        )


def demos() -> list[Demo]:
    """Every script that can be run, and then every case."""
    folder = ROOT / "demos"
    scripts = [path for path in folder.glob("*.py") if _MAIN in path.read_text(encoding="utf-8")]
    return [*map(_script, sorted(scripts)), *map(_case, sorted(folder.glob("cases/*.toml")))]


def _script(path: Path) -> Demo:
    """The title is the first clause of the docstring."""
    docstring = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or path.stem
    return Demo(path, re.split(r"[:,.]\s", docstring)[0], docstring)


def _case(path: Path) -> Demo:
    """The description is the opening comment, without its indented command."""
    text = path.read_text(encoding="utf-8")
    opening = re.split(r"^(?!#)", text, maxsplit=1, flags=re.MULTILINE)[0]
    description = "\n".join(re.findall(r"^# (\S.*)", opening, re.MULTILINE))
    return Demo(path, tomllib.loads(text).get("title", path.stem), description)


def _script_cells(text: str, file_name: str) -> list[str]:
    """A cell for the imports, one for each definition, and one that runs the demo."""
    definitions, main = text.split(_MAIN)
    after_docstring = definitions.split("\n")[ast.parse(text).body[0].end_lineno :]
    cells = "\n".join(after_docstring).strip().split("\n\n\n")
    main = re.sub(r"^sys\.exit\((.*)\)$", r"\1", textwrap.dedent(main).strip())
    if "argparse" in text:  # It would otherwise read the arguments of the notebook's kernel.
        main = f'import sys\n\nsys.argv = ["{file_name}"]\n{main}'
    return [*cells, re.sub(r"^main\(\)$", "outcome = main()", main, flags=re.MULTILINE)]
