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
        self._name_sections(schema, "")
        for name, table in self.definitions.items():
            if "properties" in table:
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
        """Name each table that is the only kind of value of a key, as a file would head it."""
        for key, value in table["properties"].items():
            members = value.get("anyOf", [value])
            names = {_referred(each.get("items", each)) for each in members}
            name = names.pop()
            is_table = "properties" in self.definitions.get(name, {})
            if is_table and not names and name not in self.headings:
                brackets = "[[{}]]" if "items" in members[0] else "[{}]"
                self.headings[name] = brackets.format(prefix + key)
                self._name_sections(self.definitions[name], f"{prefix}{key}.")

    def _keys(self, table: Schema, earlier: dict[str, Schema]) -> Iterator[str]:
        """The keys of a table. Where it shares several with an earlier one, it refers to that."""
        keys = dict(table["properties"])
        shared = {n: [k for k in keys if keys[k] == other.get(k)] for n, other in earlier.items()}
        twin = max(shared, key=lambda name: len(shared[name]), default="")
        repeated = shared[twin] if len(shared.get(twin, [])) > 2 else []
        for key, value in keys.items():
            if key not in repeated:
                facts = [" or ".join(self._kinds(value))]
                if key in table.get("required", []):
                    facts.append("**required**")
                if "default" in value:
                    facts.append(f"default `{json.dumps(value['default'])}`")
                yield f"`{key}`\n: {value['description']}\n\n  {{.key-facts}}\n  {'; '.join(facts)}"
        if repeated:
            listed = ", ".join(f"`{key}`" for key in repeated)
            yield f"It also takes these keys of {self._link(twin)}: {listed}."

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
            is_plain = not _referred(value["items"]) and "type" not in value["items"]
            return ["list" if is_plain else f"list of ({self._kinds(value['items'])[0]})"]
        if value.get("type") == "object":
            inner = value.get("additionalProperties")
            is_known = isinstance(inner, dict) and _referred(inner)
            return [f"table of ({self._kinds(inner)[0]})" if is_known else "table"]
        bounds = " and ".join(f"{s} {value[key]}" for key, s in _BOUNDS.items() if key in value)
        kind = value.get("type", "any value")
        return [f"{_TYPES.get(kind, kind)} {bounds}".strip()]

    def _link(self, name: str) -> str:
        return f"{{ref}}`{self.headings[name]} <{self._label(name)}>`"

    def _label(self, name: str) -> str:
        return "keys-" + re.sub(r"\W+", "-", self.headings[name].lower()).strip("-")


def _referred(value: Schema) -> str:
    return value.get("$ref", "").rpartition("/")[2]
