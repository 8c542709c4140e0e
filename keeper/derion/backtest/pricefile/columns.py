"""Which column is the time, and which the price. A guess is either noted or refused."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from keeper.derion.backtest.pricefile.numbers import readings
from keeper.derion.backtest.pricefile.text import Unreadable
from keeper.derion.backtest.pricefile.times import is_time, needs_order, rough_time

Row = Sequence[str]

_TIME_NAME = re.compile(r"time|date|unix|epoch|datum|fecha|zeit|^(day|ts|t)$")
_CLOSES = ("close", "closeprice", "closingprice", "priceclose")
_PRICE_NAMES = (*_CLOSES, "price", "last", "lastprice", "adjclose", "c")  # the best first
_VAGUE_NAMES = ("answer", "value", "rate")  # a price only if nothing speaks against it
_CANDLE_PART = re.compile(r"(price)?(open|high|low)(price)?")
_SOMETHING_ELSE = re.compile(
    r"\b(v|vol|volume\w*|amount|qty|quantity|size|count|trades|txs?|transactions|id|index|round\w*|block\w*|"
    r"height|nonce|number|seq\w*|m?cap|marketcap|supply|tvl|liquidity|fees?|gas|funding|interest|change|"
    r"returns?|percent|turnover|spread|volatility)\b"
)
_CLOCK = re.compile(r"\s*\d\d?:\d\d[\d:.]*( ?[ap]m)?\s*", re.IGNORECASE)
_LONGEST_CANDLE = 32 * 86400


class Columns(NamedTuple):
    time: int
    clock: int | None  # where the time of day has a column of its own
    price: int
    price_name: str
    decimals: int  # of a price that is given as a whole number, as a feed gives it
    candle: tuple[int, ...]  # those named open, high or low
    notes: tuple[str, ...]

    def time_cell(self, row: Row) -> str:
        return row[self.time] if self.clock is None else f"{row[self.time].strip()} {row[self.clock].strip()}"


def cell(row: Row, at: int) -> str:
    return row[at] if 0 <= at < len(row) else ""


def plain(name: str) -> str:
    """`<CLOSE>`, `Close (USD)`, `4. close` and `Close/Last` are all "close"."""
    return (
        _words(re.sub(r"^\d\w?\. ", "", re.split(r"[(\[/]", name)[0])).removesuffix(" usd").replace(" ", "")
    )


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.search(plain(name)))


def is_price_name(name: str) -> bool:
    return plain(name) in _PRICE_NAMES


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


class ColumnFinder:
    """`first` is the first row below the header, which is line `line`. `data` are rows that look sound."""

    def __init__(self, header: Row, first: Row, data: Sequence[Row], width: int, line: int) -> None:
        self._header, self._first, self._data, self._line = header, first, data, line
        self._all = range(width)
        self._names = [plain(cell(header, at)) for at in self._all]
        self._notes: list[str] = []

    def find(self, time_flag: str | None, price_flag: str | None) -> Columns:
        """The flags are columns that the user has given, each by its name or its number from 1."""
        time = self._time() if time_flag is None else self._chosen(time_flag, self._all)
        if time is None:
            raise self._ask("time", time_flag, self._all)
        clock = next((at for at in (time + 1, time - 1) if at in self._all and self._is_clock(at)), None)
        others = [at for at in self._all if at not in (time, clock)]
        if not others:
            raise Unreadable("it has a time but no price", self._line)
        candle = tuple(at for at in others if _CANDLE_PART.fullmatch(self._names[at]))
        price = self._price(others, candle) if price_flag is None else self._chosen(price_flag, others)
        if price is None:
            raise self._ask("price", price_flag, others)
        decimals = self._decimals(price)
        return Columns(time, clock, price, self._title(price), decimals, candle, tuple(self._notes))

    def _decimals(self, at: int) -> int:
        """A Chainlink feed's answer has 8 in dollars, and 18 in ether. No result depends on the scale."""
        values = [value for value in self._values(at) if value]
        if self._names[at] != "answer" or not values or not all(v.is_integer() and v > 1e6 for v in values):
            return 0
        decimals = 8 if min(values) < 1e14 else 18
        self._notes.append(f"{self._title(at)!r} was taken to have {decimals} decimals, as a feed's has")
        return decimals

    def _title(self, at: int) -> str:
        return cell(self._header, at).strip() or f"column {at + 1}"

    def _ask(self, what: str, flag: str | None, among: Sequence[int]) -> Unreadable:
        doubt = "no column that fits has that name" if flag else f"cannot tell which column is the {what}"
        choices = ", ".join(
            f"{at + 1} ({(cell(self._header, at) or cell(self._first, at)).strip()[:20]})" for at in among
        )
        return Unreadable(f"{doubt}; give --{what}-column one of {choices}", self._line)

    def _chosen(self, column: str, among: Sequence[int]) -> int | None:
        """An exact name comes first, since `Close (EUR)` and `Close (USD)` are both "close"."""
        exact = [at for at in among if cell(self._header, at).strip() == column.strip()]
        alike = [at for at in among if plain(column) in (str(at + 1), self._names[at])]
        return next(iter(exact + alike), None) if plain(column) else None

    def _is_clock(self, at: int) -> bool:
        text = cell(self._first, at)
        return bool(_CLOCK.fullmatch(text) or (self._names[at] == "time" and re.fullmatch(r"\d{6}", text)))

    def _is_named_otherwise(self, at: int) -> bool:
        name = cell(self._header, at)
        return "%" in name or bool(_SOMETHING_ELSE.search(_words(name)))

    def _guessed(self, what: str, at: int, doubt: str = "") -> int:
        if doubt or self._names[at]:
            title = self._title(at)[:40]
            self._notes.append(
                f"The {what} was taken from {title!r}{doubt}; if that is wrong, give --{what}-column"
            )
        return at

    def _time(self) -> int | None:
        first, names = self._first, self._names
        if named := [at for at in self._all if _TIME_NAME.search(names[at])]:
            # A candle may also tell when it closed, peaked and bottomed.
            named.sort(key=lambda at: ("high" in names[at] or "low" in names[at], "close" in names[at]))
            times = [at for at in named if is_time(cell(first, at), named=True)] or named
            if needs_order(cell(first, times[0])):
                times.sort(key=lambda at: not re.search("unix|epoch", names[at]))
            return times[0]
        sample = self._data[0] if self._data else first
        found = [at for at in self._all if is_time(cell(sample, at), named=False)]
        if dates := [at for at in found if not readings(sample[at])]:
            return dates[0]  # a large number may be a time; a date is one
        found = [at for at in found if not self._is_named_otherwise(at) and names[at] not in _PRICE_NAMES]
        if not found or any(self._is_another_clock(at, sample[found[0]]) for at in found[1:]):
            return None
        return self._guessed("time", found[0])

    def _is_another_clock(self, at: int, start: str) -> bool:
        """It runs one way, as time does, but far from `start`. One of the two is then a trade's id."""
        if not self._runs_like_time(at):
            return False
        return abs(rough_time(self._data[0][at]) - rough_time(start)) > _LONGEST_CANDLE

    def _runs_like_time(self, at: int) -> bool:
        cells = [cell(row, at) for row in self._data]
        if not cells or not all(is_time(text, named=False) for text in cells):
            return False
        times = list(map(rough_time, cells))
        return times[0] != times[-1] and times in (sorted(times), sorted(times, reverse=True))

    def _price(self, others: Sequence[int], candle: Sequence[int]) -> int | None:
        names = self._names
        for name in _PRICE_NAMES:
            if found := [at for at in others if names[at] == name]:
                return found[0] if len(found) == 1 else None
        if candle and len(others) > 1:
            return None
        vague = [at for at in others if names[at] in _VAGUE_NAMES]
        if len(vague) == 1 or len(others) == 1:
            at = (vague or others)[0]
        elif not vague and len(others) >= 4 and self._are_candles(others[:4]):
            at = others[3]
        else:
            return None
        if self._cannot_be_a_price(at):
            return None
        if self._counts(at):
            return self._guessed("price", at, ", which runs one way in whole numbers, as a counter does")
        return at if vague else self._guessed("price", at)

    def _values(self, at: int) -> list[float | None]:
        return [next(iter(readings(cell(row, at)).values()), None) for row in self._data]

    def _counts(self, at: int) -> list[float]:
        """Its values, if they are whole numbers that run one way."""
        values = [value for value in self._values(at) if value is not None]
        directions = {later > value for value, later in pairwise(values) if later != value}
        return values if len(directions) == 1 and all(value.is_integer() for value in values) else []

    def _cannot_be_a_price(self, at: int) -> bool:
        """A few round prices may well rise in a row, but they do not start at 1 or run in the millions."""
        if self._names[at] == "answer":  # a feed's is a large whole number
            return False
        if self._is_named_otherwise(at) or _TIME_NAME.search(self._names[at]) or self._runs_like_time(at):
            return True
        return bool(counts := self._counts(at)) and not 1 < min(counts) < 1e6

    def _are_candles(self, four: Sequence[int]) -> bool:
        """Open, high, low, close, as most exchanges order them; or Coinbase's low, high, open, close."""
        if any(self._is_named_otherwise(at) or self._runs_like_time(at) for at in four):
            return False
        # A bad cell says nothing of the layout, and is reported when it is read.
        rows = [[v for v in row if v is not None] for row in zip(*map(self._values, four), strict=True)]
        candles = [row for row in rows if len(row) == 4]
        alike = sum(max(row) <= 5 * min(row) for row in candles)
        return 2 * alike > len(candles) and all(r[1] == max(r) and min(r) in (r[0], r[2]) for r in candles)
