"""The keys of a case file as JSON Schema, for editors and for the manual.

A validator that accepts more than its type says so in its ``json_schema_input_type``.
"""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from femsesop.case.schema._case import Case
from femsesop.case.syntax._formula import Formula

_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


def json_schema() -> dict[str, Any]:
    """Every key with its type, default and description, but not the rules that join keys."""
    schema = Case.model_json_schema(schema_generator=_ForToml)
    # Editors of TOML know no later draft.
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema}


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and the keys keep their order."""

    def nullable_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        keywords, default = self.generate_inner(schema["schema"]), schema.get("default")
        default = default.source if isinstance(default, Formula) else default
        return keywords if default is None else keywords | {"default": self.encode_default(default)}

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        # Pydantic keeps its own names for the bounds on a type that has a validator.
        return {_BOUNDS.get(k, k): value for k, value in super().generate_inner(schema).items()}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return value
