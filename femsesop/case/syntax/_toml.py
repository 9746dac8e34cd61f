"""Reading a TOML file into a pydantic model, with messages in the file's own terms."""

import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
)
from pydantic_core import ErrorDetails, PydanticCustomError, core_schema

from femsesop.case.syntax._formula import Formula
from femsesop.case.syntax._lines import line_of
from femsesop.core._errors import InputError
from femsesop.io._text import closest, listing, quote, read_text, suggestion

type _Keys = tuple[str | int, ...]
type _Sections = dict[tuple[str, ...], list[str]]


def load[Model: BaseModel](
    path: str | Path,
    model: type[Model],
    *,
    output: Path | None = None,
    amend: Callable[[dict[str, Any]], None] = lambda keys: None,
) -> Model:
    """Read and validate a TOML file. Fields of type `CasePath` are relative to it.

    Each of them must exist, unless it is ``output``, which the caller is about to write.
    ``amend`` may change the keys before they are validated.

    Raises:
        InputError: With the file, the key and the cause of the most telling fault.
    """
    path = Path(path)
    text = read_text(path)
    data = _parse(path, text)
    amend(data)
    context = {"folder": path.parent, "output": output, "path": path, "text": text}
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        faults = [_locate(details, data) for details in error.errors()]
        keys, message = _explain(faults, dict(_sections(model)), data)
        raise InputError(f"{path}: {_with_line(message, text, keys)}") from None


@dataclass(frozen=True)
class Places:
    """Names the keys of a file in messages, as in ``line 9: [[equation]] 2: flux``."""

    text: str = ""
    path: Path | None = None

    def __call__(self, *keys: str | int) -> str:
        """The name of these nested keys. An index counts from 0."""
        data = tomllib.loads(_LEXEME.sub(_repair, self.text))
        return _with_line(_place(keys, data), self.text, keys)


def _with_line(message: str, text: str, keys: _Keys) -> str:
    line = line_of(_LEXEME.sub(_repair, text), keys)
    return f"line {line}: {message}" if line else message


def expected(what: str) -> PydanticCustomError:
    """An error that merges with those of a union's other members: "a number or 'auto'"."""
    return PydanticCustomError("expected", "expected {expected}", {"expected": what})


def _float(value: Any) -> float:
    """The value of a number, or of a number in quotes; NaN for anything else."""
    try:
        return math.nan if isinstance(value, bool) else float(str(value).replace("−", "-"))
    except ValueError:
        return math.nan


def _number(value: Any) -> float:
    if not math.isfinite(number := _float(value)):
        raise expected("a finite number" if isinstance(value, int | float) else "a number")
    return number


def _infinity(value: Any) -> float:
    if not math.isinf(number := _float(value)):
        raise expected("inf")
    return number


def _integer(value: Any) -> int:
    if not (number := _float(value)).is_integer():
        raise expected("a whole number")
    return value if isinstance(value, int) else int(number)


def _path(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise expected("a file name")
    name = str(value).strip().replace("\\", "/")
    context = info.context or {}
    path = Path(context.get("folder", ""), name)
    try:
        path = (Path(name).expanduser() if name.startswith("~/") else path).resolve()
        if path.is_file() or path == context.get("output"):
            return path
        if path.is_dir():
            raise ValueError(f"{path} is a folder, not a file")
        names = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, RuntimeError) as error:
        raise ValueError(f"cannot open {quote(name)}: {error}") from None
    if re.match("[A-Za-z]:/", name) and os.name != "nt":
        raise ValueError(f"{name} is on a Windows drive. Give its path relative to this file.")
    raise ValueError(f"there is no file {path}.{suggestion(path.name, names)}")


def declare(info: ValidationInfo, names: list[str]) -> None:
    """Give the rest of the file the names that it has introduced."""
    if info.context is not None:
        info.context["declared"] = names


def declared(info: ValidationInfo) -> list[str]:
    """The names that the file has introduced."""
    return (info.context or {}).get("declared", [])


def defined(info: ValidationInfo) -> dict[str, Formula]:
    """The formulas that the file has named so far. More may be added."""
    return {} if info.context is None else info.context.setdefault("defined", {})


def parse_formula(
    value: Any, info: ValidationInfo, variables: Iterable[str], declaring: str, lists: bool
) -> Formula:
    """A value of the file as a formula. `formula_in` explains the arguments."""
    value = value.source if isinstance(value, Formula) else value
    value = _bracketed(value) if lists and isinstance(value, list) else value
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise expected("a number or a formula")
    names = dict.fromkeys([*variables, *(declared(info) if declaring else [])])
    formula = Formula(value, names, declaring, defined(info), tensors=bool(declaring))
    if formula.constant is not None and not math.isfinite(formula.constant):
        raise ValueError(f"{quote(value)} is not finite")
    if formula.variables:
        formula.origin = _origin(formula.text, info.context or {})
    return formula


def _bracketed(value: Any) -> str:
    if isinstance(value, list) and value:
        return f"[{', '.join(map(_bracketed, value))}]"
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise expected("a formula, or a list of them")
    return str(value)


