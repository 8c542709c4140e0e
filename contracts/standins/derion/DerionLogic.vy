# pragma version 0.4.3
"""
@title The logic behind a Derion pool's proxy, in any of four versions, for the devnet
@notice It swaps between the reserve and one side. Only swaps of side C are held to recordings of the real pool.
"""

from ethereum.ercs import IERC20

import derion_curve as curve
import pool_maths as maths
import pool_oracles as oracles
import pool_types as types

interface Fetcher:
    def fetch(oracle: uint256) -> (uint256, uint256): view

interface Helper:
    def swapToState(pool: types.Funded, payload: Bytes[256]) -> types.State: view

interface Shares:
    def totalSupply(id: uint256) -> uint256: view
    def maturityOf(holder: address, id: uint256) -> uint256: view
    def mint(receiver: address, id: uint256, amount: uint256, maturity: uint256): nonpayable
    def burn(holder: address, id: uint256, amount: uint256): nonpayable

flag Version:
    V1
    V1_ARB
    V1_POL
    V2

struct Param:
    side_in: uint256
    side_out: uint256
    helper: address
    payload: Bytes[256]

struct Payment:
    router: address
    payer: Bytes[32]
    recipient: address

event Position:
    payer: indexed(address)
    recipient: indexed(address)
    index: indexed(address)
    id: uint256
    amount: uint256
    maturity: uint256
    price: uint256
    valueR: uint256

MINIMUM: constant(uint256) = 1000

VERSION: immutable(Version)
TOKEN: immutable(Shares)
FEE_TO: immutable(address)
FEE_RATE: immutable(uint256)

a: uint256
b: uint256
last_interest: uint256
last_premium: uint256


@deploy
def __init__(version: Version, token: Shares, fee_to: address, fee_rate: uint256):
    VERSION = version
    TOKEN = token
    FEE_TO = fee_to
    FEE_RATE = fee_rate


@external
def initialize(state: types.State, holder: address):
    assert self.last_interest == 0, "PoolBase: ALREADY_INITIALIZED"
    config: types.Config = self._config()
    self.a = state.a
    self.b = state.b
    self.last_interest = block.timestamp
    self.last_premium = self._premium_clock()
    sides: uint256[2] = self._unfunded(config, state.reserve, self._prices(config)[0])
    maturity: uint256 = block.timestamp + config.maturity
    extcall TOKEN.mint(holder, types.share_id(self, types.SIDE_A), sides[0], maturity)
    extcall TOKEN.mint(holder, types.share_id(self, types.SIDE_B), sides[1], maturity)
    extcall TOKEN.mint(holder, types.share_id(self, types.SIDE_C), state.reserve - sides[0] - sides[1], maturity)


@external
@view
def loadConfig() -> types.Config:
    return self._config()


@external
@view
def getStates() -> (uint256, uint256, uint256, uint256, uint256):
    reserve: uint256 = staticcall IERC20(self._config().reserve_token).balanceOf(self)
    return reserve, self.a, self.b, self.last_interest, self.last_premium


@external
@view
def fetch(oracle: uint256) -> (uint256, uint256):
    return self._fetch(oracle)


@external
def swap(param: Param, payment: Payment) -> (uint256, uint256, uint256):
    sides: uint256[4] = [types.SIDE_R, types.SIDE_A, types.SIDE_B, types.SIDE_C]
    assert param.side_in != param.side_out, "PoolLogic: SAME_SIDE"
    assert param.side_in in sides, "PoolLogic: INVALID_SIDE_IN"
    assert param.side_out in sides, "PoolLogic: INVALID_SIDE_OUT"
    assert param.side_in * param.side_out == 0, "to or from the reserve only"
    adding: bool = param.side_in == types.SIDE_R
    side: uint256 = param.side_in + param.side_out

    config: types.Config = self._config()
    reserve: uint256 = staticcall IERC20(config.reserve_token).balanceOf(self)
    price: uint256 = self._choose_price(config, reserve, side, adding)
    before: types.Funded = self._fund(config, reserve, price)
    target: types.State = staticcall Helper(param.helper).swapToState(before, param.payload)
    assert target.a < 2**224, "PoolLogic: STATE1_OVERFLOW_A"
    assert target.b < 2**224, "PoolLogic: STATE1_OVERFLOW_B"
    self.a = target.a
    self.b = target.b
    values: uint256[2] = curve.side_values(before.xk, target.a, target.b, target.reserve)
    after: types.Funded = types.Funded(xk=before.xk, reserve=target.reserve, long=values[0], short=values[1])
    if adding:
        return self._add(config, side, before, after, payment.recipient, price)
    return self._remove(config, side, before, after, payment.recipient, price)


