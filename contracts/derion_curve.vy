# pragma version 0.4.3
"""
@title Derion's curves, in Q128 with exact 512-bit products
"""

Q: constant(uint256) = 1 << 128


@internal
@pure
def mul_div(x: uint256, y: uint256, divisor: uint256) -> uint256:
    """
    @notice x·y / divisor, rounded down. Reverts if that needs more than 256 bits.
    """
    low: uint256 = unsafe_mul(x, y)
    folded: uint256 = uint256_mulmod(x, y, max_value(uint256))
    high: uint256 = unsafe_sub(unsafe_sub(folded, low), convert(folded < low, uint256))
    if high == 0:
        return low // divisor
    assert high < divisor

    # Less its remainder the product divides exactly, so the quotient is a modular inverse away.
    remainder: uint256 = uint256_mulmod(x, y, divisor)
    high = unsafe_sub(high, convert(remainder > low, uint256))
    low = unsafe_sub(low, remainder)
    twos: uint256 = divisor & unsafe_sub(0, divisor)
    odd: uint256 = divisor // twos
    low = low // twos | unsafe_mul(high, unsafe_add(unsafe_sub(0, twos) // twos, 1))
    inverse: uint256 = odd  # right to 3 bits; each Newton step doubles that
    for _: uint256 in range(7):
        inverse = unsafe_mul(inverse, unsafe_sub(2, unsafe_mul(odd, inverse)))
    return unsafe_mul(low, inverse)


@internal
@pure
def mul_div_up(x: uint256, y: uint256, divisor: uint256) -> uint256:
    return self.mul_div(x, y, divisor) + convert(uint256_mulmod(x, y, divisor) != 0, uint256)


@internal
@pure
def least_coefficient(x: uint256, worth: uint256, reserve: uint256) -> uint256:
    """
    @notice The smallest coefficient whose side is worth at least `worth`.
    """
    if worth <= reserve >> 1:
        return self.mul_div_up(worth, Q, x)
    return self.mul_div_up(self.mul_div_up(reserve, reserve, reserve - worth), Q >> 2, x)
