"""The dynAMM's quotes, free of fees and of curve memory.

With i and o the dollars in and out, Z the dollars on the side that pays out, and u = 1 − (1 + i/Z)(1 − o/Z),
the invariant is A·(i − o)·(1 − u) = (pool value)·u·(B + u)². Given either i or o, the slippage i − o is
linear in u, which leaves one cubic in u with a single root between 0 and 1.
"""

from keeper.denaria.model.state import PRICE_UNIT, Curve, MarketState

_ONE = 10**30
CURVE_UNIT = 10**8
_PRECISION = 10**12  # of u, out of _ONE


class PoolTooThin(Exception):
    """The pool does not hold what the trade would take out."""


def sell_proceeds(market: MarketState, asset: int) -> int:
    """The stable that selling `asset` returns."""
    value = market.value(asset)
    return value - _slippage(market, market.terms.sell_curve, market.pool_stable, value, paying_in=True)


def buy_proceeds(market: MarketState, stable: int) -> int:
    """The asset that `stable` buys."""
    side = market.value(market.pool_asset)
    return market.size(stable - _slippage(market, market.terms.buy_curve, side, stable, paying_in=True))


def buy_cost(market: MarketState, asset: int) -> int:
    """The stable that buying exactly `asset` takes."""
    value, side = market.value(asset), market.value(market.pool_asset)
    return value + _slippage(market, market.terms.buy_curve, side, value, paying_in=False)


def closing_quote(market: MarketState, asset: int) -> int:
    """The stable from trading a signed position away: a long's proceeds, or minus a short's cost."""
    return sell_proceeds(market, asset) if asset >= 0 else -buy_cost(market, -asset)


def _slippage(market: MarketState, curve: Curve, side: int, known: int, paying_in: bool) -> int:
    """i − o in dollars, where `known` is i if `paying_in`, else o."""
    if not known:
        return 0
    if not side or (known >= side and not paying_in):
        raise PoolTooThin
    # i − o = (ceiling − u) · slope
    ceiling = known * known * _ONE // (side * side)
    slope = side * side // (side + known if paying_in else side - known)
    pool_value = market.pool_stable + market.pool_asset * market.price // PRICE_UNIT
    weight = curve.a * slope * _ONE // (CURVE_UNIT * pool_value)
    return (ceiling - _root(ceiling, weight, curve.b * _ONE // CURVE_UNIT)) * slope // _ONE


def _root(ceiling: int, weight: int, b: int) -> int:
    """Solve u·(b + u)² = weight·(ceiling − u)·(1 − u) by Newton's method, kept inside its bracket."""
    low, high = 0, min(ceiling, _ONE)
    u = high
    while high - low > _PRECISION:
        excess = u * (b + u) ** 2 - weight * (ceiling - u) * (_ONE - u)
        low, high = (low, u) if excess > 0 else (u, high)
        step = excess // ((b + u) * (b + 3 * u) + weight * (ceiling + _ONE - 2 * u) or 1)
        if abs(step) <= _PRECISION:
            return u - step
        u = u - step if low < u - step < high else (low + high) // 2
    return u
