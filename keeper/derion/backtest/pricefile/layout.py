"""Find the table in a file's first lines: its separator, its header and the columns that we need."""

import csv
from collections.abc import Sequence
from typing import NamedTuple

from keeper.derion.backtest.pricefile.columns import ColumnFinder, Columns, Row, is_price_name, is_time_name
from keeper.derion.backtest.pricefile.numbers import readings
from keeper.derion.backtest.pricefile.text import Unreadable
from keeper.derion.backtest.pricefile.times import is_time

HEAD_LINES = 200
_SEPARATORS = "\t;|, "  # a comma or a space may also be part of a cell, so they lose a tie


class Layout(NamedTuple):
    separator: str
    skip: int  # lines above the first row of data
    width: int
    columns: Columns


def find_layout(lines: Sequence[str], time_flag: str | None, price_flag: str | None) -> Layout:
    tables = {separator: [_split(line, separator) for line in lines] for separator in _SEPARATORS}
    separator = max(tables, key=lambda s: (*_fit(tables[s]), s != " "))
    rows = tables[separator]
    skip, header = _find_start(rows, time_given=time_flag is not None)
    first = rows[skip]
    if header and _filled(first) > len(header):
        raise Unreadable(too_wide(len(first), len(header)), skip + 1)
    data = [row for row in rows[skip:] if _is_data(row, named=True)]
    width = max(_filled(first), _filled(header))
    columns = ColumnFinder(header, first, data, width, skip + 1).find(time_flag, price_flag)
    return Layout(separator, skip, max(len(first), width), columns)


def too_wide(cells: int, expected: int) -> str:
    return f"it has {cells} cells, not {expected}; a number with a comma in it may lack its quotes"


def _split(line: str, separator: str) -> Row:
    return next(csv.reader([line.rstrip("\n")[:10_000]], delimiter=separator, skipinitialspace=True), [])


def _filled(row: Row) -> int:
    """Its width without the empty cells at its end."""
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)


def _is_data(row: Row, named: bool) -> bool:
    """It has a time, and a number in another cell."""
    numbers = {at for at, cell in enumerate(row) if readings(cell)}
    return any(numbers - {at} and is_time(cell, named) for at, cell in enumerate(row))


def _fit(rows: Sequence[Row]) -> tuple[int, bool]:
    """How well a separator has split the lines: the rows of data, and whether a header shows."""
    return sum(_is_data(row, named=True) for row in rows), any(map(_names_a_time, rows))


def _names_a_time(row: Row) -> bool:
    return _filled(row) > 1 and any(map(is_time_name, row))


def _names_a_price(row: Row) -> bool:
    return any(map(is_price_name, row))


def _find_start(rows: Sequence[Row], time_given: bool) -> tuple[int, Row]:
    """The index of the first row of data, and its header if it has one."""
    words = [(at, row) for at, row in enumerate(rows) if _filled(row) > 1 and not any(map(readings, row))]
    known = [(at, row) for at, row in words if _names_a_time(row) and _names_a_price(row)]
    named = time_given or any(_names_a_time(row) for _, row in words)
    start = next((at for at, row in enumerate(rows) if _is_data(row, named)), None)
    if start is None and known:  # reading the rows will show what is wrong with them
        start = next((at for at in range(known[0][0] + 1, len(rows)) if _filled(rows[at])), None)
        if start is None:
            raise Unreadable("this header has no prices below it", known[0][0] + 1)
    if start is None:
        raise Unreadable(
            f"none of its first {HEAD_LINES} rows has both a price and a time "
            "(such as 2025-01-31 12:00, or Unix seconds)"
        )
    # Export details above a header can look like data; a header repeated further down is not the first.
    if known and _filled(rows[start]) != _filled(known[0][1]):
        start = next((at for at in range(known[0][0], len(rows)) if _is_data(rows[at], named)), start)
    fitting = [(at, row) for at, row in words if at < start and _could_head(row, rows[start])]
    # Of a header in several rows, such as names above tickers or units, the one that names a price counts.
    priced = [(at, row) for at, row in fitting if _names_a_price(row)]
    timed = [(at, row) for at, row in fitting if _names_a_time(row)]
    above = [(at, row) for at, row in known if at < start] or priced or timed or fitting
    header_at, header = above[-1] if above else (-1, ())
    # A first row with a bad cell is still data, and must be reported rather than passed over as a title.
    while start - 1 > header_at and _is_damaged_data(rows[start - 1], rows[start]):
        start -= 1
    return start, header


def _could_head(row: Row, data: Row) -> bool:
    """Its last column may have no name, and the row of data may end in empty cells."""
    return _filled(row) == _filled(data) or (len(row) == len(data) and _filled(row) >= _filled(data) - 1)


def _is_damaged_data(row: Row, good: Row) -> bool:
    mostly_numbers = 2 * sum(bool(readings(cell)) for cell in row) > len(row)
    return len(row) == len(good) and (row[0].strip()[:1].isdigit() or mostly_numbers)
