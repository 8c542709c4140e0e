"""Where each strategy wants R, before the ramp and the wallet have their say."""

from keeper.derion.model.curve import power_value, rounding_dust
from keeper.derion.model.pool import MINIMUM, Funded
from keeper.derion.settings import Strategy
from keeper.derion.strategy.policy import PPM


def wanted_reserve(strategy: Strategy, funded: Funded) -> int:
    """`pin` puts the dominant side at its inflection. So does `ratchet`, but upward it aims past it."""
    if strategy == "observe":
        return funded.reserve
    dominant = max(funded.long, funded.short)
    if strategy == "pin" or 2 * dominant <= funded.reserve:
        return 2 * dominant
    return 4 * power_value(dominant, funded.reserve) ** 2 // funded.reserve


def least_reserve(funded: Funded, cushion_ppm: int) -> int:
    """The lowest R that leaves the LP side its cushion. While that side is positive, 4αβ ≤ R² holds."""
    sides = funded.long + funded.short + rounding_dust(funded.xk)
    return max(-(-sides * PPM // (PPM - cushion_ppm)), sides + MINIMUM)
