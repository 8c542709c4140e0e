# pragma version 0.4.3
"""
@title What an account is worth, and its margin ratio
"""

import funding
import ledger
import shares
import units

uses: funding
uses: ledger
uses: shares

MAX_LP_LEVERAGE: constant(uint256) = 15


@internal
@view
def net_asset(user: address) -> int256:
    held: uint256 = ledger.positions[user].asset + shares.holding(user)[1]
    return units.net(held, ledger.positions[user].asset_debt + shares.stakes[user].asset_debt)


@internal
@view
def _net_stable(user: address, price: uint256) -> int256:
    held: uint256 = ledger.positions[user].stable + shares.holding(user)[0]
    debt: uint256 = ledger.positions[user].stable_debt + shares.stakes[user].stable_debt
    index: int256 = ledger.funding_index + funding.step(price, ledger.funded_at)
    return units.net(held, debt) - ledger.positions[user].funding_owed - funding.due(user, index)


@internal
@view
def ratio(user: address, price: uint256, collateral: uint256) -> uint256:
    exposure: int256 = self.net_asset(user)
    size: uint256 = units.magnitude(exposure)
    notional: uint256 = units.worth(size, price)
    equity: int256 = convert(collateral, int256) + self._net_stable(user, price)
    if not units.is_dust(size, price):
        equity += units.signed(notional, exposure > 0)
    if equity < 0:
        return 0
    return convert(equity, uint256) * units.PPM // notional if notional != 0 else units.PPM


@internal
@view
def is_healthy(user: address, price: uint256) -> bool:
    return self.ratio(user, price, ledger.collateral(user)) > ledger.parameters.MMR


@internal
@view
def pnl(user: address, price: uint256) -> int256:
    """
    @notice With the asset at the curve's quote, or at the price for a short that the pool cannot cover.
    """
    exposure: int256 = self.net_asset(user)
    size: uint256 = units.magnitude(exposure)
    quote: uint256 = 0
    if units.is_dust(size, price):
        pass
    elif exposure > 0:
        quote = ledger.proceeds_of_selling(size, price)
    elif size < ledger.asset:
        quote = ledger.cost_of_buying(size, price)
    else:
        quote = units.worth(size, price)
    return self._net_stable(user, price) + units.signed(quote, exposure > 0)


@internal
@view
def checked_pnl(user: address, price: uint256) -> int256:
    assert -self.net_asset(user) <= convert(ledger.asset, int256), "PNL1"
    return self.pnl(user, price)


@internal
@view
def is_within_lp_leverage(user: address, price: uint256, collateral: uint256) -> bool:
    borrowed: uint256 = shares.stakes[user].stable_debt + units.worth(shares.stakes[user].asset_debt, price)
    return borrowed <= collateral * MAX_LP_LEVERAGE
