"""Every release's names, arguments, flags and case keys keep working.

``released_api.json`` is what ``surface()`` gives for 581278c. Never write it again: each later
release adds a file of its own, named after its commit.
"""

import argparse
import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest

from femsesop.cli._main import _parser

MODULES = ["femsesop", "femsesop.core", "femsesop.problems"]
MADE_BY_SOLVE = {"femsesop.Result", "femsesop.Posterior"}
# The mesh's error is estimated wherever that is cheap. Stating False still turns it off.
NEW_DEFAULTS = {("femsesop.solve", "mesh_error"): "None"}


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's
        return []
    return [[each.name, each.kind.name, default(each)] for each in parameters]


def default(parameter):
    if parameter.default is parameter.empty:
        return None
    text = repr(parameter.default)
    return type(parameter.default).__name__ if " at 0x" in text else text


def callables():
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing, key = getattr(module, name), f"{module.__name__}.{name}"
            found[key] = [] if key in MADE_BY_SOLVE else arguments(thing)
            is_own_class = inspect.isclass(thing) and not issubclass(thing, Exception)
            for member, value in inspect.getmembers(thing) if is_own_class else ():
                if not member.startswith("_"):
                    is_method = inspect.isfunction(value) or inspect.ismethod(value)
                    found[f"{key}.{member}"] = arguments(value) if is_method else []
    return found


def flags():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    return sorted(
        f"{name} {flag}"
        for name, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    )


def case_keys(model, prefix=""):
    """The dotted keys of a pydantic model, through its lists and unions."""

    def models(annotation):
        annotation = getattr(annotation, "__value__", annotation)
        if hasattr(annotation, "model_fields"):
            return [annotation]
        return [found for each in getattr(annotation, "__args__", ()) for found in models(each)]

    keys = set()
    for name, field in model.model_fields.items():
        keys.add(key := prefix + (field.alias or name))
        for inner in models(field.annotation):
            keys |= case_keys(inner, f"{key}.")
    return keys


def surface(case):
    return {"callables": callables(), "flags": flags(), "case keys": sorted(case_keys(case))}


@pytest.fixture(scope="module", params=["released_api.json", "released_api_68fa916.json"])
def released(request):
    return json.loads(Path(__file__).with_name(request.param).read_text())


def test_every_call_still_fits(released):
    present = callables()
    for name, old in released["callables"].items():
        new = present[name]
        positional = [each for each in old if "POSITIONAL" in each[1]]
        assert new[: len(positional)] == positional, name
        old = [[*each[:2], NEW_DEFAULTS.get((name, each[0]), each[2])] for each in old]
        assert all(each in new for each in old), name
        assert all(each[2] is not None for each in new if each not in old), name


def test_every_flag_and_case_key_is_still_there(released):
    from femsesop.case.schema._case import Case

    assert set(released["flags"]) <= set(flags())
    assert set(released["case keys"]) <= case_keys(Case)
