"""The price that a swap gets, and the interest, premium and fee that it charges first."""

from functools import lru_cache
from math import isqrt, prod
from operator import getitem

from keeper.derion.model.curve import price_power, side_values
from keeper.derion.model.pool import Funded, Snapshot, State, Terms, Version

_BITS = 119  # enough that the product of eight table entries is exact to 64 bits


def _decay_tables() -> list[list[int]]:
    """For each byte of a 64-bit fraction f, most significant first, its factor of 2^−f."""
    tables, root = [], 1 << _BITS - 1
    for _ in range(8):
        for _ in range(8):
            root = isqrt(root << _BITS)
        table = [1 << _BITS]
        while len(table) < 256:
            table.append(table[-1] * root >> _BITS)
        tables.append(table)
    return tables


_TABLES = _decay_tables()


@lru_cache(maxsize=1024)  # blocks and price rows come at regular intervals
def decay(elapsed: int, half_life: int) -> int:
    """2^(−elapsed / half_life) as a 64.64 number, rounded down."""
    halvings, fraction = divmod((elapsed << 64) // half_life, 1 << 64)
    factor: int = prod(map(getitem, _TABLES, fraction.to_bytes(8)))
    return factor >> 8 * _BITS - 64 + halvings


def fund(terms: Terms, state: State, price: int, time: int) -> Funded:
    """The pool at `price`, with the funding due at `time` charged."""
    reserve, a, b, last_interest, last_premium, _ = state
    xk = price_power(price, terms.mark, terms.power)
    long, short = side_values(xk, a, b, reserve)
    before = long + short

    if terms.interest_half_life and time > last_interest:
        left = decay(time - last_interest, terms.interest_half_life)
        if terms.version is Version.V2:
            new_long, new_short = side_values(xk, -(-a * left >> 64), -(-b * left >> 64), reserve)
        else:
            new_long, new_short = -(-long * left >> 64), -(-short * left >> 64)
        if new_long < long or new_short < short:
            long, short, last_interest = new_long or 1, new_short or 1, time

    elapsed = (time if terms.version is Version.V1_POL else time & ~1) - last_premium
    if terms.premium_half_life and elapsed > 0 and (paid := _premium(terms, reserve, long, short, elapsed)):
        long, short, last_premium = long - paid, short + paid, last_premium + elapsed

    interest = max(before - long - short, 0)
    fee = interest // terms.fee_rate if terms.fee_rate else 0
    return Funded(price, xk, reserve - fee, long, short, interest, fee, last_interest, last_premium)


def _premium(terms: Terms, reserve: int, long: int, short: int, elapsed: int) -> int:
    """What the long side pays the short; negative when the short side is the larger."""
    half_gap = (abs(long - short) - 1) >> 1
    if half_gap <= 0:
        return 0
    half_life = -(-(terms.premium_half_life >> 1) * reserve // (long + short))
    paid = half_gap + (-half_gap * decay(elapsed, half_life) >> 64)
    return paid if long > short else -paid


def swap_price(terms: Terms, snapshot: Snapshot, adding: bool) -> int:
    """Which of TWAP and spot the pool uses for an add, or for a removal."""
    _, state, low, high, _ = snapshot
    if low == high:
        return low
    if low > high:
        low, high = high, low
    long, short = _unfunded(terms, state, low)
    if terms.version is Version.V1_ARB:
        return high if adding == (short > long) else low
    return high if sum(_unfunded(terms, state, high)) < long + short else low


def _unfunded(terms: Terms, state: State, price: int) -> tuple[int, int]:
    return side_values(price_power(price, terms.mark, terms.power), state.a, state.b, state.reserve)


def fund_for_swap(terms: Terms, snapshot: Snapshot, adding: bool) -> Funded:
    """What the pool would hand to the helper of an add, or of a removal."""
    return fund(terms, snapshot.state, swap_price(terms, snapshot, adding), snapshot.time)
