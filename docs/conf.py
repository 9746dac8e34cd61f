"""Sphinx's settings. From the top of the checkout: sphinx-build -W docs build/manual"""

import sys
import tomllib
from pathlib import Path

_DOCS = Path(__file__).parent
sys.path.insert(0, str(_DOCS))

project = "femsesop"
copyright = "The femsesop developers"
release = tomllib.loads((_DOCS.parent / "pyproject.toml").read_text())["project"]["version"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_design",
    "_ext.api",
    "_ext.gallery",
    "_ext.keys",
]
exclude_patterns = ["_templates"]
templates_path = ["_templates"]

myst_enable_extensions = ["attrs_block", "colon_fence"]
myst_heading_anchors = 3
smartquotes_action = "De"  # Quotation marks stay straight, since most of them stand around values.

autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # They are mostly private aliases; the docstrings say what is accepted.
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"femsesop {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
