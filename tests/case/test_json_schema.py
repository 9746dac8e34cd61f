"""The published schema, against a validator that knows nothing of femsesop."""

import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from femsesop.case.schema._json_schema import json_schema
from femsesop.cli._main import main

ROOT = Path(__file__).parents[2]
SCHEMA = json_schema()
FILES = [*sorted(ROOT.glob("demos/cases/*.toml")), ROOT / "femsesop/cli/template.toml"]
CASES = {path.name: path.read_text(encoding="utf-8") for path in FILES} | {
    f"{page.name}-{number}": block
    for page in sorted(ROOT.glob("docs/*.md"))
    for number, block in enumerate(re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL))
    if re.search(r"^\[(mesh|eit)\]", block, re.MULTILINE)
}


def faults(text):
    # An editor hands TOML's dates to the validator as text.
    keys = json.loads(json.dumps(tomllib.loads(text), default=str))
    return [error.message for error in Draft7Validator(SCHEMA).iter_errors(keys)]


def test_the_command_prints_a_valid_schema(capsys):
    assert main(["schema"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == SCHEMA
    Draft7Validator.check_schema(printed)


def test_every_table_and_key_is_described_and_no_table_is_open():
    for table in [SCHEMA, *SCHEMA["$defs"].values()]:
        if keys := table.get("properties"):
            assert table["description"] and table["additionalProperties"] is False
            assert not [key for key in keys if not keys[key].get("description")], table["title"]


@pytest.mark.parametrize("name", CASES)
def test_the_demos_the_template_and_the_manual_are_valid(name):
    assert not faults(CASES[name])


@pytest.mark.parametrize(
    "text",
    [
        'pde = { b = "v", source = [{ at = 0, rate = { file = "pump.csv", held = true } }] }',
        'pde.a = [{ region = [1, "clay"], value = [["k", 0], [0, 1]] }]',
        'data = { times = 0.5, sensor = [{ at = 3, name = 7 }], noise = "auto" }',
        "time.start = 2024-03-01T08:00:00",
    ],
)
def test_short_forms_are_valid(text):
    assert not faults(text)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("cells = 40", "cels = 40"),
        ("dirichlet = 1", "dirichelt = 1"),
        ("[data]", "[dat]"),
        ('penalty = "matern"', 'penalty = "materm"'),
        ("degree = 1", "degree = 3"),
        ("noise = 2e-4", "noise = -1"),
        ("\na = 1", "\na = true"),
        ("initial = 2", ""),
    ],
)
def test_a_mistake_is_rejected(right, wrong):
    assert faults(CASES["template.toml"].replace(right, wrong))
