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


@internal
@pure
def price_power(price: uint256, mark: uint256, power: uint256) -> uint256:
    low: uint256 = min(price, mark)
    high: uint256 = max(price, mark)
    base: uint256 = self.mul_div(low, Q, high)
    result: uint256 = Q
    for bit: uint256 in range(16):
        if power >> bit == 0:
            break
        if (power >> bit) & 1 == 1:
            result = self.mul_div(result, base, Q)
        base = self.mul_div(base, base, Q)
    if result == 0:
        result = Q
        for _: uint256 in range(power, bound=65536):
            smaller: uint256 = self.mul_div(result, low, high)
            if smaller == 0:
                break
            result = smaller
    return max_value(uint256) // result if price > mark else result


@internal
@pure
def side_value(x: uint256, coefficient: uint256, reserve: uint256) -> uint256:
    worth: uint256 = self.mul_div(coefficient, x, Q)
    if worth <= reserve >> 1:
        return worth
    return reserve - self.mul_div_up(reserve, reserve, self.mul_div(coefficient, x, Q >> 2))


@internal
@pure
def side_values(xk: uint256, a: uint256, b: uint256, reserve: uint256) -> uint256[2]:
    return [self.side_value(xk, a, reserve), self.side_value(max_value(uint256) // xk, b, reserve)]
