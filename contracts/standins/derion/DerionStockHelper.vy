# pragma version 0.4.3
"""
@title The protocol's own helper, for side C only, for the devnet
"""

import derion_curve as curve
import pool_types as types

interface Shares:
    def totalSupply(id: uint256) -> uint256: view

TOKEN: immutable(Shares)


@deploy
def __init__(token: Shares):
    TOKEN = token


@external
@view
def swapToState(pool: types.Funded, payload: Bytes[96]) -> types.State:
    """
    @param payload (sideIn, sideOut, amount): reserve for an add, shares for a removal.
    """
    amount: uint256 = extract32(payload, 64, output_type=uint256)
    reserve: uint256 = pool.reserve
    if extract32(payload, 0, output_type=uint256) == types.SIDE_R:
        reserve += amount
    else:
        liquidity: uint256 = pool.reserve - pool.long - pool.short
        supply: uint256 = staticcall TOKEN.totalSupply(types.share_id(msg.sender, types.SIDE_C))
        reserve -= curve.mul_div(liquidity - convert(liquidity > 1, uint256), types.minus(amount, 1), supply)
    return types.State(
        reserve=reserve,
        a=self._coefficient(pool.xk, pool.long, reserve),
        b=self._coefficient(max_value(uint256) // pool.xk, pool.short, reserve),
    )


@internal
@pure
def _coefficient(x: uint256, worth: uint256, reserve: uint256) -> uint256:
    if worth <= reserve >> 1:
        return curve.least_coefficient(x, worth, reserve)
    return curve.mul_div_up(reserve, reserve, curve.mul_div(types.minus(reserve, worth), x, curve.Q >> 2))
