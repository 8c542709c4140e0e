# pragma version 0.4.3
"""
@title The protocol's own helper, for the devnet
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
    @param payload (sideIn, sideOut, amount): reserve to pay in, or shares to redeem.
    """
    side_in: uint256 = extract32(payload, 0, output_type=uint256)
    side: uint256 = side_in + extract32(payload, 32, output_type=uint256)
    amount: uint256 = extract32(payload, 64, output_type=uint256)
    worth: uint256 = types.worth(pool, side)
    reserve: uint256 = pool.reserve
    if side_in == types.SIDE_R:
        reserve += amount
    else:
        supply: uint256 = staticcall TOKEN.totalSupply(types.share_id(msg.sender, side))
        reserve -= curve.mul_div(worth - convert(worth > 1, uint256), types.minus(amount, 1), supply)
    worth = worth + reserve - pool.reserve
    return types.State(
        reserve=reserve,
        a=self._coefficient(pool.xk, worth if side == types.SIDE_A else pool.long, reserve),
        b=self._coefficient(max_value(uint256) // pool.xk, worth if side == types.SIDE_B else pool.short, reserve),
    )


@internal
@pure
def _coefficient(x: uint256, worth: uint256, reserve: uint256) -> uint256:
    if worth <= reserve >> 1:
        return curve.least_coefficient(x, worth, reserve)
    return curve.mul_div_up(reserve, reserve, curve.mul_div(types.minus(reserve, worth), x, curve.Q >> 2))
