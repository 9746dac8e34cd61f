"""Units, which users state as text and which nothing converts."""

from femsesop.io.records._record import Record


def with_unit(label: str, unit: str | None) -> str:
    """A label such as "t [d]"."""
    return f"{label} [{unit}]" if unit else label


def unit_of(record: Record, name: str) -> str:
    """That of an unknown, or of one of its zones or components; empty if there is none."""
    return record.summary.get("units", {}).get(name.partition("[")[0], "")


def time_unit(record: Record) -> str:
    """That of a case's times; empty if there is none."""
    time = record.summary.get("settings", {}).get("time")
    return time.get("unit", "") if isinstance(time, dict) else ""


def time_label(record: Record, name: str = "t") -> str:
    """The label of a time axis."""
    return with_unit(name, time_unit(record))


def literal(text: str) -> str:
    """Text that Matplotlib does not take for TeX."""
    return text.replace("$", r"\$")
