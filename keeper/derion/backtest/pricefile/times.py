"""Read one cell as a time. One without a zone is in UTC.

Not dateutil, which is five to ten times slower and guesses: it swaps day and month from row to row, drops a
zone that it does not know, and fills in today's date.
"""

import re
from datetime import UTC, datetime
from typing import Literal
from unicodedata import normalize

DateOrder = Literal["dmy", "mdy"]

_EARLIEST, _LATEST = 3e8, 4.2e9  # 1979 to 2103, so that a number's size tells its unit
_SERIAL_OF_1970 = 25569  # spreadsheets count days from the end of 1899
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_GROUPED = re.compile(r"\d{1,3}(\D)\d{3}(?:\1\d{3})+")  # 1,737,244,800
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|(?<!-)\d\d)\b")  # not 25-01-19, which may be 2025
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_NAMED_MONTH = re.compile(r"(?:(\d\d?)[ -])?([a-z]{3})[a-z]*\.?[ -](?:(\d\d?),? )?(\d{4}|\d\d)\b")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_CLOCK = re.compile(
    r"(?:,?[ t]+(\d\d?)(?::(\d\d)(:\d\d(?:[.,]\d+)?)?|(?=[ -]?[ap]m))(?:[ -]?([ap]m))?)?"  # 13:00, or 01-pm
    r" ?(?:z|utc|gmt)? ?([+-]\d\d(?::?\d\d)?)?"
)


class OrderUnknown(ValueError):
    """The date has its year last, and nobody has said whether the day or the month is first."""


def parse_time(cell: str, order: DateOrder | None) -> float:
    """Unix seconds. Raises ValueError."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        text = cell.strip()
        grouped = _GROUPED.fullmatch(text)
        seconds = _from_number(float(text.replace(grouped[1], ""))) if grouped else _from_date(text, order)
    else:
        seconds = _from_number(number)
    if not _EARLIEST <= seconds < _LATEST:
        raise ValueError
    return seconds


def is_time(cell: str, named: bool) -> bool:
    """A spreadsheet's day number could be a price, so it counts only in a column `named` as a time."""
    if not named and re.fullmatch(r"\s*\d{1,5}([.,]\d*)?\s*", cell):
        return False
    return rough_time(cell) > 0


def rough_time(cell: str) -> float:
    """For telling columns apart, before the order of day and month is known. 0 if it is no time."""
    try:
        return parse_time(cell, order_shown_by(cell) or "dmy")
    except ValueError:
        return 0


def needs_order(cell: str) -> bool:
    return bool(_YEAR_LAST.match(cell.strip()))


def order_shown_by(cell: str) -> DateOrder | None:
    if not (found := _YEAR_LAST.match(cell.strip())):
        return None
    if int(found[3]) > 12:
        return "mdy"
    return "dmy" if int(found[1]) > 12 or found[2] == "." else None


def _from_number(number: float) -> float:
    for per_second in (1, 1e3, 1e6, 1e9):
        if _EARLIEST <= number / per_second < _LATEST:
            return number / per_second
    if 0 < number < 1e5:
        return round((number - _SERIAL_OF_1970) * 86400)
    if 1e7 < number < 1e8 and number.is_integer():
        return _from_date(f"{number:.0f}", None)  # 20250131
    raise ValueError


def _from_date(text: str, order: DateOrder | None) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = datetime.fromisoformat(_as_iso(_WEEKDAY.sub("", normalize("NFKC", text).lower()), order))
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _as_iso(text: str, order: DateOrder | None) -> str:
    if found := _YEAR_FIRST.match(text):
        year, month, day = map(int, found.groups())
    elif found := _YEAR_LAST.match(text):
        if order is None:
            raise OrderUnknown
        day, month = map(int, found.group(1, 3) if order == "dmy" else found.group(3, 1))
        year = int(found[4])
    elif found := _NAMED_MONTH.match(text):
        day, month, year = int(found[1] or found[3] or 0), _MONTHS.split().index(found[2]) + 1, int(found[4])
    else:
        raise ValueError
    if not (clock := _CLOCK.fullmatch(text, found.end())):
        raise ValueError
    hours, minutes, seconds, half, zone = clock.groups("")
    if half == "am" and int(hours) > 12:
        raise ValueError
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours or 0)
    if year < 100:
        year += 2000 if year < 79 else 1900
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:{minutes or '00'}{seconds}{zone}"