@internal
def _add(
    config: types.Config, side: uint256, before: types.Funded, after: types.Funded, recipient: address, price: uint256
) -> (uint256, uint256, uint256):
    assert after.long >= before.long and after.short >= before.short, "PoolLogic: INVALID_STATE1_R"
    paid: uint256 = types.minus(after.reserve, before.reserve)
    assert types.worth(after, types.SIDE_C) >= MINIMUM, "PoolLogic: MINIMUM_RESERVE_C"
    gain: uint256 = types.minus(types.worth(after, side), types.worth(before, side))
    id: uint256 = types.share_id(self, side)
    minted: uint256 = curve.mul_div(staticcall TOKEN.totalSupply(id), gain, types.worth(before, side))
    if side != types.SIDE_C:
        paid = curve.mul_div_up(paid, curve.Q, config.open_rate)

    pull: Bytes[100] = abi_encode(msg.sender, self, paid, method_id=method_id("transferFrom(address,address,uint256)"))
    pulled: bool = raw_call(config.reserve_token, pull, revert_on_failure=False)
    assert pulled, "TransferHelper::transferFrom: transferFrom failed"
    maturity: uint256 = block.timestamp + config.maturity
    extcall TOKEN.mint(recipient, id, minted, maturity)
    self._announce(config, id, recipient, minted, maturity, price, paid)
    return paid, minted, price


@internal
def _remove(
    config: types.Config, side: uint256, before: types.Funded, after: types.Funded, recipient: address, price: uint256
) -> (uint256, uint256, uint256):
    assert after.reserve <= before.reserve, "PoolLogic: INVALID_STATE1_NR"
    assert after.long >= before.long or side == types.SIDE_A, "PoolLogic: INVALID_STATE1_NA"
    assert after.short >= before.short or side == types.SIDE_B, "PoolLogic: INVALID_STATE1_NB"
    loss: uint256 = types.worth(before, side) - types.worth(after, side)
    id: uint256 = types.share_id(self, side)
    supply: uint256 = staticcall TOKEN.totalSupply(id)
    burned: uint256 = curve.mul_div_up(supply, loss, types.worth(before, side))
    assert supply - burned >= MINIMUM, "PoolLogic: MINIMUM_SUPPLY"

    maturity: uint256 = staticcall TOKEN.maturityOf(msg.sender, id)
    extcall TOKEN.burn(msg.sender, id, burned)
    worth: uint256 = before.reserve - after.reserve
    out: uint256 = self._payout(config, worth, maturity)
    self._announce(config, id, empty(address), burned, maturity, price, worth)
    extcall IERC20(config.reserve_token).transfer(recipient, out, default_return_value=True)
    return burned, out, price


@internal
def _announce(
    config: types.Config, id: uint256, recipient: address, shares: uint256, maturity: uint256, price: uint256, worth: uint256
):
    log Position(
        payer=msg.sender,
        recipient=recipient,
        index=convert(convert(config.oracle, uint256) % 2**160, address),
        id=id,
        amount=shares,
        maturity=maturity,
        price=price,
        valueR=worth,
    )


@internal
@view
def _payout(config: types.Config, worth: uint256, maturity: uint256) -> uint256:
    if maturity <= block.timestamp:
        return worth
    age: uint256 = config.maturity - min(maturity - block.timestamp, config.maturity)
    if age == 0:
        return 0
    vested: uint256 = worth * age // config.maturity_vest if age < config.maturity_vest else worth
    return curve.mul_div(vested, config.maturity_rate, curve.Q)


