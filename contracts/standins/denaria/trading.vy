# pragma version 0.4.3
"""
@title Trades against the pool: fees, the curve's memory and the average slippage
"""

import curve
import funding
import ledger
import margin
import shares
import units

uses: funding
uses: ledger
uses: margin
uses: shares

event ExecutedTrade:
    user: indexed(address)
    buy: bool
    size: uint256
    returned: uint256
    price: uint256
    leverage: uint256

# Trades in one direction and at one price are priced as one, for a few seconds after the first.
struct Run:
    at: uint256
    buy: bool
    price: uint256
    paid_in: uint256
    paid_out: uint256

MEMORY_SECONDS: constant(uint256) = 6
MAX_LEVERAGE: constant(uint8) = 15
WAD: constant(uint256) = 10**18

tradingPaused: public(bool)
run: Run
usual_slippage: HashMap[bool, uint256]  # by direction, True for buys


@internal
@view
def continues_run(buy: bool, price: uint256) -> bool:
    return self.run.buy == buy and self.run.price == price and block.timestamp <= self.run.at + MEMORY_SECONDS


@internal
def start_run(buy: bool, price: uint256):
    self.run = Run(at=block.timestamp, buy=buy, price=price, paid_in=0, paid_out=0)


@internal
@pure
def slippage(quote: uint256, spot: uint256) -> uint256:
    return units.magnitude(units.net(quote, spot)) * WAD // max(spot, 1)


@internal
@view
def charged_share(frontend: address) -> uint256:
    """
    @notice Without a frontend, its share of the fee is waived.
    """
    return units.PPM - ledger.parameters.frontend_share if frontend == empty(address) else units.PPM


@internal
@view
def fee_on(stable: uint256) -> uint256:
    return stable * ledger.parameters.trade_fee // WAD + ledger.parameters.flat_fee


@internal
def _swap(buy: bool, amount: uint256, price: uint256) -> uint256:
    if not self.continues_run(buy, price):
        self.start_run(buy, price)
    run: Run = self.run
    start: curve.Pool = ledger.pool(buy, price)
    if buy:
        start.stable -= run.paid_in
        start.asset += run.paid_out
    else:
        start.asset -= run.paid_in
        start.stable += run.paid_out
    total: uint256 = curve.output_for(start, buy, run.paid_in + amount)
    self.run.paid_in += amount
    self.run.paid_out = total
    return total - min(total, run.paid_out)


@internal
def _share_fee(fee: uint256, frontend: address) -> uint256:
    """
    @notice Pay the frontend and the insurance fund, and return the LPs' part.
    """
    to_frontend: uint256 = fee * ledger.parameters.frontend_share // units.PPM
    to_lps: uint256 = fee * ledger.parameters.lp_share // units.PPM
    if frontend != empty(address):
        ledger.positions[frontend].stable += to_frontend
    ledger.insure(fee - to_frontend - to_lps, ledger.fee_recipient)
    return to_lps


@internal
def _note_slippage():
    """
    @notice The real engine counts only the first operation of each second, which leaves out an unwind that
            follows its liquidation. To be the same at any speed, this counts every `trade` and no close.
    """
    buy: bool = self.run.buy
    asset: uint256 = self.run.paid_out if buy else self.run.paid_in
    stable: uint256 = self.run.paid_in if buy else self.run.paid_out
    latest: uint256 = self.slippage(stable, units.worth(asset, self.run.price))
    self.usual_slippage[buy] = (9 * self.usual_slippage[buy] + latest) // 10


@internal
def move_pool(stable: int256, asset: int256):
    """
    @notice The LPs trade in proportion to their part of the side that pays out.
    """
    if asset < 0:
        shares.shift(
            shares.Pair(stable=0, asset=shares.fraction(stable, ledger.asset)),
            shares.Pair(stable=0, asset=shares.fraction(asset, ledger.asset)),
        )
    else:
        shares.shift(
            shares.Pair(stable=shares.fraction(stable, ledger.stable), asset=0),
            shares.Pair(stable=shares.fraction(asset, ledger.stable), asset=0),
        )
    ledger.stable = convert(convert(ledger.stable, int256) + stable, uint256)
    ledger.asset = convert(convert(ledger.asset, int256) + asset, uint256)


@internal
def buy(user: address, stable: uint256, frontend: address, price: uint256) -> uint256:
    fee: uint256 = min(stable, self.fee_on(stable))
    swapped: uint256 = stable - fee * self.charged_share(frontend) // units.PPM
    asset: uint256 = self._swap(True, swapped, price)
    assert asset < ledger.asset, "T5"
    ledger.spend_stable(user, stable)
    ledger.positions[user].asset += asset
    ledger.exposure += convert(asset, int256)
    self.move_pool(convert(swapped + self._share_fee(fee, frontend), int256), -convert(asset, int256))
    return asset


@internal
def sell(user: address, asset: uint256, frontend: address, price: uint256) -> uint256:
    proceeds: uint256 = self._swap(False, asset, price)
    assert proceeds < ledger.stable, "T5"
    fee: uint256 = min(proceeds, self.fee_on(proceeds))
    stable: uint256 = proceeds - fee * self.charged_share(frontend) // units.PPM
    ledger.spend_asset(user, asset)
    ledger.positions[user].stable += stable
    ledger.exposure -= convert(asset, int256)
    self.move_pool(units.net(self._share_fee(fee, frontend), proceeds), convert(asset, int256))
    return stable


@external
def trade(
    buy: bool,
    size: uint256,
    min_return: uint256,
    guess: uint256,
    frontend: address,
    leverage: uint8,
    report: Bytes[units.MAX_REPORT],
) -> uint256:
    assert not self.tradingPaused, "PAUSED"
    assert leverage <= MAX_LEVERAGE, "T0"
    price: uint256 = funding.advance(report)
    assert (size if buy else units.worth(size, price)) >= ledger.parameters.min_trade, "T2"
    funding.settle(msg.sender)
    returned: uint256 = 0
    if buy:
        returned = self.buy(msg.sender, size, frontend, price)
    else:
        returned = self.sell(msg.sender, size, frontend, price)
    self._note_slippage()
    assert returned >= min_return, "T4"
    assert margin.is_healthy(msg.sender, price), "T1"
    log ExecutedTrade(
        user=msg.sender, buy=buy, size=size, returned=returned, price=price, leverage=convert(
            leverage, uint256
        )
    )
    return returned