def formula_in(*variables: str, declaring: str = "", lists: bool = False) -> GetPydanticSchema:
    """Make a formula field in other variables: ``Annotated[Formula, formula_in("u")]``.

    With ``declaring``, which tells how to declare a name, it may use the `declared` ones too, and
    tensors. With ``lists``, a list of the file stands for a vector or a matrix.
    """

    def validate(value: Any, info: ValidationInfo) -> Formula:
        if any(value is each for each in defined(info).values()):
            return value
        return parse_formula(value, info, variables, declaring, lists)

    source = core_schema.plain_serializer_function_ser_schema(lambda formula: formula.source)
    schema = core_schema.with_info_plain_validator_function(validate, serialization=source)
    written = {"title": "formula", "type": ["number", "string", *["array"] * lists]}
    return GetPydanticSchema(lambda *_: schema.copy(), lambda *_: written.copy())


Number = Annotated[float, BeforeValidator(_number)]
Infinity = Annotated[float, BeforeValidator(_infinity)]
Integer = Annotated[int, BeforeValidator(_integer)]
CasePath = Annotated[
    Path,
    PlainValidator(_path, Annotated[str, Field(title="file name")]),
    PlainSerializer(os.fspath, return_type=str),
]
FormulaField = Annotated[Formula, formula_in("x", "y", "z")]

# Comments and the other kinds of string are matched only so that their content is passed over.
_LEXEME = re.compile(
    r"""\#.*|'''[\s\S]*?'''|'.*?'|\"\"\"[\s\S]*?\"\"\"|"(?P<string>(?:[^"\\\n]|\\.)*)"|"""
    r"(?P<space>[^\S\n\t ])"
)
_DELIBERATE_ESCAPE = re.compile(r'\\[\\"]|\\u[0-9A-Fa-f]{4}|\\U[0-9A-Fa-f]{8}')


def _origin(string: str, context: dict[str, Any]) -> str:
    """The file and the first line on which this string stands, outside comments."""
    text = context.get("text", "")
    for match in _LEXEME.finditer(text):
        if match[0].strip("\"'").strip() == string.strip():
            return f"{context['path']}, line {1 + text.count('\n', 0, match.start())}"
    return ""


def _repair(match: re.Match[str]) -> str:
    """Turn a no-break space into a space, and keep the backslashes of a Windows path."""
    if match["space"]:
        return " "
    rest = _DELIBERATE_ESCAPE.sub("", match["string"] or "")
    # In "data\new.csv" the escape is valid, but no file name holds a line feed.
    if re.search(r"\\[^btnfr]|\\.*\.[A-Za-z]\w*$", rest):
        return match[0].replace("\\", "\\\\")
    return match[0]


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_LEXEME.sub(_repair, text))
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply") from None
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
    lines = text.rstrip().split("\n")
    number = min(int(found[1]), len(lines)) if (found := re.match(r"line (\d+)", place)) else None
    if number is None and not place:
        raise InputError(f"{path}: a number has too many digits")
    line = lines[(number or 0) - 1]
    if cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        hint = "Give each key and each [section] once; a section that repeats is a [[section]]."
    elif re.search("[“”„‘’]", line):
        hint = "Use straight quotes."
    elif re.search(r"= *-?\d+,\d", line):
        hint = "Decimals are written with a point."
    elif re.search(r"[=\[,] *[-+]?(\.\d|\d+\.(?!\d))", re.sub(r"\".*?\"|'.*?'|#.*", "", line)):
        hint = "A decimal point needs a digit on each side, as in 0.5 or 2.0."
    else:
        hint = 'Write [section], key = 0.5 or key = "text"; formulas and paths go in quotes.'
    raise InputError(
        f"{path}, line {number or len(lines)}: cannot read {quote(line)} "
        f"({cause[0].lower()}{cause[1:]}). {hint}"
    )


class _Fault(NamedTuple):
    """One of pydantic's errors, with its location split into the file's keys and the rest."""

    keys: _Keys
    branch: _Keys  # pydantic's location up to the last union member in it
    error: ErrorDetails

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(key for key in self.keys if isinstance(key, str))


def _locate(error: ErrorDetails, data: Any) -> _Fault:
    keys: _Keys = ()
    branch: _Keys = ()
    location = error["loc"]
    for count, key in enumerate(location, 1):
        if key in (range(len(data)) if isinstance(data, list) else _table(data)):
            keys, data = (*keys, key), data[key]
        elif error["type"] == "missing" and count == len(location):
            keys = (*keys, key)
        else:
            branch = location[:count]
    return _Fault(keys, branch, error)


