# pragma version 0.4.3
# pragma evm-version paris
"""
@title The helper that a Derion pool asks for its next state, when the keeper adds, removes or pokes
@notice A pool checks neither slippage nor a deadline, so this does. It has no storage, no owner and no
        funds, and the pool calls it read-only.
"""

import derion_curve as curve

struct Funded:
    xk: uint256
    reserve: uint256
    long: uint256
    short: uint256

struct Order:
    change: int256  # to R: an add, a removal or, at 0, a poke
    keep_curve: bool  # keep the sides' coefficients rather than their values
    stake: uint256  # the part of side C, in Q128, that a removal may redeem
    deadline: uint256
    min_xk: uint256
    max_xk: uint256
    min_reserve: uint256
    max_reserve: uint256

REVISION: public(constant(uint256)) = 1


@external
@view
def swapToState(pool: Funded, payload: Bytes[256]) -> (uint256, uint256, uint256):
    order: Order = abi_decode(payload, Order)
    assert block.timestamp <= order.deadline, "Guard: DEADLINE"
    assert order.min_xk <= pool.xk and pool.xk <= order.max_xk, "Guard: PRICE"
    assert order.min_reserve <= pool.reserve and pool.reserve <= order.max_reserve, "Guard: RESERVE"

    reserve: uint256 = pool.reserve
    if order.change >= 0:
        reserve += convert(order.change, uint256)
    else:
        reserve -= min(convert(-order.change, uint256), self._redeemable(pool, order.stake))

    basis: uint256 = pool.reserve if order.keep_curve else reserve
    return (
        reserve,
        curve.least_coefficient(pool.xk, pool.long, basis),
        curve.least_coefficient(max_value(uint256) // pool.xk, pool.short, basis),
    )


@internal
@pure
def _redeemable(pool: Funded, stake: uint256) -> uint256:
    """
    @dev Rounding the coefficients up costs the caller shares too, so room is left for that.
    """
    worth: uint256 = curve.mul_div(pool.reserve - pool.long - pool.short, stake, curve.Q)
    dust: uint256 = pool.xk // curve.Q + curve.Q // pool.xk + 4
    return worth - min(worth, dust)
