"""The pay-off curves, rounded as the contracts round. `-(-n // d)` is a division that rounds up."""

from functools import lru_cache

from keeper.derion.model.pool import Q

MAX_UINT = (1 << 256) - 1


@lru_cache(maxsize=1024)  # most blocks bring no new price
def price_power(price: int, mark: int, power: int) -> int:
    """xk = (price / mark) ** power, in Q128."""
    low, high = (mark, price) if price > mark else (price, mark)
    base, result, bits = (low << 128) // high, Q, power
    while bits > 1:
        if bits & 1:
            result = result * base >> 128
        bits >>= 1
        base = base * base >> 128
    result = result * base >> 128 or _least_power(low, high, power)
    return MAX_UINT // result if price > mark else result


def _least_power(low: int, high: int, power: int) -> int:
    """Where the power underflows, the pool uses the last one that does not."""
    result = Q
    for _ in range(power):
        if not (smaller := result * low // high):
            break
        result = smaller
    return result


def side_value(x: int, coefficient: int, reserve: int) -> int:
    """A power of the price up to half the reserve; from there it only nears the whole reserve."""
    product = coefficient * x
    value = product >> 128
    if value <= reserve >> 1:
        return value
    return reserve + -reserve * reserve // (product >> 126)


def side_values(xk: int, a: int, b: int, reserve: int) -> tuple[int, int]:
    return side_value(xk, a, reserve), side_value(MAX_UINT // xk, b, reserve)


def least_coefficient(x: int, value: int, reserve: int) -> int:
    """The smallest coefficient whose side is worth at least `value`."""
    if value <= reserve >> 1:
        return -((-value << 128) // x)
    return -((-reserve * reserve // (reserve - value) << 126) // x)


def power_value(value: int, reserve: int) -> int:
    """w: what a side worth `value` would be worth had it kept its full leverage."""
    if value <= reserve >> 1:
        return value
    return reserve * reserve // (4 * max(reserve - value, 1))


def rounding_dust(xk: int) -> int:
    """The most that re-deriving both coefficients can lift the sides, at the LP's cost."""
    return (xk >> 128) + Q // xk + 4
