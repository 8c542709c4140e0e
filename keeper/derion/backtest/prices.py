"""A price path, and what can be said of it."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from keeper.derion.model.economics import YEAR

MAX_ROWS = 20_000_000  # 38 years of minutes
LOWEST_PRICE, HIGHEST_PRICE = 1e-18, 1e18


class Gap(NamedTuple):
    after: int  # the time of the last row before it
    seconds: int


@dataclass(frozen=True, eq=False)
class PricePath:
    source: str
    times: NDArray[np.int64]  # Unix seconds, strictly rising; at least two
    prices: NDArray[np.float64]
    notes: tuple[str, ...] = ()  # what a reader should know of how the file was read

    def __len__(self) -> int:
        return len(self.times)

    @property
    def seconds(self) -> int:
        return int(self.times[-1] - self.times[0])

    @cached_property
    def interval(self) -> int:
        """The usual time between rows."""
        return int(np.quantile(np.diff(self.times), 0.5, method="lower"))

    @cached_property
    def volatility(self) -> float:
        """Realised and yearly, from the returns between rows."""
        return sqrt(float(np.square(np.diff(np.log(self.prices))).sum()) * YEAR / self.seconds)

    def part(self, rows: range) -> "PricePath":
        return PricePath(self.source, self.times[rows.start : rows.stop], self.prices[rows.start : rows.stop])

    def gaps(self, most: int) -> tuple[int, list[Gap]]:
        """How many times rows are missing, and the `most` longest."""
        waits = np.diff(self.times)
        found = np.flatnonzero(waits > 1.5 * self.interval)
        longest = found[np.argsort(-waits[found], kind="stable")[:most]]
        return len(found), [Gap(int(self.times[at]), int(waits[at])) for at in longest]


def utc(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%SZ}"
