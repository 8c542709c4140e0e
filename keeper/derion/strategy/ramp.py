"""The ramp: how far R may move, in log terms. Only time spent seeing a gap earns credit."""

from math import exp, inf, log
from typing import NamedTuple


def ramp_rate(doubling_time: float) -> float:
    """μ, per second."""
    return log(2) / doubling_time if doubling_time else inf


class Ramp(NamedTuple):
    side: int = 0  # +1 while R is below its target, −1 while above, 0 at rest
    credit: float = 0.0
    seen_at: int = 0  # chain time up to which credit has been counted

    def seeing(self, side: int, time: int, rate: float, cap: float) -> "Ramp":
        """The ramp after a gap on `side` is seen at `time`. The first sight of one earns nothing."""
        if rate == inf:
            return Ramp(side, cap, time)
        if side != self.side:
            return Ramp(side, 0.0, time)
        if time <= self.seen_at:
            return self
        return Ramp(side, min(self.credit + rate * (time - self.seen_at), cap), time)

    def spending(self, credit: float) -> "Ramp":
        return Ramp(self.side, max(self.credit - credit, 0.0), self.seen_at)

    def skipping_to(self, time: int) -> "Ramp":
        """The same credit, with none to be earned for the time before `time`."""
        return Ramp(self.side, self.credit, max(self.seen_at, time))


AT_REST = Ramp()


class Reference(NamedTuple):
    """The reserve that steps are sized on. It falls with R at once, but rises no faster than the ramp, and
    only while R is seen above it. So money that others park in the pool does not enlarge our steps.
    """

    reserve: int = 0  # 0 until the pool is first seen
    rising_since: int | None = None

    def seeing(self, reserve: int, time: int, rate: float, cap: float) -> "Reference":
        if reserve <= self.reserve or not self.reserve or rate == inf:
            return Reference(reserve)
        since = time if self.rising_since is None else self.rising_since
        risen = int(self.reserve * exp(min(rate * max(time - since, 0), cap)))
        if risen >= reserve:
            return Reference(reserve)
        return Reference(risen, time) if risen > self.reserve else Reference(self.reserve, since)
