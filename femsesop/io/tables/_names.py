"""What people and programs call the columns of a table."""

import re

from femsesop.io.tables._cells import Label

_PLACE = "(pos|position|coords?|coordinates?|loc|location|points?|node|centroid|cent(er|re)|utm)"
_HEIGHT = "z|elev|elevation|alt|altitude|height"  # not depth, whose sign is anybody's guess

# The names of x, y and z in one system after another, without case and punctuation. The first
# system that a header has is the one that counts.
_SYSTEMS = (
    ("x", "y", "z"),
    tuple(f"{axis}|{_PLACE}{axis}|{axis}{_PLACE}" for axis in "xyz"),
    tuple(f"(points?|coords?|coordinates?|x){k}" for k in range(3)),  # ParaView
    tuple(f"((coord)?coor|coords?|coordinates?|x){k + 1}" for k in range(3)),  # Abaqus
    ("x|(utm)?(e|east|easting)", "y|(utm)?(n|north|northing)", "z"),
    ("rechtswert|ostwert", "hochwert|nordwert", "z"),
    ("lon|long|lng|longitude", "lat|latitude", "z"),
)
# Vertical and axisymmetric sections, whose second coordinate is the mesh's y, and the radius of a
# body that is uniform along its axis. By dimension.
_SECTIONS = {1: (("r",),), 2: (("x", "z"), ("r", "z"))}

_BOOKKEEPING = re.compile(
    r"((node|point|cell|element|sensor|well|station|sample|row)(id|no|nr|number|label|name)?)"
    r"|id|no|nr|index|number|name|label|record|date"
    r"|vtk\w+|arclength|pointsmagnitude|blockname"  # ParaView
    r"|odbname|step|frame|partinstancename|sectionname|sectionpoint|materialname"  # Abaqus
)
_SENSOR = re.compile(
    r"(sensor|well|piezometer|borehole|station|probe|thermocouple|channel|logger|site|location)"
    r"(id|no|nr|number|label|name)?|id|name|[xyzr]|distance|radius|easting|northing"
)
_SPREAD = re.compile(r"sigma\w*|sd|std|stde?v|stddev|stderr|standarddeviation|uncertainty")
_VALUE = re.compile("u|value|head|temp|temperature|pressure")
_QUANTITY = re.compile(
    rf"[xyrt]|{_HEIGHT}|depth|dist|distance|radius|theta|phi|angle|time|err|error|{_VALUE.pattern}"
)
_PAIRS = (("x", "y"), ("easting", "northing"), ("lon", "lat"), ("longitude", "latitude"))


def key(name: str) -> str:
    """A name without its case and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def matching(labels: list[Label], pattern: str | re.Pattern[str]) -> list[int]:
    """The indices of the columns whose name, as a `key`, fits a pattern."""
    return [i for i, label in enumerate(labels) if re.fullmatch(pattern, key(label.name))]


def find_axes(labels: list[Label], dimension: int) -> dict[str, list[int]]:
    """The columns that may be x, y and z. The result is empty if the coordinates are not named."""
    for system in _SYSTEMS + _SECTIONS.get(dimension, ()):
        found = {a: matching(labels, names) for a, names in zip("xyz", system, strict=False)}
        if all(found[axis] for axis in "xy"[:dimension]):
            if dimension == 3:  # in 2D, a height is a value like any other
                found["z"] = found["z"] or matching(labels, _HEIGHT)
            return {axis: columns for axis, columns in found.items() if columns}
    return {}


def names_coordinates(cells: list[str]) -> bool:
    """Whether these headings include two coordinates."""
    return bool(find_axes([Label.parse(cell) for cell in cells], 2))


def mentions_coordinates(words: set[str]) -> bool:
    """Whether these words, in lower case, include a pair that prose has no other use for."""
    return any(words.issuperset(pair) for pair in _PAIRS)


def is_bookkeeping(label: Label) -> bool:
    """Whether a column numbers or describes the rows, and so is not the measured value."""
    return label.text == "#" or bool(_BOOKKEEPING.fullmatch(key(label.name)))


def tells_sensor(label: Label) -> bool:
    """Whether a column seems to say which sensor a row is of, by its name or its place."""
    return bool(_SENSOR.fullmatch(key(label.name)))


def is_spread(label: Label) -> bool:
    """Whether a column seems to hold standard deviations."""
    return bool(_SPREAD.fullmatch(key(label.name)))


def is_value(label: Label) -> bool:
    """Whether a name is that of a reading, and never of a coordinate."""
    return label.name == "T" or bool(_VALUE.fullmatch(key(label.name)))


def is_familiar(label: Label) -> bool:
    """Whether a word is more likely a column's name than part of a sentence."""
    return bool(label.unit or _QUANTITY.fullmatch(key(label.name)) or is_bookkeeping(label))
