# pragma version 0.4.3
"""
@title The dynAMM's quotes, without fees or memory
@notice Take u and v as the value in and out over the depth of the side that pays out, k as A times that
        side's share of the pool, and e = 1 - (1 + u)(1 - v). The invariant then reads
            e (B + e)^2 = c (q - e)(1 - e)
        with c = k / (1 + u) and q = u^2 when u is known, or c = k / (1 - v) and q = v^2 when v is.
        So one solver serves every quote.
"""

import units

ONE: constant(int256) = 10**30
SHAPE_SCALE: constant(int256) = 10**8

struct Pool:
    stable: uint256
    asset: uint256
    price: uint256
    A: uint256
    B: uint256


@internal
@pure
def _solve(c: int256, q: int256, B: int256) -> int256:
    e: int256 = 0
    for _: uint256 in range(100):
        left: int256 = e * (B + e) // ONE * (B + e)
        right: int256 = c * (q - e) // ONE * (ONE - e)
        slope: int256 = ((B + e) * (B + 3 * e) + c * (ONE + q - 2 * e)) // ONE
        step: int256 = (right - left) // slope
        e += step
        if abs(step) < 10**6:
            return e
    raise "NM1"


@internal
@pure
def _counterpart(pool: Pool, buy: bool, known: int256) -> int256:
    """
    @notice Values are signed: a value paid in (plus) gives the value out, and one taken out (minus) gives
            minus the value in.
    """
    asset_side: uint256 = units.worth(pool.asset, pool.price)
    depth: int256 = convert(asset_side if buy else pool.stable, int256)
    whole: int256 = convert(asset_side + pool.stable, int256)
    k: int256 = convert(pool.A, int256) * (ONE // SHAPE_SCALE) * depth // whole
    z: int256 = known * ONE // depth
    B: int256 = convert(pool.B, int256) * (ONE // SHAPE_SCALE)
    e: int256 = self._solve(k * ONE // (ONE + z), z * z // ONE, B)
    return (z + e) * depth // (ONE + z)


@internal
@pure
def output_for(pool: Pool, buy: bool, paid: uint256) -> uint256:
    paid_value: int256 = convert(paid if buy else units.worth(paid, pool.price), int256)
    received: uint256 = units.magnitude(self._counterpart(pool, buy, paid_value))
    return units.asset_for(received, pool.price) if buy else received


@internal
@pure
def input_for(pool: Pool, buy: bool, wanted: uint256) -> uint256:
    wanted_value: int256 = convert(units.worth(wanted, pool.price) if buy else wanted, int256)
    paid: uint256 = units.magnitude(self._counterpart(pool, buy, -wanted_value))
    return paid if buy else units.asset_for(paid, pool.price)
