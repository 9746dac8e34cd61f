"""The reference of case-file keys, and the schema's file, both from the JSON Schema."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from femsesop.case.schema._json_schema import json_schema

type Schema = dict[str, Any]

_TYPES = {"integer": "whole number", "string": "text", "boolean": "`true` or `false`"}
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("case-keys", CaseKeys)
    app.connect("builder-inited", _write_schema)
    return {"parallel_read_safe": True}


class CaseKeys(SphinxDirective):
    """A section for each table of a case file."""

    def run(self) -> list[Node]:
        self.env.note_reread()
        text = KeyReference(json_schema()).markdown()
        return self.parse_text_to_nodes(text, allow_section_headings=True)


def _write_schema(app: Sphinx) -> None:
    Path(app.outdir).mkdir(parents=True, exist_ok=True)
    Path(app.outdir, "case.schema.json").write_text(json.dumps(json_schema(), indent=2))


class KeyReference:
    """The tables of a schema. Those that are one of several ways to write a value come last."""

    def __init__(self, schema: Schema) -> None:
        self.root, self.definitions = schema, schema["$defs"]
        self.headings: dict[str, str] = {}
        tables = {name: each for name, each in self.definitions.items() if "properties" in each}
        choices = [_tables(v) for each in tables.values() for v in each["properties"].values()]
        self.sections = tables.keys() - {name for each in choices if len(each) > 1 for name in each}
        self._name_sections(schema, "")
        for name in tables:
            self.headings.setdefault(name, re.sub(r"\B([A-Z])", r" \1", name).capitalize())

    def markdown(self) -> str:
        """The whole reference."""
        parts = ["## The top of the file", *self._keys(self.root, {})]
        earlier: dict[str, Schema] = {}
        for name, heading in self.headings.items():
            table = self.definitions[name]
            parts += [f"({self._label(name)})=\n## {heading}", table["description"]]
            parts += self._keys(table, earlier)
            earlier[name] = table["properties"]
        return "\n\n".join(parts)

    def _name_sections(self, table: Schema, prefix: str) -> None:
        """Name each section within this table as a file would head it."""
        for key, value in table["properties"].items():
            for name in _tables(value) & self.sections - self.headings.keys():
                brackets = "[[{}]]" if "items" in value else "[{}]"
                self.headings[name] = brackets.format(prefix + key)
                self._name_sections(self.definitions[name], f"{prefix}{key}.")

    def _keys(self, table: Schema, earlier: dict[str, Schema]) -> Iterator[str]:
        """The keys of a table. Where it shares several with an earlier one, it refers to that."""
        keys = dict(table["properties"])
        shared = {n: [k for k in keys if keys[k] == other.get(k)] for n, other in earlier.items()}
        twin = max(shared, key=lambda name: len(shared[name]), default="")
        repeated = shared[twin] if len(shared.get(twin, [])) > 2 else []
        rows = [self._row(key, table) for key in keys if key not in repeated]
        yield "\n".join(["{.keys}", "| Key | Value | Meaning |", "|---|---|---|", *rows])
        if repeated:
            listed = ", ".join(f"`{key}`" for key in repeated)
            yield f"It also takes these keys of {self._link(twin)}: {listed}."

    def _row(self, key: str, table: Schema) -> str:
        value = table["properties"][key]
        *others, last = self._kinds(value)
        facts = f"{', '.join(others)} or {last}" if others else last
        if key in table.get("required", []):
            facts += "; **required**"
        if "default" in value:
            facts += f"; default `{json.dumps(value['default'])}`"
        meaning = " ".join(value["description"].split()).replace("|", r"\|")
        return f"| `{key}` | {facts} | {meaning} |"

    def _kinds(self, value: Schema) -> list[str]:
        """In words, each kind of value that is accepted."""
        if name := _referred(value):
            is_table = name in self.headings
            return [self._link(name)] if is_table else self._kinds(self.definitions[name])
        if "title" in value:
            return [value["title"]]
        if "anyOf" in value:
            return list(dict.fromkeys(k for each in value["anyOf"] for k in self._kinds(each)))
        if choices := value.get("enum", [value["const"]] if "const" in value else []):
            return [f"`{json.dumps(choice)}`" for choice in choices]
        if value.get("type") == "array":
            name = _referred(value.get("items", {}))
            return [f"list of {self._link(name)}" if name in self.headings else "list"]
        if value.get("type") == "object":
            inner = value.get("additionalProperties")
            name = _referred(inner) if isinstance(inner, dict) else ""
            return [f"table of {self._link(name)}" if name in self.headings else "table"]
        bounds = " and ".join(f"{s} {value[key]}" for key, s in _BOUNDS.items() if key in value)
        kind = value.get("type", "any value")
        return [f"{_TYPES.get(kind, kind)} {bounds}".strip()]

    def _link(self, name: str) -> str:
        return f"{{ref}}`{self.headings[name]} <{self._label(name)}>`"

    def _label(self, name: str) -> str:
        return "keys-" + re.sub(r"\W+", "-", self.headings[name].lower()).strip("-")


def _tables(value: Schema) -> set[str]:
    """The tables that a value may be or list. An empty name stands for all other kinds."""
    return {_referred(each.get("items", each)) for each in value.get("anyOf", [value])}


def _referred(value: Schema) -> str:
    return value.get("$ref", "").rpartition("/")[2]
