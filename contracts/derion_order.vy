# pragma version 0.4.3
"""
@title What the keeper asks of the fill guard
"""

struct Order:
    change: int256  # to R: an add, a removal, EVERYTHING or, at 0, a poke
    fill: uint256  # see `pack`
    shares: uint256  # the most that a removal may burn
    deadline: uint256
    min_xk: uint256
    max_xk: uint256
    min_reserve: uint256
    max_reserve: uint256

EVERYTHING: constant(int256) = min_value(int256)  # redeem `shares`, whatever they are worth
PPM: constant(uint256) = 10**6


@internal
@pure
def pack(token: address, max_loss: uint256, keep_curve: bool) -> uint256:
    """
    @param token The share token, for which a pool has no getter.
    @param max_loss What the swap may lose at the TWAP, in millionths of the tokens that it moves.
    @param keep_curve Keep the sides' coefficients rather than their values.
    """
    return convert(keep_curve, uint256) << 192 | max_loss << 160 | convert(token, uint256)


@internal
@pure
def token(order: Order) -> address:
    return convert(order.fill % 2**160, address)


@internal
@pure
def max_loss(order: Order) -> uint256:
    return (order.fill >> 160) % 2**32


@internal
@pure
def keeps_curve(order: Order) -> bool:
    return order.change > 0 and order.fill >> 192 != 0


@internal
@pure
def share_id(pool: address) -> uint256:
    return 48 << 160 | convert(pool, uint256)
