"""Read one cell as a number, with either decimal mark and any thousands separator."""

import re
from typing import Literal
from unicodedata import normalize

Mark = Literal["point", "comma"]


def _shape(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    return re.compile(
        rf"(?P<whole>[+-]?(?:\d*|{grouped}))(?:[{decimal}](?P<part>\d*))?(?P<exponent>[eE][+-]?\d+)?"
    )


_SHAPES: dict[Mark, re.Pattern[str]] = {"point": _shape(".", ","), "comma": _shape(",", ".")}


class MarkUnknown(ValueError):
    """The number has a point or a comma, and nobody has said which of them marks decimals."""


def parse_number(cell: str, mark: Mark | None) -> float:
    """Raises ValueError."""
    if mark == "point" and cell.replace(".", "", 1).isdecimal():
        return float(cell)  # nearly every cell, so it goes first
    if mark is None and ("." in cell or "," in cell):
        raise MarkUnknown
    if (number := _read(cell, mark or "point")) is None:
        raise ValueError
    return number


def readings(cell: str) -> dict[Mark, float]:
    """What the cell is worth under each mark that fits it: "1,234" fits both, "1,5" one and "n/a" none."""
    return {mark: number for mark in _SHAPES if (number := _read(cell, mark)) is not None}


def _read(cell: str, mark: Mark) -> float | None:
    found = _SHAPES[mark].fullmatch(normalize("NFKC", cell).strip(" \t$€£¥"))
    if not found or not (found["whole"].strip("+-") or found["part"]):
        return None
    whole = re.sub(r"[^\d-]", "", found["whole"])
    return float(f"{whole}.{found['part'] or 0}{found['exponent'] or ''}")
