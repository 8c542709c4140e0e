# pragma version 0.4.3
# pragma evm-version paris
"""
@title The helper that a Derion pool asks for its next state, when the keeper adds, removes or pokes
@notice A pool checks neither a deadline nor what a swap is worth, so this does. It has no storage, no owner
        and no funds, and the pool calls it read-only.
"""

import derion_curve as curve
import derion_order as orders

struct Config:  # the first words of a pool's
    fetcher: address
    oracle: uint256
    reserve_token: address
    power: uint256
    mark: uint256

struct Funded:
    xk: uint256
    reserve: uint256
    long: uint256
    short: uint256

struct State:
    reserve: uint256
    a: uint256
    b: uint256

interface Pool:
    def loadConfig() -> Config: view

interface Fetcher:
    def fetch(oracle: uint256) -> (uint256, uint256): view

interface Shares:
    def totalSupply(id: uint256) -> uint256: view

REVISION: public(constant(uint256)) = 2
LOCKED_SHARES: constant(uint256) = 1000  # a pool never redeems its last ones


@external
@view
def swapToState(pool: Funded, payload: Bytes[256]) -> State:
    order: orders.Order = abi_decode(payload, orders.Order)
    assert block.timestamp <= order.deadline, "Guard: DEADLINE"
    assert order.min_xk <= pool.xk and pool.xk <= order.max_xk, "Guard: PRICE"
    assert order.min_reserve <= pool.reserve and pool.reserve <= order.max_reserve, "Guard: RESERVE"

    kept: State = self._state(pool, pool.reserve)
    if order.change == 0:
        return kept

    supply: uint256 = staticcall Shares(orders.token(order)).totalSupply(orders.share_id(msg.sender))
    amount: uint256 = 0
    target: State = kept
    if order.change > 0:
        amount = convert(order.change, uint256)
        target.reserve += amount
    else:
        amount = self._redeemable(pool, supply, order.shares)
        if order.change != orders.EVERYTHING:
            amount = min(amount, convert(-order.change, uint256))
        target.reserve -= amount
    if not orders.keeps_curve(order):
        target = self._state(pool, target.reserve)

    allowed: uint256 = amount * orders.max_loss(order) // orders.PPM
    if order.change == orders.EVERYTHING:  # the last of a stake may be small beside the rounding
        allowed += 2 * self._dust(pool.xk) + (pool.reserve - pool.long - pool.short) // supply
    assert self._loss(pool, supply, kept, target) <= allowed, "Guard: FILL"
    return target


@internal
@view
def _loss(pool: Funded, supply: uint256, kept: State, target: State) -> uint256:
    """
    @notice What the swap costs its sender at the TWAP.
    @dev That is linear in the sender's part of side C, so the worst case is none of it or all of it.
    """
    liquidity: uint256 = pool.reserve - pool.long - pool.short
    left: uint256 = self._liquidity(pool.xk, target)
    xk: uint256 = self._twap_power()
    before: uint256 = liquidity if xk == pool.xk else self._liquidity(xk, kept)
    after: uint256 = self._liquidity(xk, target)

    if target.reserve > pool.reserve:
        minted: uint256 = curve.mul_div(supply, self._excess(left, liquidity), liquidity)
        gained: uint256 = min(curve.mul_div(after, minted, supply + minted), self._excess(after, before))
        return self._excess(target.reserve - pool.reserve, gained)
    burned: uint256 = curve.mul_div_up(supply, liquidity - left, liquidity)
    given: uint256 = max(curve.mul_div(before, burned, supply), self._excess(before, after))
    return self._excess(given, pool.reserve - target.reserve)


@internal
@view
def _twap_power() -> uint256:
    config: Config = staticcall Pool(msg.sender).loadConfig()
    fetcher: address = msg.sender if config.fetcher == empty(address) else config.fetcher
    twap: uint256 = (staticcall Fetcher(fetcher).fetch(config.oracle))[0]
    assert twap != 0, "Guard: PRICE"
    return curve.price_power(twap, config.mark, config.power)


@internal
@pure
def _state(pool: Funded, reserve: uint256) -> State:
    """
    @notice The state with this reserve in which both sides keep their value.
    """
    return State(
        reserve=reserve,
        a=curve.least_coefficient(pool.xk, pool.long, reserve),
        b=curve.least_coefficient(max_value(uint256) // pool.xk, pool.short, reserve),
    )


@internal
@pure
def _liquidity(xk: uint256, state: State) -> uint256:
    sides: uint256[2] = curve.side_values(xk, state.a, state.b, state.reserve)
    return self._excess(state.reserve, sides[0] + sides[1])


@internal
@pure
def _redeemable(pool: Funded, supply: uint256, shares: uint256) -> uint256:
    """
    @dev Rounding the coefficients up costs the caller shares too, so room is left for that.
    """
    stake: uint256 = curve.mul_div(min(shares, self._excess(supply, LOCKED_SHARES)), curve.Q, supply)
    return self._excess(curve.mul_div(pool.reserve - pool.long - pool.short, stake, curve.Q), self._dust(pool.xk))


@internal
@pure
def _dust(xk: uint256) -> uint256:
    return xk // curve.Q + curve.Q // xk + 4


@internal
@pure
def _excess(x: uint256, y: uint256) -> uint256:
    return x - min(x, y)
