# pragma version 0.4.3
"""
@title Powers, side values and decay for the stand-in pool
"""

import derion_curve as curve

LN2: constant(uint256) = 117932881612756647068972071382077242199  # in Q127


@internal
@pure
def price_power(price: uint256, mark: uint256, power: uint256) -> uint256:
    low: uint256 = min(price, mark)
    high: uint256 = max(price, mark)
    base: uint256 = curve.mul_div(low, curve.Q, high)
    result: uint256 = curve.Q
    for bit: uint256 in range(16):
        if power >> bit == 0:
            break
        if (power >> bit) & 1 == 1:
            result = curve.mul_div(result, base, curve.Q)
        base = curve.mul_div(base, base, curve.Q)
    if result == 0:
        result = curve.Q
        for _: uint256 in range(power, bound=65536):
            smaller: uint256 = curve.mul_div(result, low, high)
            if smaller == 0:
                break
            result = smaller
    return max_value(uint256) // result if price > mark else result


@internal
@pure
def side_value(x: uint256, coefficient: uint256, reserve: uint256) -> uint256:
    worth: uint256 = curve.mul_div(coefficient, x, curve.Q)
    if worth <= reserve >> 1:
        return worth
    return reserve - curve.mul_div_up(reserve, reserve, curve.mul_div(coefficient, x, curve.Q >> 2))


@internal
@pure
def side_values(xk: uint256, a: uint256, b: uint256, reserve: uint256) -> uint256[2]:
    return [self.side_value(xk, a, reserve), self.side_value(max_value(uint256) // xk, b, reserve)]


@internal
@pure
def decay(elapsed: uint256, half_life: uint256) -> uint256:
    """
    @notice 2^(−elapsed / half_life) in 64.64, from the series of the exponential.
    """
    exponent: uint256 = (elapsed << 64) // half_life
    x: uint256 = (exponent % 2**64) * LN2 >> 64
    term: uint256 = 1 << 127
    growth: uint256 = term
    for n: uint256 in range(1, 40):
        term = (term * x >> 127) // n
        if term == 0:
            break
        growth += term
    return (1 << 191) // growth >> (exponent >> 64)


@internal
@pure
def shrink(amount: uint256, factor: uint256) -> uint256:
    return curve.mul_div_up(amount, factor, 1 << 64)
