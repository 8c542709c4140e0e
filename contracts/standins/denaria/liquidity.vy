# pragma version 0.4.3
"""
@title Adding and removing liquidity, and the fee for unbalancing the pool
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

event LiquidityMoved:
    user: indexed(address)
    stable: uint256
    asset: uint256
    fee: uint256
    added: bool

WAD: constant(uint256) = 10**18
FEE_SCALE: constant(uint256) = 10**10


@internal
@pure
def _squared_distance(tilt: uint256) -> uint256:
    return units.magnitude(units.net(tilt, WAD)) ** 2 // WAD


@internal
@view
def _fee_rate(stable_after: uint256, asset_after: uint256, price: uint256) -> uint256:
    sides: uint256[2] = [ledger.stable, units.worth(ledger.asset, price)]
    sides_after: uint256[2] = [stable_after, units.worth(asset_after, price)]
    heavy: uint256 = 0 if sides[0] > sides[1] else 1
    if sides[1 - heavy] == 0 or sides_after[1 - heavy] == 0:
        return 0
    tilt: uint256 = sides[heavy] * WAD // sides[1 - heavy]
    tilt_after: uint256 = sides_after[heavy] * WAD // sides_after[1 - heavy]
    least: uint256 = ledger.parameters.liquidity_min_fee
    if WAD < tilt_after and tilt_after < tilt:
        return least
    k: uint256 = ledger.parameters.liquidity_fee_k * (WAD + self._squared_distance(tilt)) // FEE_SCALE
    distance: uint256 = self._squared_distance(tilt_after)
    return (least * k + ledger.parameters.liquidity_max_fee * distance) // (k + distance)


@internal
def _resize_pool(stable: uint256, asset: uint256, fee: uint256, price: uint256):
    """
    @notice Set the pool's sides, then share the fee among the LPs by the value that they hold.
    """
    ledger.stable = stable + fee
    ledger.asset = asset
    trading.start_run(trading.run.buy, price)
    if fee != 0:
        rate: int256 = shares.fraction(convert(fee, int256), stable + units.worth(asset, price))
        per_asset: int256 = rate * convert(price, int256) // convert(units.PRICE, int256)
        shares.shift(shares.Pair(stable=rate, asset=per_asset), empty(shares.Pair))


@internal
def remove(user: address, stable: uint256, asset: uint256, max_fee: uint256, price: uint256):
    """
    @notice What leaves the pool repays the LP's debts first; the event shows only the rest.
    """
    held_stable: uint256 = 0
    held_asset: uint256 = 0
    held_stable, held_asset = shares.holding(user)
    assert stable <= held_stable and asset <= held_asset, "L5"
    stable_after: uint256 = ledger.stable - min(stable, ledger.stable)
    asset_after: uint256 = ledger.asset - min(asset, ledger.asset)
    moved: uint256 = stable + units.worth(asset, price)
    fee: uint256 = moved * self._fee_rate(stable_after, asset_after, price) // FEE_SCALE
    assert max_fee == 0 or fee <= max_fee, "L6"
    shares.snapshot(user, held_stable - stable, held_asset - asset)
    self._resize_pool(stable_after, asset_after, fee, price)

    received: uint256 = stable - min(stable, fee)
    ledger.positions[user].stable_debt += fee - min(stable, fee)
    spare_stable: uint256 = received - min(received, shares.stakes[user].stable_debt)
    spare_asset: uint256 = asset - min(asset, shares.stakes[user].asset_debt)
    shares.stakes[user].stable_debt -= received - spare_stable
    shares.stakes[user].asset_debt -= asset - spare_asset
    ledger.positions[user].stable += spare_stable
    ledger.positions[user].asset += spare_asset
    ledger.exposure += convert(spare_asset, int256)
    log LiquidityMoved(user=user, stable=spare_stable, asset=spare_asset, fee=fee, added=False)


@internal
def leave(user: address, max_fee: uint256, price: uint256):
    """
    @notice Take out all of an account's liquidity, and move the debts that remain into its position.
    """
    if not shares.is_lp(user) and shares.stakes[user].stable_debt + shares.stakes[user].asset_debt == 0:
        return
    held: (uint256, uint256) = shares.holding(user)
    self.remove(user, held[0], held[1], max_fee, price)
    ledger.positions[user].stable_debt += shares.stakes[user].stable_debt
    ledger.positions[user].asset_debt += shares.stakes[user].asset_debt
    ledger.exposure -= convert(shares.stakes[user].asset_debt, int256)
    shares.stakes[user] = empty(shares.Stake)


@internal
def refresh(user: address):
    funding.settle(user)
    if shares.is_lp(user):
        held: (uint256, uint256) = shares.holding(user)
        shares.snapshot(user, held[0], held[1])


@external
def addLiquidity(stable: uint256, asset: uint256, max_fee: uint256, report: Bytes[units.MAX_REPORT]):
    price: uint256 = funding.advance(report)
    moved: uint256 = stable + units.worth(asset, price)
    assert moved >= ledger.parameters.min_liquidity_move, "L1"
    fee: uint256 = moved * self._fee_rate(ledger.stable + stable, ledger.asset + asset, price) // FEE_SCALE
    assert max_fee == 0 or fee <= max_fee, "L2"
    funding.settle(msg.sender)
    self._resize_pool(ledger.stable, ledger.asset, fee, price)

    deposited: uint256 = stable - min(stable, fee)
    ledger.stable += deposited
    ledger.asset += asset
    held: (uint256, uint256) = shares.holding(msg.sender)
    shares.snapshot(msg.sender, held[0] + deposited, held[1] + asset)
    shares.stakes[msg.sender].stable_debt += deposited + fee
    shares.stakes[msg.sender].asset_debt += asset
    assert margin.is_within_lp_leverage(msg.sender, price, ledger.collateral(msg.sender)), "L3"
    log LiquidityMoved(
        user=msg.sender, stable=held[0] + deposited, asset=held[1] + asset, fee=fee, added=True
    )


@external
def removeLiquidity(stable: uint256, asset: uint256, max_fee: uint256, report: Bytes[units.MAX_REPORT]):
    price: uint256 = funding.advance(report)
    assert stable + units.worth(asset, price) >= ledger.parameters.min_liquidity_move, "L4"
    funding.settle(msg.sender)
    self.remove(msg.sender, stable, asset, max_fee, price)


@external
def updateLpSnapshot(user: address, report: Bytes[units.MAX_REPORT]):
    funding.advance(report)
    assert shares.is_lp(user), "LS0"
    self.refresh(user)