@internal
def _fund(config: types.Config, reserve: uint256, price: uint256) -> types.Funded:
    xk: uint256 = curve.price_power(price, config.mark, config.power)
    before: uint256[2] = curve.side_values(xk, self.a, self.b, reserve)
    sides: uint256[2] = self._charge_premium(config, reserve, self._charge_interest(config, xk, reserve, before))
    fee: uint256 = 0
    if FEE_RATE > 0 and before[0] + before[1] > sides[0] + sides[1]:
        fee = (before[0] + before[1] - sides[0] - sides[1]) // FEE_RATE
    if fee > 0:
        extcall IERC20(config.reserve_token).transfer(FEE_TO, fee, default_return_value=True)
    return types.Funded(xk=xk, reserve=reserve - fee, long=sides[0], short=sides[1])


@internal
def _charge_interest(config: types.Config, xk: uint256, reserve: uint256, sides: uint256[2]) -> uint256[2]:
    if config.interest_half_life == 0 or block.timestamp <= self.last_interest:
        return sides
    left: uint256 = maths.decay(block.timestamp - self.last_interest, config.interest_half_life)
    after: uint256[2] = [maths.shrink(sides[0], left), maths.shrink(sides[1], left)]
    if VERSION == Version.V2:
        after = curve.side_values(xk, maths.shrink(self.a, left), maths.shrink(self.b, left), reserve)
    if after[0] >= sides[0] and after[1] >= sides[1]:
        return sides
    self.last_interest = block.timestamp
    return [max(after[0], 1), max(after[1], 1)]


@internal
def _charge_premium(config: types.Config, reserve: uint256, sides: uint256[2]) -> uint256[2]:
    gap: uint256 = max(sides[0], sides[1]) - min(sides[0], sides[1])
    now: uint256 = self._premium_clock()
    if config.premium_half_life == 0 or gap <= 1 or now <= self.last_premium:
        return sides
    half_life: uint256 = curve.mul_div_up(config.premium_half_life >> 1, reserve, sides[0] + sides[1])
    if half_life == 0:
        types.panic(18)
    half_gap: uint256 = (gap - 1) >> 1
    paid: uint256 = half_gap - maths.shrink(half_gap, maths.decay(now - self.last_premium, half_life))
    if paid > 0:
        self.last_premium = now
    return [sides[0] - paid, sides[1] + paid] if sides[0] > sides[1] else [sides[0] + paid, sides[1] - paid]


@internal
@view
def _premium_clock() -> uint256:
    return block.timestamp if VERSION == Version.V1_POL else block.timestamp >> 1 << 1


@internal
@view
def _choose_price(config: types.Config, reserve: uint256, side: uint256, adding: bool) -> uint256:
    prices: uint256[2] = self._prices(config)
    low: uint256 = min(prices[0], prices[1])
    high: uint256 = max(prices[0], prices[1])
    if side != types.SIDE_C:  # a trader gets the worse one
        return high if adding == (side == types.SIDE_A) else low
    at_low: uint256[2] = self._unfunded(config, reserve, low)
    if VERSION == Version.V1_ARB:
        return high if adding == (at_low[1] > at_low[0]) else low
    at_high: uint256[2] = self._unfunded(config, reserve, high)
    return high if at_high[0] + at_high[1] < at_low[0] + at_low[1] else low


@internal
@view
def _unfunded(config: types.Config, reserve: uint256, price: uint256) -> uint256[2]:
    return curve.side_values(curve.price_power(price, config.mark, config.power), self.a, self.b, reserve)


@internal
@view
def _prices(config: types.Config) -> uint256[2]:
    twap: uint256 = 0
    spot: uint256 = 0
    if config.fetcher == empty(address):
        twap, spot = self._fetch(convert(config.oracle, uint256))
    else:
        twap, spot = staticcall Fetcher(config.fetcher).fetch(convert(config.oracle, uint256))
    return [twap, spot] if spot > 0 else [config.mark, config.mark]


@internal
@view
def _fetch(oracle: uint256) -> (uint256, uint256):
    if oracles.window(oracle) > 0:
        return oracles.pair_prices(oracle)
    assert VERSION == Version.V2, "BP"
    price: uint256 = oracles.feed_price(oracle)
    return price, price


@internal
@view
def _config() -> types.Config:
    proxy: address = self  # `self.code` would be the logic's
    return abi_decode(slice(proxy.code, 54, 352), types.Config)
