"""Find the table in a file's first lines: its separator, its header and the columns that we need."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from keeper.derion.backtest.pricefile.numbers import readings
from keeper.derion.backtest.pricefile.text import Unreadable
from keeper.derion.backtest.pricefile.times import is_time, rough_time

HEAD_LINES = 200
_SEPARATORS = "\t;|, "  # a comma or a space may also be part of a cell, so they lose a tie
_TIME_NAME = re.compile(r"time|date|unix|epoch|datum|fecha|^(day|ts|t)$")
_PRICE_NAMES = ("close", "close price", "closing price", "price", "last", "last price", "adj close", "c")
_CLOCK = re.compile(r"\s*\d\d?:\d\d[\d:.]*( ?[ap]m)?\s*", re.IGNORECASE)
_LONGEST_CANDLE = 32 * 86400

Row = Sequence[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    skip: int  # lines above the first row of data
    width: int
    time: int
    clock: int | None  # where the time of day has a column of its own
    price: int
    price_name: str

    def time_cell(self, row: Row) -> str:
        return row[self.time] if self.clock is None else f"{row[self.time].strip()} {row[self.clock].strip()}"


def find_layout(lines: Sequence[str], time_flag: str | None, price_flag: str | None) -> Layout:
    """The flags are columns that the user has given, each by its name or its number from 1."""
    if "".join(lines).lstrip()[:2] in ("[[", "[{", '{"', "[\n", "{\n"):
        raise Unreadable("this is JSON; save the prices as CSV")
    tables = {separator: [_split(line, separator) for line in lines] for separator in _SEPARATORS}
    separator = max(tables, key=lambda s: (*_fit(tables[s]), s != " "))
    rows = tables[separator]
    skip, header = _find_start(rows, time_given=time_flag is not None)
    first, names = rows[skip], [_plain(name) for name in header]
    if header and _filled(first) > len(header):
        raise Unreadable(too_wide(len(first), len(header)), skip + 1)

    data = [row for row in rows[skip:] if _is_data(row, named=True)]
    filled = range(max(_filled(first), _filled(header)))

    def ask(what: str, flag: str | None, among: Sequence[int]) -> Unreadable:
        doubt = "no column that fits has that name" if flag else f"cannot tell which column is the {what}"
        choices = ", ".join(
            f"{at + 1} ({(_cell(header, at) or _cell(first, at)).strip()[:20]})" for at in among
        )
        return Unreadable(f"{doubt}; give --{what}-column one of {choices}", skip + 1)

    time = _time_column(first, data, names) if time_flag is None else _chosen(time_flag, names, filled)
    if time is None:
        raise ask("time", time_flag, filled)
    clock = next((at for at in (time + 1, time - 1) if _CLOCK.fullmatch(_cell(first, at))), None)
    others = [at for at in filled if at not in (time, clock)]
    if not others:
        raise Unreadable("it has a time but no price", skip + 1)
    price = _price_column(data, names, others) if price_flag is None else _chosen(price_flag, names, others)
    if price is None:
        raise ask("price", price_flag, others)
    name = _cell(header, price).strip() or f"column {price + 1}"
    return Layout(separator, skip, max(len(first), len(filled)), time, clock, price, name)


def too_wide(cells: int, expected: int) -> str:
    return f"it has {cells} cells, not {expected}; a number with a comma in it may lack its quotes"


def _split(line: str, separator: str) -> Row:
    return next(csv.reader([line.rstrip("\n")[:10_000]], delimiter=separator, skipinitialspace=True), [])


def _cell(row: Row, at: int) -> str:
    return row[at] if 0 <= at < len(row) else ""


def _filled(row: Row) -> int:
    """Its width without the empty cells at its end."""
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)


def _plain(name: str) -> str:
    """`<CLOSE>`, `Close (USD)` and `Close/Last` are all "close"."""
    return " ".join(re.findall(r"[^\W_]+", re.split(r"[(\[/]", name)[0].lower())).removesuffix(" usd")


def _is_data(row: Row, named: bool) -> bool:
    """It has a time, and a number in another cell."""
    numbers = {at for at, cell in enumerate(row) if readings(cell)}
    return any(numbers - {at} and is_time(cell, named) for at, cell in enumerate(row))


def _fit(rows: Sequence[Row]) -> tuple[int, bool]:
    """How well a separator has split the lines: the rows of data, and whether a header shows."""
    return sum(_is_data(row, named=True) for row in rows), any(map(_names_a_time, rows))


def _names_a_time(row: Row) -> bool:
    return _filled(row) > 1 and any(_TIME_NAME.search(_plain(cell)) for cell in row)


def _names_a_price(row: Row) -> bool:
    return any(_plain(cell) in _PRICE_NAMES for cell in row)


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
    fitting = [(at, row) for at, row in words if at < start and _filled(row) == _filled(rows[start])]
    # Of a header in several rows, such as names above tickers, the one that names a price counts.
    priced = [(at, row) for at, row in fitting if _names_a_price(row)]
    above = [(at, row) for at, row in known if at < start] or priced or fitting
    header_at, header = above[-1] if above else (-1, ())
    # A first row with a bad cell is still data, and must be reported rather than passed over as a title.
    while start - 1 > header_at and _is_damaged_data(rows[start - 1], rows[start]):
        start -= 1
    return start, header


def _is_damaged_data(row: Row, good: Row) -> bool:
    return len(row) == len(good) and row[0].strip()[:1].isdigit()


def _time_column(first: Row, data: Sequence[Row], names: Row) -> int | None:
    named = [at for at, name in enumerate(names) if _TIME_NAME.search(name)]
    named.sort(key=lambda at: "close" in names[at])  # a kline has both an open time and a close time
    if named:
        return next((at for at in named if is_time(_cell(first, at), named=True)), named[0])
    sample = data[0] if data else first
    found = [at for at, cell in enumerate(sample) if is_time(cell, named=False)]
    if dates := [at for at in found if not readings(sample[at])]:
        return dates[0]  # a large number may be a time; a date is one
    if not found or any(_is_another_clock(data, at, sample[found[0]]) for at in found[1:]):
        return None
    return found[0]


def _is_another_clock(data: Sequence[Row], column: int, start: str) -> bool:
    """It runs one way, as time does, but far from `start`. One of the two is then a trade's id or such."""
    times = [rough_time(_cell(row, column)) for row in data]
    if not all(times) or times[0] == times[-1] or times not in (sorted(times), sorted(times, reverse=True)):
        return False
    return abs(times[0] - rough_time(start)) > _LONGEST_CANDLE


def _chosen(column: str, names: Row, among: Sequence[int]) -> int | None:
    wanted = _plain(column)
    return next((at for at in among if wanted and wanted in (str(at + 1), _cell(names, at))), None)


def _price_column(data: Sequence[Row], names: Row, others: Sequence[int]) -> int | None:
    for name in _PRICE_NAMES:
        if found := [at for at in others if _cell(names, at) == name]:
            return found[0] if len(found) == 1 else None
    if len(others) == 1:
        return others[0]
    unnamed = not {"open", "high", "low"} & set(names)
    if (
        unnamed
        and len(others) >= 4
        and all(_is_candle([_cell(row, at) for at in others[:4]]) for row in data)
    ):
        return others[3]
    return None


def _is_candle(cells: Row) -> bool:
    """Open, high, low, close, as most exchanges order them; or Coinbase's low, high, open, close."""
    values = [next(iter(readings(cell).values()), None) for cell in cells]
    numbers = [value for value in values if value is not None]
    if len(numbers) < 4:
        return True  # a bad cell says nothing of the layout, and is reported when it is read
    return numbers[1] == max(numbers) and min(numbers) in (numbers[0], numbers[2])
