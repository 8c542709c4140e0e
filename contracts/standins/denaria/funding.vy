# pragma version 0.4.3
"""
@title The funding index, and what each account owes on it
"""

import ledger
import shares
import units

uses: ledger
uses: shares


@internal
@view
def step(price: uint256, since: uint256) -> int256:
    assert since <= block.timestamp, "F1"
    liquidity: uint256 = units.worth(ledger.asset, price) + ledger.stable
    if liquidity == 0:
        return 0
    at_risk: uint256 = units.worth(units.magnitude(ledger.exposure), price)
    coefficient: uint256 = at_risk * 10**23 // (ledger.parameters.funding_c * liquidity)
    rate: uint256 = coefficient * (block.timestamp - since) // ledger.parameters.funding_interval
    return units.signed(units.worth(rate, price), ledger.exposure >= 0)


@internal
@view
def due(user: address, index: int256) -> int256:
    """
    @notice The funding that the account would owe at this index, beyond what is already in its position.
    """
    debt: uint256 = ledger.positions[user].asset_debt + shares.stakes[user].asset_debt
    fixed: int256 = units.net(ledger.positions[user].asset, debt)
    owed: int256 = fixed * (index - ledger.positions[user].funding_index)
    if not shares.is_lp(user):
        return owed // units.WAD
    owed += convert(shares.holding(user)[1], int256) * (index - ledger.funding_index)
    return owed // units.WAD + shares.funding_due(user)


@internal
def advance(report: Bytes[units.MAX_REPORT]) -> uint256:
    """
    @notice How every write begins: take the report, bring the index up to now, and return the price.
    """
    if len(report) != 0:
        extcall ledger.oracle.verifyReportIfNecessary(report)
    price: uint256 = convert(staticcall ledger.oracle.getPrice(), uint256)
    if ledger.funded_at != block.timestamp:
        change: int256 = self.step(price, ledger.funded_at)
        ledger.funding_index += change
        ledger.funded_at = block.timestamp
        shares.accrue(change)
    return price


@internal
def settle(user: address):
    ledger.positions[user].funding_owed += self.due(user, ledger.funding_index)
    ledger.positions[user].funding_index = ledger.funding_index
    if shares.is_lp(user):
        shares.mark_funding(user)
