"""The traders' side of the whitepaper, with funding left out. Floats, for display."""

from math import inf, sqrt
from typing import NamedTuple


class Exercise(NamedTuple):
    move: float  # the factor of today's price at which to close; 1 for at once
    worth: float  # of waiting for it, over closing now


AT_ONCE = Exercise(1.0, 1.0)


def long_exercise(leverage: float, deleverage_move: float) -> Exercise:
    """It is the same at any rate and volatility. Up to 1×, waiting gains nothing."""
    move = deleverage_move * ((leverage + 1) / 2) ** (1 / leverage)
    if leverage <= 1 or move <= 1:
        return AT_ONCE
    return Exercise(move, _gain(deleverage_move**-leverage, move**leverage) / move)


def short_exercise(leverage: float, deleverage_move: float, rate: float, volatility: float) -> Exercise:
    """`rate` is the risk-free one. Where it outweighs the leverage, waiting gains nothing."""
    c = 2 * rate / volatility**2
    move = deleverage_move * (2 * c / (c + leverage)) ** (1 / leverage)
    if leverage <= c or move >= 1:
        return AT_ONCE
    return Exercise(move, _gain(deleverage_move**leverage, move**-leverage) * move**c)


def _gain(power_value: float, growth: float) -> float:
    """Of a side whose power-branch value, in halves of the reserve, grows by a factor."""
    now, then = (w if w <= 1 else 2 - 1 / w for w in (power_value, power_value * growth))
    return then / now


def first_pools_share(wanted: float, first: float, second: float) -> float | None:
    """Of a sum split between two leverages, so as to have the wanted one. None if it is not between them."""
    if not min(first, second) <= wanted <= max(first, second):
        return None
    return (second - wanted) / (second - first) if first != second else 1.0


class Greeks(NamedTuple):
    """Of a value in the quote token, by the price."""

    delta: float
    gamma: float


def uniswap_greeks(value: float, price: float, low: float = 0.0, high: float = inf) -> Greeks:
    """Of a position that is worth `value`, and in range."""
    liquidity = value / (2 * sqrt(price) - price / sqrt(high) - sqrt(low))
    return Greeks(liquidity * (1 / sqrt(price) - 1 / sqrt(high)), -liquidity / (2 * price**1.5))


class Hedge(NamedTuple):
    value: float  # in the quote token
    delta: float  # of the position and its hedge together, in the base token


def gamma_hedge(position: Greeks, price: float, power: float) -> Hedge | None:
    """With something whose value goes with that power of the price. None if that has no gamma to give."""
    if (curvature := power * (power - 1)) <= 0:
        return None
    value = -position.gamma * price**2 / curvature
    return Hedge(value, position.delta + power * value / price)
