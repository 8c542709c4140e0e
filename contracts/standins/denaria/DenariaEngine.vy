# pragma version 0.4.3
"""
@title A stand-in for Denaria's engine, for the devnet
"""

import closing
import funding
import ledger
import liquidation
import liquidity
import margin
import shares
import staging
import trading
import units
import views

initializes: ledger
initializes: shares
initializes: funding[ledger := ledger, shares := shares]
initializes: margin[funding := funding, ledger := ledger, shares := shares]
initializes: trading[funding := funding, ledger := ledger, margin := margin, shares := shares]
initializes: liquidity[
    funding := funding, ledger := ledger, margin := margin, shares := shares, trading := trading
]
initializes: closing[
    funding := funding, ledger := ledger, liquidity := liquidity, margin := margin, trading := trading
]
initializes: liquidation[
    closing := closing,
    ledger := ledger,
    liquidity := liquidity,
    margin := margin,
    shares := shares,
    trading := trading,
]
initializes: views[
    funding := funding, ledger := ledger, margin := margin, shares := shares, trading := trading
]
initializes: staging[funding := funding, ledger := ledger, shares := shares, trading := trading]

exports: (trading.__interface__, liquidity.__interface__, closing.__interface__)
exports: (views.__interface__, staging.__interface__)

MAX_BATCH: constant(uint256) = 100

manager: address


@deploy
def __init__(
    oracle: address, vault: address, manager: address, fee_recipient: address, parameters: ledger.Parameters
):
    ledger.admin = msg.sender
    ledger.oracle = ledger.Oracle(oracle)
    ledger.vault = ledger.Vault(vault)
    ledger.fee_recipient = fee_recipient
    ledger.parameters = parameters
    ledger.funded_at = block.timestamp
    shares.reset(0)
    self.manager = manager


@external
def updateFG(report: Bytes[units.MAX_REPORT]):
    funding.advance(report)


@external
def liquidate(user: address, size: uint256, report: Bytes[units.MAX_REPORT]):
    liquidation.liquidate(msg.sender, user, size, funding.advance(report))


@external
def batchLiquidateFor(
    liquidator: address,
    users: DynArray[address, 2 * MAX_BATCH],
    sizes: DynArray[uint256, 2 * MAX_BATCH],
    report: Bytes[units.MAX_REPORT],
):
    assert msg.sender == self.manager, "F"
    assert len(users) == len(sizes), "BL1"
    assert len(users) <= MAX_BATCH, "BL2"
    price: uint256 = funding.advance(report)
    seen: DynArray[address, MAX_BATCH] = []
    for user: address in users:
        assert user not in seen, "BL3"
        liquidation.liquidate(liquidator, user, sizes[len(seen)], price)
        seen.append(user)
