# pragma version 0.4.3
"""
@title Liquidation: the tiers, the discount, and the sale of the position to the liquidator
"""

import closing
import ledger
import liquidity
import margin
import shares
import trading
import units

uses: closing
uses: ledger
uses: liquidity
uses: margin
uses: shares
uses: trading

event LiquidatedUser:
    user: indexed(address)
    liquidator: address
    fraction: uint256
    fee: uint256
    notional: uint256
    price: uint256
    pnl_change: int256
    was_long: bool

FINE: constant(uint256) = 10**10
INSURANCE_CUT: constant(uint256) = 6  # one part in this many of the discount
UNUSUAL: constant(uint256) = 10  # times the usual slippage


@internal
@view
def _discount(ratio: uint256) -> uint256:
    mmr: uint256 = ledger.parameters.MMR
    half: uint256 = mmr // 2
    if ratio <= half:
        return ledger.parameters.discount * (FINE + (half - ratio) * FINE // half) // FINE
    return ledger.parameters.discount // 2 * (FINE + (mmr - ratio) * FINE // (mmr - half)) // FINE


@internal
def _free_liquidity(user: address, size: uint256, fraction: uint256, long: bool, price: uint256):
    held: (uint256, uint256) = shares.holding(user)
    asset: uint256 = held[1] * fraction // units.PPM
    if long and size > ledger.positions[user].asset:
        needed: uint256 = shares.stakes[user].asset_debt + size - ledger.positions[user].asset
        asset = min(max(asset, needed), held[1])
    liquidity.remove(user, held[0] * fraction // units.PPM, asset, 0, price)


@internal
@view
def _quote(user: address, size: uint256, long: bool, price: uint256) -> uint256:
    """
    @notice What the position trades for on the curve, or at the oracle's price where that is unreasonable.
    """
    if size == 0:
        ledger.panic(18)
    spot: uint256 = units.worth(size, price)
    quote: uint256 = 0
    if long:
        quote = ledger.proceeds_of_selling(size, price)
    elif size >= ledger.asset:
        return spot
    else:
        quote = ledger.cost_of_buying(size, price)
        if margin.pnl(user, price) - units.net(quote, spot) < -convert(ledger.collateral(user), int256):
            return spot
    return spot if trading.slippage(quote, spot) > UNUSUAL * trading.usual_slippage[not long] else quote


@internal
def _hand_over(
    user: address, liquidator: address, size: uint256, long: bool, quote: uint256, discount: uint256
):
    cut: uint256 = discount // INSURANCE_CUT * quote // units.PPM
    if long:
        paid: uint256 = (units.PPM - discount) * quote // units.PPM
        ledger.spend_asset(user, size)
        ledger.repay_stable(user, paid)
        ledger.positions[liquidator].asset += size
        ledger.spend_stable(liquidator, paid + cut)
    else:
        received: uint256 = (units.PPM + discount) * quote // units.PPM
        ledger.repay_asset(user, size)
        ledger.spend_stable(user, received)
        ledger.spend_asset(liquidator, size)
        ledger.positions[liquidator].stable += received - cut
    ledger.insure(cut, liquidator)


@internal
def liquidate(liquidator: address, user: address, size: uint256, price: uint256):
    assert user != liquidator, "LQ0"
    exposure: int256 = margin.net_asset(user)
    if exposure == 0:
        ledger.panic(18)
    long: bool = exposure > 0
    ratio: uint256 = margin.ratio(user, price, ledger.collateral(user))
    fraction: uint256 = size * units.PPM // units.magnitude(exposure)
    assert ratio <= ledger.parameters.MMR, "LQ1"
    assert fraction <= (units.PPM if ratio <= ledger.parameters.MMR // 2 else units.PPM // 2), "LQ1"
    assert not long or size <= units.magnitude(exposure), "LQ1"

    liquidity.refresh(user)
    liquidity.refresh(liquidator)
    pnl_before: int256 = margin.pnl(user, price)
    if shares.is_lp(user):
        self._free_liquidity(user, size, fraction, long, price)
    discount: uint256 = self._discount(ratio)
    self._hand_over(user, liquidator, size, long, self._quote(user, size, long, price), discount)
    assert margin.is_healthy(liquidator, price), "LQ2"
    pnl_change: int256 = margin.pnl(user, price) - pnl_before

    if fraction == units.PPM:
        ledger.insurance += min(closing.close(user, closing.ANY_SLIPPAGE, 0, liquidator, price), 0)
        assert not ledger.refuses_payouts
        extcall ledger.vault.pay_out(user)
    notional: uint256 = units.worth(size, price)
    log LiquidatedUser(
        user=user,
        liquidator=liquidator,
        fraction=fraction,
        fee=notional * discount // units.PPM,
        notional=notional,
        price=price,
        pnl_change=pnl_change,
        was_long=long,
    )
