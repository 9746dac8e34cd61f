"""Adjustments to the pages that autosummary generates from the docstrings."""

import inspect
import re
from typing import Any

from sphinx.application import Sphinx


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", _link_pages)
    app.connect("autodoc-skip-member", _skip_defaults)
    return {"parallel_read_safe": True}


def _link_pages(
    _app: Sphinx, _kind: str, _name: str, _thing: Any, _: Any, lines: list[str]
) -> None:
    """A docstring names a page by its file, which on the site becomes a link."""
    lines[:] = [re.sub(r"`*docs/([\w-]+)\.md`*", r":doc:`/\1`", line) for line in lines]


def _skip_defaults(_app: Sphinx, _kind: str, _name: str, thing: Any, skip: bool, _: Any) -> bool:
    """A built-in function that is the default of a field is no method of its class."""
    return skip or inspect.isbuiltin(thing)
