# pragma version 0.4.3
"""
@title Decay for the stand-in pool
"""

import derion_curve as curve

LN2: constant(uint256) = 117932881612756647068972071382077242199  # in Q127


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
