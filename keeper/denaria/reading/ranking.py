"""Accounts in the order in which one trigger reaches them."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Literal, Self

import numpy as np

from keeper.denaria.reading.address_index import Rows
from keeper.denaria.reading.screen import DOLLAR_SLACK, Floats

_STRUCK = -1.0  # in place of a size
_FEW = 64
_FIRST_PORTION = 512


class Ranking:
    """Rows by rising key, with their sizes. A row can be struck out, but not added."""

    def __init__(
        self, rows: Rows, keys: Floats, sizes: Floats, *, kind: Literal["stable"] | None = None
    ) -> None:
        order = keys.argsort(kind=kind)
        self.rows, self.keys, self.sizes = rows[order].astype(np.int32), keys[order], sizes[order]
        self.largest = float(self.sizes.max(initial=0))
        self._sum_of_last = np.concatenate([[0], self.sizes[::-1].cumsum()])
        self._struck, self._struck_sizes = np.zeros(0, np.int32), np.zeros(0)
        # A price finds the processor's caches cold, and then calls into numpy cost more than the search.
        self._views = self.keys.data, self.rows.data, self.sizes.data
        self._end = len(self.rows)  # all from here on are struck: those that were liquidated gather there

    def merged(self, other: Self) -> Self:
        """A stable sort sees that it has two sorted runs, and only merges them."""
        alive = self.sizes != _STRUCK
        rows = np.concatenate([self.rows[alive], other.rows])
        keys = np.concatenate([self.keys[alive], other.keys])
        return type(self)(rows, keys, np.concatenate([self.sizes[alive], other.sizes]), kind="stable")

    def strike(self, rows: Rows) -> None:
        """Those of these distinct rows that it has."""
        if not len(self.rows):
            return
        places = self._place_of.take(rows, mode="clip")
        places = places[(self.rows[places] == rows) & (self.sizes[places] != _STRUCK)]
        self._struck = np.concatenate([self._struck, places])
        self._struck_sizes = np.concatenate([self._struck_sizes, self.sizes[places]])
        self.sizes[places] = _STRUCK
        while self._end and self._views[2][self._end - 1] == _STRUCK:
            self._end -= 1

    def first_at(self, level: float) -> int:
        """The place from which on every key has reached the level."""
        return bisect_left(self._views[0], level)

    def tally(self, level: float) -> tuple[int, float]:
        """How many positions have reached the level, and their size. An infinite key has no position."""
        first, end = self.first_at(level), self.first_at(np.inf)
        struck = self._struck_sizes[(self._struck >= first) & (self._struck < end)]
        count = end - first - len(struck)
        return count, float(self._sum_of_last[len(self.rows) - first] - struck.sum()) if count else 0.0

    def overshoot(self, level: float) -> float:
        """The dollars by which positions are past the level, in all."""
        past = slice(self.first_at(level), self.first_at(np.inf))
        dollars = self.sizes[past] * (self.keys[past] - level) - DOLLAR_SLACK
        return float(dollars.clip(min=0).sum())  # a struck row's is negative

    def foremost(self, count: int, least_size: float) -> Rows:
        """The places of the rows of at least that size that the trigger reaches first."""
        first = self._end
        while True:
            first = max(0, first - 4 * count - 15 * (self._end - first))
            large = np.flatnonzero(self.sizes[first : self._end] >= least_size)
            if len(large) >= count or not first:
                return first + large[-count:]

    @cached_property
    def _place_of(self) -> Rows:
        places = np.zeros(self.rows.max() + 1, np.int32)
        places[self.rows] = np.arange(len(self.rows), dtype=np.int32)
        return places


Tail = tuple[Ranking, int]  # a ranking, from this place on


def joined(tails: Sequence[Tail]) -> tuple[Rows, Floats]:
    """Their rows and sizes."""
    rows = np.concatenate([ranking.rows[first:] for ranking, first in tails])
    sizes = np.concatenate([ranking.sizes[first:] for ranking, first in tails])
    alive = sizes != _STRUCK
    return rows[alive], sizes[alive]


def largest_first(tails: Sequence[Tail]) -> Iterator[int]:
    """Their rows. Only as many are put in order as are asked for."""
    reached = [(each._views, first, each._end) for each, first in tails if first < each._end]
    if sum([end - first for _, first, end in reached]) <= _FEW:
        found = [
            (sizes[at], rows[at]) for (_, rows, sizes), first, end in reached for at in range(first, end)
        ]
        yield from [row for size, row in sorted(found, reverse=True) if size != _STRUCK]
        return
    (rows, sizes), portion = joined(tails), _FIRST_PORTION
    while len(rows):
        rest = max(0, len(rows) - portion)
        parted = sizes.argpartition(rest)
        largest = parted[rest:]
        yield from rows[largest[sizes[largest].argsort()[::-1]]].tolist()
        rows, sizes, portion = rows[parted[:rest]], sizes[parted[:rest]], 16 * portion
