# pragma version 0.4.3
"""
@title The getters of the deployed engine. A signed number is its magnitude and a flag, true for plus.
"""

import funding
import ledger
import margin
import shares
import trading
import units

uses: funding
uses: ledger
uses: margin
uses: shares
uses: trading

TICKER: constant(bytes32) = 0x5553442d42544300000000000000000000000000000000000000000000000000  # USD-BTC


@external
@view
def MMR() -> uint256:
    return ledger.parameters.MMR


@external
@view
def lastOperationTimestamp() -> uint256:
    return ledger.funded_at


@external
@view
def globalLiquidityStable() -> uint256:
    return ledger.stable


@external
@view
def globalLiquidityAsset() -> uint256:
    return ledger.asset


@external
@view
def getPrice() -> uint256:
    return convert(staticcall ledger.oracle.getPrice(), uint256)


@external
@view
def ReadFees() -> (uint256[10], bool):
    return [
        ledger.parameters.trade_fee,
        ledger.parameters.flat_fee,
        ledger.parameters.auto_close_fee,
        ledger.parameters.liquidity_min_fee,
        ledger.parameters.liquidity_max_fee,
        ledger.parameters.liquidity_fee_k,
        ledger.parameters.discount,
        ledger.parameters.funding_c,
        ledger.parameters.funding_interval,
        units.magnitude(ledger.funding_index),
    ], ledger.funding_index >= 0


@internal
@view
def _shape() -> uint256[4]:
    return [
        ledger.parameters.sell_a, ledger.parameters.sell_b, ledger.parameters.buy_a, ledger.parameters.buy_b
    ]


@external
@view
def ReadParameters() -> (address, address, uint256[5], bytes32, uint256, bool, uint256[4], uint256, bool):
    return (
        ledger.vault.address,
        ledger.oracle.address,
        [
            ledger.parameters.min_trade,
            ledger.parameters.min_liquidity_move,
            ledger.parameters.frontend_share,
            ledger.parameters.lp_share,
            ledger.parameters.insurance_cap,
        ],
        TICKER,
        units.magnitude(ledger.insurance),
        ledger.insurance >= 0,
        self._shape(),
        units.magnitude(ledger.exposure),
        ledger.exposure >= 0,
    )


@external
@view
def curveParameters() -> (uint256[4], uint256, uint256, bool, uint256):
    return self._shape(), trading.run.at, trading.MEMORY_SECONDS, trading.run.buy, trading.run.price


@external
@view
def userVirtualTraderPosition(
    user: address
) -> (uint256, uint256, uint256, uint256, uint256, bool, uint256, bool):
    position: ledger.Position = ledger.positions[user]
    return (
        position.stable,
        position.asset,
        position.stable_debt,
        position.asset_debt,
        units.magnitude(position.funding_owed),
        position.funding_owed > 0,
        units.magnitude(position.funding_index),
        position.funding_index > 0,
    )


@external
@view
def liquidityPosition(user: address) -> (uint256, uint256, uint256, uint256):
    return (
        shares.stakes[user].initial_stable,
        shares.stakes[user].initial_asset,
        shares.stakes[user].stable_debt,
        shares.stakes[user].asset_debt,
    )


@external
@view
def getLpLiquidityBalance(user: address) -> (uint256, uint256):
    return shares.holding(user)


@external
@view
def getLpLiquidityEpoch(user: address) -> uint256:
    return shares.stakes[user].epoch


@external
@view
def _computeFundingFee(user: address, index: uint256, plus: bool) -> (uint256, bool):
    due: int256 = funding.due(user, units.signed(index, plus))
    return units.magnitude(due), due > 0


@external
@view
def computeFundingRate(price: uint256, since: uint256) -> (uint256, bool):
    return units.magnitude(funding.step(price, since)), ledger.exposure >= 0


@external
@view
def calcPnL(user: address, price: uint256) -> (uint256, bool):
    pnl: int256 = margin.checked_pnl(user, price)
    return units.magnitude(pnl), pnl > 0


@external
@view
def marginCheckData(user: address, price: uint256, collateral: uint256) -> uint256[11]:
    held: (uint256, uint256) = shares.holding(user)
    return [
        margin.ratio(user, price, collateral),
        ledger.positions[user].stable,
        ledger.positions[user].asset,
        ledger.positions[user].stable_debt,
        ledger.positions[user].asset_debt,
        shares.stakes[user].stable_debt,
        shares.stakes[user].asset_debt,
        held[0],
        held[1],
        margin.MAX_LP_LEVERAGE,
        ledger.parameters.MMR,
    ]
