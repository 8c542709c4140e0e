# pragma version 0.4.3
"""
@title Closing a position, by its owner or on its standing order, and booking profit
"""

import funding
import ledger
import liquidity
import margin
import trading
import units

uses: funding
uses: ledger
uses: liquidity
uses: margin
uses: trading

event ClosedPosition:
    user: indexed(address)
    pnl: uint256
    is_profit: bool

event RealizedPnL:
    user: indexed(address)
    pnl: uint256
    is_profit: bool

event ToggledAutoClose:
    user: indexed(address)
    profit: uint256
    loss: uint256
    max_slippage: uint256
    max_liquidity_fee: uint256

struct Order:
    on: bool
    profit: uint256
    loss: uint256
    max_slippage: uint256
    max_liquidity_fee: uint256

ANY_SLIPPAGE: constant(uint256) = 10**5
LOPSIDED: constant(uint256) = 25  # times as much stable as asset
WAD: constant(uint256) = 10**18

autoCloseUsersData: public(HashMap[address, Order])


@internal
def _buy_back(user: address, size: uint256, frontend: address, price: uint256) -> uint256:
    if size >= ledger.asset:
        assert not ledger.silent
        raise "INVL1"
    # The cost is quoted without memory, so during a run of buys it would fall short of the debt.
    assert not trading.continues_run(True, price) or trading.run.paid_in == 0, "C0"
    # With little asset left, the real engine's solver misses the debt by more than it tolerates.
    assert units.worth(ledger.asset, price) * LOPSIDED >= ledger.stable, "C0"
    quote: uint256 = ledger.cost_of_buying(size, price)
    charged: uint256 = trading.charged_share(frontend)
    flat: uint256 = ledger.parameters.flat_fee * charged // units.PPM
    return (quote + flat) * WAD // (WAD - ledger.parameters.trade_fee * charged // units.PPM)


@internal
def _flatten(user: address, max_slippage: uint256, frontend: address, price: uint256):
    exposure: int256 = margin.net_asset(user)
    size: uint256 = units.magnitude(exposure)
    if units.is_dust(size, price):
        return
    if max_slippage > ANY_SLIPPAGE:
        ledger.panic(17)
    returned: uint256 = 0
    at_spot: uint256 = 0
    if exposure > 0:
        returned = trading.sell(user, size, frontend, price)
        at_spot = units.worth(size, price)
    else:
        size = self._buy_back(user, size, frontend, price)
        returned = trading.buy(user, size, frontend, price)
        at_spot = units.asset_for(size, price)
    assert returned >= at_spot * (ANY_SLIPPAGE - max_slippage) // ANY_SLIPPAGE, "T4"
    log trading.ExecutedTrade(
        user=user, buy=exposure < 0, size=size, returned=returned, price=price, leverage=0
    )


@internal
def close(
    user: address, max_slippage: uint256, max_fee: uint256, frontend: address, price: uint256
) -> int256:
    """
    @notice Book the result to the vault, and return the collateral left, which is negative for bad debt.
    """
    funding.settle(user)
    liquidity.leave(user, max_fee, price)
    self._flatten(user, max_slippage, frontend, price)
    position: ledger.Position = ledger.positions[user]
    pnl: int256 = units.net(position.stable, position.stable_debt) - position.funding_owed
    left: int256 = convert(ledger.collateral(user), int256) + pnl
    ledger.exposure -= units.net(position.asset, position.asset_debt)
    ledger.positions[user] = empty(ledger.Position)
    if self.autoCloseUsersData[user].on:
        self._cancel_order(user, 0)
    extcall ledger.vault.book(user, pnl)
    log ClosedPosition(user=user, pnl=units.magnitude(pnl), is_profit=pnl > 0)
    return left


@internal
def _cancel_order(user: address, executed: uint256):
    self.autoCloseUsersData[user] = empty(Order)
    log ToggledAutoClose(user=user, profit=0, loss=0, max_slippage=executed, max_liquidity_fee=executed)


@external
def closeAndWithdraw(
    max_slippage: uint256, max_fee: uint256, frontend: address, report: Bytes[units.MAX_REPORT]
):
    price: uint256 = funding.advance(report)
    assert self.close(msg.sender, max_slippage, max_fee, frontend, price) > 0, "C1"


@external
def realizePnL(report: Bytes[units.MAX_REPORT]) -> (uint256, bool):
    price: uint256 = funding.advance(report)
    funding.settle(msg.sender)
    pnl: int256 = margin.checked_pnl(msg.sender, price)
    assert pnl >= 0 or units.magnitude(pnl) < ledger.collateral(msg.sender), "R1"
    if pnl >= 0:
        ledger.spend_stable(msg.sender, units.magnitude(pnl))
    else:
        ledger.repay_stable(msg.sender, units.magnitude(pnl))
    extcall ledger.vault.book(msg.sender, pnl)
    log RealizedPnL(user=msg.sender, pnl=units.magnitude(pnl), is_profit=pnl > 0)
    return units.magnitude(pnl), pnl > 0


@external
def enableAutoClose(profit: uint256, loss: uint256, max_slippage: uint256, max_fee: uint256):
    assert profit != 0 or loss != 0, "A"
    self.autoCloseUsersData[msg.sender] = Order(
        on=True, profit=profit, loss=loss, max_slippage=max_slippage, max_liquidity_fee=max_fee
    )
    log ToggledAutoClose(
        user=msg.sender, profit=profit, loss=loss, max_slippage=max_slippage, max_liquidity_fee=max_fee
    )


@external
def disableAutoClose():
    self._cancel_order(msg.sender, 0)


@external
def autoCloseUserPosition(user: address, frontend: address, report: Bytes[units.MAX_REPORT]):
    price: uint256 = funding.advance(report)
    order: Order = self.autoCloseUsersData[user]
    assert order.on, "A1"
    pnl: int256 = margin.checked_pnl(user, price)
    amount: uint256 = units.magnitude(pnl)
    if pnl >= 0:
        assert order.profit != 0 and amount >= order.profit, "A1"
    else:
        assert order.loss != 0 and amount >= order.loss and amount <= ledger.collateral(user), "A1"
    ledger.positions[user].stable_debt += ledger.parameters.auto_close_fee
    ledger.positions[msg.sender].stable += ledger.parameters.auto_close_fee
    self._cancel_order(user, 1)
    assert self.close(user, order.max_slippage, order.max_liquidity_fee, frontend, price) > 0, "C1"
