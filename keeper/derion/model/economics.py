"""What a pool means in human terms: leverage, rates and break-evens. Floats, for display and alerts."""

from dataclasses import dataclass
from math import exp, inf, log, sqrt

from keeper.derion.model.curve import power_value
from keeper.derion.model.pool import Funded, Terms, Version

YEAR = 365 * 86400


def yearly_rate(half_life: float) -> float:
    return log(2) * YEAR / half_life if half_life else 0.0


def effective_leverage(leverage: float, value: int, reserve: int) -> float:
    return leverage if 2 * value <= reserve else leverage * (reserve - value) / value


def funding_rates(terms: Terms, value: int, other: int, reserve: int) -> tuple[float, float]:
    """The yearly interest and premium that a side worth `value` pays. A negative premium is received."""
    interest = yearly_rate(terms.interest_half_life)
    if terms.version is Version.V2:
        interest *= effective_leverage(1.0, value, reserve)
    imbalance = (value - other) * (value + other) / (reserve * value) if value else 0.0
    return interest, yearly_rate(terms.premium_half_life) * imbalance


def lp_rate(terms: Terms, funded: Funded) -> float:
    """The yearly interest that side C receives, as a share of its value. It gets none of the premium."""
    sides = (funded.long, funded.short)
    paid = sum(value * funding_rates(terms, value, 0, funded.reserve)[0] for value in sides)
    return paid * _after_fee(terms.fee_rate) / max(funded.liquidity, 1)


def _after_fee(fee_rate: int) -> float:
    return 1 - 1 / fee_rate if fee_rate else 1.0


def break_even_rate(leverage: float, volatility: float, longs_dominate: bool, fee_rate: int = 0) -> float:
    """The yearly interest at which an LP who holds the dominant side at its inflection loses nothing."""
    rate = leverage * (leverage - 1 if longs_dominate else leverage + 1) * volatility**2 / 2
    kept = _after_fee(fee_rate)
    return rate / kept if kept else inf


def deleverage_moves(terms: Terms, funded: Funded) -> tuple[float, float]:
    """The factors of today's price at which the long side, and the short, reach their inflections."""
    long, short = _power_values(funded)
    half, root = funded.reserve / 2, 1 / terms.leverage
    return (half / long) ** root, (short / half) ** root


def deepest_move(terms: Terms, funded: Funded) -> float:
    """The factor of today's price at which the two sides are equal and the LP side is largest."""
    long, short = _power_values(funded)
    return float((short / long) ** (1 / (2 * terms.leverage)))


def exhausting_move(terms: Terms, funded: Funded, buffer: int, keep_curve: bool) -> float:
    """The relative price move, in the dominant side's favour, that takes the whole buffer to follow.

    0 when the buffer is too small even for today's price.
    """
    needed = _inflection(funded, keep_curve)
    factor = float(max((funded.reserve + buffer) / needed, 1.0) ** (1 / terms.leverage))
    return (factor if funded.long >= funded.short else 1 / factor) - 1


def resting_reserve(funded: Funded, target: int, keep_curve: bool) -> int:
    """Where R ends up at a constant price: a rising R stops at the inflection, short of the ratchet's aim."""
    return min(target, _inflection(funded, keep_curve)) if target > funded.reserve else target


def seconds_to_target(funded: Funded, target: int, rate: float, keep_curve: bool) -> float:
    """Until R rests, at the ramp's full rate and a constant price."""
    return abs(log(max(resting_reserve(funded, target, keep_curve), 1) / max(funded.reserve, 1))) / rate


def _inflection(funded: Funded, keep_curve: bool) -> int:
    """The R at which the dominant side has just its full leverage."""
    dominant = max(funded.long, funded.short, 1)
    return 2 * (power_value(dominant, funded.reserve) if keep_curve else dominant)


def _power_values(funded: Funded) -> tuple[int, int]:
    return power_value(funded.long, funded.reserve) or 1, power_value(funded.short, funded.reserve) or 1


@dataclass(slots=True)
class Volatility:
    """Realised volatility: returns sampled minutes apart, weighted to forget them over about a day."""

    SAMPLE = 300  # seconds; shorter returns are mostly an oracle's ticks
    MEMORY = 86400
    ENOUGH = 3600  # of weighted history, before a figure is given

    time: int = 0
    price: float = 0.0
    squares: float = 0.0
    seconds: float = 0.0

    def record(self, time: int, price: float) -> None:
        elapsed = time - self.time
        if self.price and elapsed < self.SAMPLE:
            return
        if self.price:
            kept = exp(-elapsed / self.MEMORY)
            self.squares = self.squares * kept + log(price / self.price) ** 2
            self.seconds = self.seconds * kept + elapsed
        self.time, self.price = time, price

    @property
    def yearly(self) -> float | None:
        return sqrt(self.squares / self.seconds * YEAR) if self.seconds >= self.ENOUGH else None
