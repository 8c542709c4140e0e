"""The last week's realised volatility, and the gate that `max_volatility` puts on it."""

from collections import deque
from collections.abc import Iterable, Mapping
from enum import StrEnum
from math import inf, log, sqrt
from typing import Any, Literal

from keeper.derion.model.curve import price_power, side_values
from keeper.derion.model.economics import YEAR, break_even_rate, yearly_rate
from keeper.derion.model.pool import Snapshot, Terms

DAY = 86400
WEEK = 7 * DAY
SAMPLE = 1800  # seconds. A TWAP of two minutes hides 1% of the volatility at this spacing, and 7% at 300.
_LEAST_SECONDS, _LEAST_RETURNS = 6 * 3600, 6  # before a figure is given
_REOPENS_UNDER = 0.9  # of the line; a week's estimate has a standard error of 4%

Limit = float | Literal["break_even"] | None


class Verdict(StrEnum):
    UNDER = "under"  # or there is no limit
    OVER = "over"  # adds hold, and our stake leaves
    UNKNOWN = "unknown"  # too little history: adds hold, and our stake stays


class WeekOfPrices:
    """Squared returns over the time that they took, which is right however unevenly the prices come."""

    def __init__(self, root_price: bool = False) -> None:
        self._power = 2 if root_price else 1
        self.points: deque[tuple[int, float]] = deque()
        self._squares: deque[float] = deque()
        self._seconds: deque[int] = deque()

    def record(self, time: int, price: float) -> bool:
        """Whether it was taken as a sample."""
        points = self.points
        if price <= 0 or (points and time - points[-1][0] < SAMPLE):
            return False
        if points:
            elapsed, move = time - points[-1][0], self._power * log(price / points[-1][1])
            # One return says little of a long outage, so it weighs no more than a day.
            self._seconds.append(weight := min(elapsed, DAY))
            self._squares.append(move * move * weight / elapsed)
        points.append((time, float(price)))
        while self._seconds and points[1][0] <= time - WEEK:
            for series in (points, self._squares, self._seconds):
                series.popleft()
        return True

    def seed(self, history: Iterable[tuple[int, float]]) -> None:
        """Merge in (time, price) pairs, in any order: they fill the time before our own, and our outages."""
        known = sorted([*self.points, *history])
        for series in (self.points, self._squares, self._seconds):
            series.clear()
        for time, price in known:
            self.record(time, price)

    @property
    def yearly(self) -> float | None:
        seconds = sum(self._seconds)
        if seconds < _LEAST_SECONDS or len(self._seconds) < _LEAST_RETURNS:
            return None
        return sqrt(sum(self._squares) / seconds * YEAR)


def break_even_volatility(terms: Terms, longs_dominate: bool) -> float:
    """The yearly volatility that the pool's interest just pays for. Infinite for longs at 1×."""
    per_variance = break_even_rate(terms.leverage, 1, longs_dominate, terms.fee_rate)
    return sqrt(yearly_rate(terms.interest_half_life) / per_variance) if per_variance else inf


class VolatilityGate:
    """It shuts as soon as the estimate is over the line, and opens after a whole day well under it.

    The margin covers the estimate's noise. The day covers a break-even line, which jumps when the other side
    becomes the larger.
    """

    def __init__(self, terms: Terms, limit: Limit) -> None:
        self._terms, self._limit = terms, limit
        self.prices = WeekOfPrices(terms.root_price)
        self.verdict = Verdict.UNDER if limit is None else Verdict.UNKNOWN
        self.line: float | None = None  # the limit as a yearly share, once a snapshot has been seen
        self._calm_since: int | None = None  # while it is shut
        self._judged = False

    def see(self, snapshot: Snapshot) -> bool:
        """Whether there is anything new to save. It samples the TWAP, since spot is anyone's to move."""
        if snapshot.twap <= 0:
            return False
        if not self.prices.record(snapshot.time, snapshot.twap) and self._judged:
            return False
        self._judged = True
        self.line = self._line(snapshot)
        if self.line is not None:
            self.verdict = self._judge(snapshot.time, self.line)
        return True

    def seed(self, history: Iterable[tuple[int, float]]) -> None:
        """Past prices, in the units of `Snapshot.twap`. The next snapshot is judged with them."""
        self.prices.seed(history)
        self._judged = False

    def dump(self) -> dict[str, Any]:
        """JSON."""
        shut = {"limit": self._limit, "calm_since": self._calm_since}
        return {"prices": list(self.prices.points), "shut": shut if self.verdict is Verdict.OVER else None}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """A gate that another limit had shut is judged afresh."""
        self.seed((time, price) for time, price in saved["prices"])
        if (shut := saved["shut"]) and shut["limit"] == self._limit:
            self.verdict, self._calm_since = Verdict.OVER, shut["calm_since"]

    def _line(self, snapshot: Snapshot) -> float | None:
        if self._limit != "break_even":
            return self._limit
        terms, state = self._terms, snapshot.state
        xk = price_power(snapshot.twap, terms.mark, terms.power)
        long, short = side_values(xk, state.a, state.b, state.reserve)
        return break_even_volatility(terms, long >= short)

    def _judge(self, time: int, line: float) -> Verdict:
        yearly, shut = self.prices.yearly, self.verdict is Verdict.OVER
        if yearly is None or yearly > line * (_REOPENS_UNDER if shut else 1):
            self._calm_since = None
            return Verdict.UNKNOWN if yearly is None and not shut else Verdict.OVER
        if not shut:
            return Verdict.UNDER
        if self._calm_since is None:
            self._calm_since = time
        return Verdict.UNDER if time - self._calm_since >= DAY else Verdict.OVER
