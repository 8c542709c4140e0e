"""Read a price file into a path: row by row, so that its size costs little memory."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from keeper.derion.backtest.pricefile.columns import cell as cell_at
from keeper.derion.backtest.pricefile.json_rows import csv_lines, is_json
from keeper.derion.backtest.pricefile.layout import HEAD_LINES, Layout, find_layout, too_wide
from keeper.derion.backtest.pricefile.numbers import Mark, MarkUnknown, parse_number, readings
from keeper.derion.backtest.pricefile.text import Unreadable, check_size, open_text
from keeper.derion.backtest.pricefile.times import DateOrder, OrderUnknown, order_shown_by, parse_time
from keeper.derion.backtest.prices import HIGHEST_PRICE, LOWEST_PRICE, PricePath, utc
from keeper.errors import ConfigError

_NO_PRICE = {"", "-", ".", "nan", "na", "n/a", "#n/a", "null", "none"}
_LABEL = re.compile(r"(grand |sub)?(totals?|sum|average):?|#(?!\S+[!?]$).*", re.IGNORECASE)  # not #DIV/0!
_SUSPECT_JUMP = 5  # times, between two rows


def read_prices(
    path: Path,
    time_column: str | None = None,
    price_column: str | None = None,
    date_order: DateOrder | None = None,
    decimal: Mark | None = None,
) -> PricePath:
    """The options are needed only where the file itself leaves a doubt. Raises ConfigError."""
    try:
        with open_text(path) as text:
            check_size(text, "]}" if is_json(text) else "\n")
        with _open_lines(path) as lines:
            head = list(islice(lines, HEAD_LINES))
        if not "".join(head).strip():
            raise Unreadable("the file is empty")
        return _Reader(path, find_layout(head, time_column, price_column), date_order, decimal).read()
    except Unreadable as fault:
        raise ConfigError(f"{path}{f', row {fault.row}' if fault.row else ''}: {fault}") from None


@contextmanager
def _open_lines(path: Path) -> Iterator[Iterator[str]]:
    with open_text(path) as text:
        yield csv_lines(text) if is_json(text) else text


class _Reader:
    def __init__(self, path: Path, layout: Layout, order: DateOrder | None, mark: Mark | None) -> None:
        self._path, self._layout, self._order, self._mark = path, layout, order, mark
        self._columns = layout.columns
        self._scale = 10.0**layout.columns.decimals
        self._remarks: Counter[str] = Counter()
        self._first_rows: dict[str, int] = {}

    def read(self) -> PricePath:
        layout, numbers, times, prices = self._layout, array("i"), array("d"), array("d")
        for number, row in self._rows():
            if not row[0][:1].isdigit() and self._is_aside(number, row):
                continue
            if len(row) != layout.width:
                self._check_width(number, row)
            if (price := self._price(number, row)) is not None:
                numbers.append(number)
                times.append(self._time(number, self._columns.time_cell(row)))
                prices.append(price)
        return self._in_order(np.asarray(numbers), np.asarray(times), np.asarray(prices))

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows below the header, numbered as an editor would number them."""
        layout = self._layout
        number = layout.skip
        with _open_lines(self._path) as text:
            lines = islice(text, layout.skip, None)
            rows = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True, strict=True)
            try:
                for row in rows:
                    number = layout.skip + rows.line_num
                    if row:
                        yield number, row
            except csv.Error:
                raise Unreadable("a quotation mark is out of place, or never closed", number + 1) from None

    def _is_aside(self, number: int, row: list[str]) -> bool:
        """A blank row, a total, a comment or a repeated header."""
        if not "".join(row).strip(" \t\x1a\xa0"):
            return True
        if _LABEL.fullmatch(row[0].strip()) or not any(map(readings, row)):
            self._remark("skipped as text, not data", number)
            return True
        return False

    def _check_width(self, number: int, row: list[str]) -> None:
        """Empty cells at the end come and go, but a row that was cut off or split too often must not pass."""
        layout, columns = self._layout, self._columns
        if "".join(row[layout.width :]).strip():
            raise Unreadable(too_wide(len(row), layout.width), number)
        if len(row) < layout.width and len(row) <= max(columns.price + 1, columns.time, columns.clock or 0):
            raise Unreadable(f"it has only {len(row)} of {layout.width} cells; is it cut short?", number)

    def _time(self, number: int, cell: str) -> float:
        try:
            return parse_time(cell, self._order)
        except OrderUnknown:
            self._order = self._find_order(number, cell)
            return self._time(number, cell)
        except ValueError:
            example = {"dmy": "31/01/2025", "mdy": "01/31/2025", None: "2025-01-31"}[self._order]
            cause = f"{cell[:40]!r} is not a time such as {example} 12:00, or Unix seconds, from 1980 on"
            raise Unreadable(cause, number) from None

    def _price(self, number: int, row: list[str]) -> float | None:
        cell = row[self._columns.price]
        try:
            price = parse_number(cell, self._mark)
        except ValueError as error:
            if cell.strip().lower() in _NO_PRICE:
                self._remark("skipped for having no price", number)
                return None
            if isinstance(error, MarkUnknown) and readings(cell):
                self._mark = self._find_mark(number, cell)
                return self._price(number, row)
            hint = f" with a decimal {self._mark}, as in the other rows" if readings(cell) else ""
            raise Unreadable(f"the price {cell[:40]!r} is not a number{hint}", number) from None
        price /= self._scale
        if not LOWEST_PRICE <= price <= HIGHEST_PRICE and (price or self._has_traded(row)):
            raise _out_of_range(cell, number)
        return price

    def _has_traded(self, row: list[str]) -> bool:
        return any(any(readings(cell_at(row, at)).values()) for at in self._columns.candle)

    def _find_order(self, number: int, cell: str) -> DateOrder:
        for _, row in self._rows():
            if len(row) > self._columns.time and (order := order_shown_by(row[self._columns.time])):
                return order
        raise Unreadable(f"{cell!r} may have the day or the month first; add --date-order dmy or mdy", number)

    def _find_mark(self, number: int, cell: str) -> Mark:
        if len(marks := readings(cell)) == 1:
            return next(iter(marks))
        for _, row in self._rows():
            for at, other in enumerate(row):
                if at != self._columns.time and not other.isdecimal() and len(marks := readings(other)) == 1:
                    return next(iter(marks))
        if self._layout.separator == "," and "," not in cell:
            return "point"  # nobody groups thousands with points, and then separates cells with commas
        raise Unreadable(f"{cell!r} may show decimals or thousands; add --decimal point or comma", number)

    def _remark(self, what: str, number: int, count: int = 1) -> None:
        self._remarks[what] += count
        self._first_rows.setdefault(what, number)

    def _in_order(
        self, numbers: NDArray[np.int32], times: NDArray[np.float64], prices: NDArray[np.float64]
    ) -> PricePath:
        newest_first = np.sign(np.diff(times)).sum() < 0
        _require_one_way(numbers, times, prices, newest_first)
        if newest_first:
            numbers, times, prices = numbers[::-1], times[::-1], prices[::-1]

        began = int(np.argmax(prices > 0)) if prices.any() else len(prices)
        self._remark_on("passed over for a price of 0, before trading began", numbers[:began])
        numbers, times, prices = numbers[began:], times[began:], prices[began:]
        if not prices.all():
            raise _out_of_range("0", int(numbers[prices == 0].min()))

        seconds = times.astype(np.int64)
        last_of_second = np.diff(seconds, append=-1) != 0
        self._remark_on("dropped for sharing a second with the next", numbers[~last_of_second])
        numbers, seconds, prices = numbers[last_of_second], seconds[last_of_second], prices[last_of_second]
        if len(seconds) < 2:
            raise Unreadable(f"it needs prices at two times or more, and has {len(seconds)}")
        jumped = np.abs(np.diff(np.log(prices))) > np.log(_SUSPECT_JUMP)
        self._remark_on(f"with a price that moves more than {_SUSPECT_JUMP}-fold", numbers[1:][jumped])

        notes = [
            f"{count:,} row{'s' * (count > 1)} {what} (first: row {self._first_rows[what]})"
            for what, count in self._remarks.items()
        ]
        source = f"{self._path.name} ({self._columns.price_name})"
        return PricePath(source, seconds, prices, (*self._columns.notes, *notes))

    def _remark_on(self, what: str, numbers: NDArray[np.int32]) -> None:
        if len(numbers):
            self._remark(what, int(numbers.min()), len(numbers))


def _out_of_range(cell: str, number: int) -> Unreadable:
    return Unreadable(f"the price {cell[:40]!r} is not between 1e-18 and 1e18", number)


def _require_one_way(
    numbers: NDArray[np.int32], times: NDArray[np.float64], prices: NDArray[np.float64], newest_first: bool
) -> None:
    """Sorting would hide the usual causes: a misread date, local time or several markets."""
    steps = -np.diff(times) if newest_first else np.diff(times)
    are_trades = (times % 1).any()  # of which one order can make several at once
    wrong = np.flatnonzero((steps < 0) | ((steps == 0) & (np.diff(prices) != 0) & ~are_trades))
    if len(wrong):
        at = int(wrong[0])
        clash = "is also that of" if steps[at] == 0 else "is out of order after"
        raise Unreadable(
            f"its time, {utc(times[at + 1])}, {clash} row {numbers[at]}; "
            "the file must have one price for each time, sorted, in UTC",
            int(numbers[at + 1]),
        )
