# pragma version 0.4.3
"""
@title The admin's controls, which the real engine lacks or keeps behind a timelock
@notice They change parameters without an event, and put the books into a given state.
"""

import curve
import funding
import ledger
import shares
import trading
import units

uses: funding
uses: ledger
uses: shares
uses: trading

struct Opening:
    user: address
    asset: int256
    stable: uint256

MAX_CROWD: constant(uint256) = 5000


@internal
@view
def _only_admin():
    assert msg.sender == ledger.admin, "not the admin"


@external
@view
def configuration() -> ledger.Parameters:
    return ledger.parameters


@external
@pure
def quote(pool: curve.Pool, buy: bool, exact_output: bool, size: uint256) -> uint256:
    return curve.input_for(pool, buy, size) if exact_output else curve.output_for(pool, buy, size)


@external
def configure(parameters: ledger.Parameters):
    self._only_admin()
    ledger.parameters = parameters


@external
def replace_oracle(oracle: ledger.Oracle):
    self._only_admin()
    ledger.oracle = oracle


@external
def pause(paused: bool):
    self._only_admin()
    trading.tradingPaused = paused


@external
def silence_reverts(silent: bool):
    self._only_admin()
    ledger.silent = silent


@external
def refuse_payouts(refuse: bool):
    self._only_admin()
    ledger.refuses_payouts = refuse


@external
def wear_epoch():
    """
    @notice Make the next LP snapshot open an epoch, as heavy volume would.
    """
    self._only_admin()
    shares.epochs[shares.current].retired = True


@external
def put_pool(
    stable: uint256, asset: uint256, exposure: int256, insurance: int256, index: int256, at: uint256
):
    self._only_admin()
    ledger.stable = stable
    ledger.asset = asset
    ledger.exposure = exposure
    ledger.insurance = insurance
    ledger.funding_index = index
    ledger.funded_at = at


@external
def put_run(run: trading.Run):
    self._only_admin()
    trading.run = run


@external
def put_usual_slippage(usual_slippage: uint256):
    self._only_admin()
    trading.usual_slippage[False] = usual_slippage
    trading.usual_slippage[True] = usual_slippage


@external
def put_position(user: address, position: ledger.Position):
    self._only_admin()
    ledger.positions[user] = position


@external
def put_stake(user: address, recorded: uint256[4], held: uint256[2], funding_due: int256):
    """
    @param recorded What `liquidityPosition` is to return.
    @param held What `getLpLiquidityBalance` is to return.
    """
    self._only_admin()
    shares.snapshot(user, held[0], held[1])
    shares.stakes[user].initial_stable = recorded[0]
    shares.stakes[user].initial_asset = recorded[1]
    shares.stakes[user].stable_debt = recorded[2]
    shares.stakes[user].asset_debt = recorded[3]
    shares.stakes[user].funding_mark += funding.due(user, ledger.funding_index) - funding_due


@external
def put_crowd(crowd: DynArray[Opening, MAX_CROWD], price: uint256):
    """
    @notice Open positions without the curve, each with the log of a trade. The pool takes the other side.
    """
    self._only_admin()
    bought: int256 = 0
    paid: int256 = 0
    for opening: Opening in crowd:
        size: uint256 = units.magnitude(opening.asset)
        ledger.positions[opening.user].funding_index = ledger.funding_index
        bought += opening.asset
        paid += units.signed(opening.stable, opening.asset > 0)
        if opening.asset > 0:
            ledger.positions[opening.user].asset = size
            ledger.positions[opening.user].stable_debt = opening.stable
            log trading.ExecutedTrade(
                user=opening.user, buy=True, size=opening.stable, returned=size, price=price, leverage=1
            )
        else:
            ledger.positions[opening.user].asset_debt = size
            ledger.positions[opening.user].stable = opening.stable
            log trading.ExecutedTrade(
                user=opening.user, buy=False, size=size, returned=opening.stable, price=price, leverage=1
            )
    ledger.exposure += bought
    trading.move_pool(paid, -bought)