def _table(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _sections(
    annotation: Any, names: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """Yield each section that a model allows, with its keys."""
    fields: dict[str, list[Any]] = {}
    pending = [annotation]
    while pending:
        kind = pending.pop(0)
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            for name, field in kind.model_fields.items():
                fields.setdefault(field.alias or name, []).append(field.annotation)
        else:
            pending += (
                kind if isinstance(kind, list) else get_args(getattr(kind, "__value__", kind))
            )
    if fields:
        yield names, list(fields)
    for name, kinds in fields.items():
        if name not in names:  # a model may contain itself
            yield from _sections(kinds, (*names, name))


def _place(keys: _Keys, data: Any, is_section: bool = False) -> str:
    """Write a location as in the file: ``[mesh] cells`` or ``[[pde.boundary]] 2: on``."""
    section, start = "", 0
    for count, key in enumerate(keys, 1):
        try:
            data = data[key]
        except LookupError:
            data = {} if is_section else None
        name = ".".join(part for part in keys[:count] if isinstance(part, str))
        if isinstance(data, dict) and isinstance(key, int):
            section, start = f"[[{name}]] {key + 1}:", count
        elif isinstance(data, dict) and not section.endswith(":"):
            section, start = f"[{name}]", count
    rest = "".join(f", item {k + 1}" if isinstance(k, int) else f".{k}" for k in keys[start:])
    return f"{section} {rest[1:]}".strip(" :")


def _explain(faults: list[_Fault], sections: _Sections, data: dict[str, Any]) -> tuple[_Keys, str]:
    """The keys of the most telling fault, and its message."""
    # A misspelt key comes first, since it is also the cause of a missing one.
    for fault in faults:
        unknown = fault.error["type"] == "extra_forbidden"
        if unknown and fault.names[-1] not in sections.get(fault.names[:-1], []):
            return fault.keys, f"{_place(fault.keys, data)}: {_unknown(fault, sections)}"
    # Every member of a union reports. The one that got furthest with fewest faults was meant.
    fault, rivals = faults[0], faults[:1]
    if fault.branch:
        union = max(n for n in range(len(fault.branch)) if fault.branch[:n] == fault.keys[:n])
        rivals = [other for other in faults if other.keys[:union] == fault.keys[:union]]
        counts = Counter(other.branch for other in rivals)
        fault = min(rivals, key=lambda f: (-len(f.keys), counts[f.branch], bool(_wanted(f.error))))
    place = _place(fault.keys, data, len(fault.keys) == 1 and fault.names in sections)
    if fault.error["type"] == "missing":
        return fault.keys, f"{place} is missing"
    cause = _cause(fault, [other.error for other in rivals if other.keys == fault.keys])
    return fault.keys, f"{place}: {cause}" if place else cause


def _unknown(fault: _Fault, sections: _Sections) -> str:
    *_, name = fault.names
    valid = sections.get(fault.names[:-1], [])
    value = fault.error["input"]
    is_section = isinstance(value[0] if isinstance(value, list) and value else value, dict)
    homes = [
        f"[{'.'.join((*names, name) if (*names, name) in sections else names)}]"
        if names or (name,) in sections
        else "the lines above the first section"
        for names, keys in sections.items()
        if name in keys
    ]
    match = closest(name, valid)
    if homes and name.casefold() != (match or "").casefold():
        hint = f"It belongs in {listing(homes, 'or')}."
    elif match:
        hint = f"Did you mean {match!r}?"
    else:
        hint = f"Here you can use {listing(valid, 'or')}."
    return f"unknown {'section' if is_section else 'key'}. {hint}"


_TYPES = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "string": "text in quotes",
    "bool": "true or false",
    **dict.fromkeys(("list", "tuple", "set"), "a list in [ ]"),
    **dict.fromkeys(("dict", "model"), "a section with keys"),
}


def _wanted(error: ErrorDetails) -> str | None:
    """What kind of value was expected, if the error is about the kind."""
    if error["type"] in ("expected", "literal_error", "enum"):
        return error["ctx"]["expected"]
    if error["type"].endswith(("_type", "_parsing", "_from_float", "_number")):
        return _TYPES.get(error["type"].partition("_")[0])
    return None


def _cause(fault: _Fault, alternatives: list[ErrorDetails]) -> str:
    error = fault.error
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    name = ".".join(fault.names)
    shown = {dict: "a section", list: "a list", bool: str(value).lower()}.get(type(value))
    shown = shown or (quote(value) if isinstance(value, str) else quote(value)[1:-1])
    if kind in ("value_error", "assertion_error"):
        return str(context["error"])
    if kind == "extra_forbidden":
        return "this key does not go with the others in its section"
    if kind in ("list_type", "tuple_type") and isinstance(value, dict):
        return f"this section can repeat, so write it as [[{name}]]"
    if kind == "model_type" and isinstance(value, list) and value and isinstance(value[0], dict):
        return f"this section cannot repeat, so write it as [{name}]"
    if kind in ("too_short", "too_long"):
        bound = "least {min_length}" if kind == "too_short" else "most {max_length}"
        return f"the number of items should be at {bound.format(**context)}, not {len(value)}"
    if not _wanted(error):
        return f"{re.sub(r'^(Input|String|Value) ', '', error['msg'])}, not {shown}"
    wanted = listing(filter(None, map(_wanted, alternatives)), "or")
    hint = suggestion(value, re.findall("'(.*?)'", wanted)) if isinstance(value, str) else ""
    if isinstance(value, str) and re.fullmatch(r"-?\d+,\d+([eE].*)?", value):
        hint = " Decimals are written with a point."
    return f"should be {wanted}, not {shown}.{hint}"
