# pragma version 0.4.3
"""
@title Holds a liquidator's collateral on one Denaria market
@notice The operator is a hot key. Whatever it does, the executor ends each transaction flat, and loses no more
        in a day than the owner allows, which at first is nothing. Only the owner can take funds out.
"""

from ethereum.ercs import IERC20

import denaria_liquidator as liquidator

DAY: constant(uint256) = 86400

engine: public(immutable(liquidator.Engine))
vault: public(immutable(liquidator.Vault))
operator: public(immutable(address))
owner: public(immutable(address))

daily_loss: public(uint256)  # dollars, with 18 decimals
lost: uint256  # as of `lost_at`; it is forgiven at the rate of `daily_loss`
lost_at: uint256


@deploy
def __init__(_engine: liquidator.Engine, _operator: address, _owner: address):
    assert _owner != _operator and _owner != empty(address), "the owner must be another address"
    engine = _engine
    vault = (staticcall _engine.ReadParameters()).vault
    operator = _operator
    owner = _owner


@internal
@view
def _require_operator():
    assert msg.sender == operator or msg.sender == owner, "not the operator"


@internal
@view
def _require_owner():
    assert msg.sender == owner, "not the owner"


@internal
@view
def _loss_room() -> uint256:
    forgiven: uint256 = self.daily_loss * (block.timestamp - self.lost_at) // DAY
    return self.daily_loss - min(self.daily_loss, self.lost - min(self.lost, forgiven))


@external
@view
def loss_room() -> uint256:
    """
    @notice How much the next liquidation may lose.
    """
    return self._loss_room()


@external
def liquidate(
    takes: DynArray[liquidator.Take, liquidator.MAX_TAKES], min_profit: int256, report: Bytes[liquidator.MAX_REPORT]
) -> liquidator.Result:
    """
    @param min_profit For each account taken, so that losing one to a rival does not sink the others.
    """
    self._require_operator()
    result: liquidator.Result = liquidator.run(engine, vault, takes, report)
    assert result.profit >= min_profit * convert(result.taken, int256), "profit too low"
    if result.profit < 0:
        loss: uint256 = convert(-result.profit, uint256)
        room: uint256 = self._loss_room()
        assert loss <= room, "loss not allowed"
        self.lost = self.daily_loss - room + loss
        self.lost_at = block.timestamp
    return result


@external
def auto_close(user: address, frontend: address, report: Bytes[liquidator.MAX_REPORT]):
    """
    @notice The frontend's fee is the user's to pay. Our own trades never name a frontend.
    """
    self._require_operator()
    extcall engine.autoCloseUserPosition(user, frontend, report)


@external
def collect(report: Bytes[liquidator.MAX_REPORT]):
    """
    @notice Book the fees from auto-close orders to our collateral.
    """
    self._require_operator()
    extcall engine.realizePnL(report)


@external
def deposit(amounts: DynArray[uint256, liquidator.MAX_COINS]):
    """
    @param amounts From the caller's wallet, one for each of the vault's stablecoins.
    """
    self._require_operator()
    for i: uint256 in range(len(amounts), bound=liquidator.MAX_COINS):
        if amounts[i] != 0:
            coin: IERC20 = IERC20(staticcall vault.stableCoins(i))
            assert extcall coin.transferFrom(msg.sender, self, amounts[i], default_return_value=True)
            assert extcall coin.approve(vault.address, amounts[i], default_return_value=True)
    extcall vault.addCollateral(amounts)


@external
def withdraw(amount: uint256, coins: DynArray[IERC20, liquidator.MAX_COINS], report: Bytes[liquidator.MAX_REPORT]):
    """
    @notice Take `amount` of collateral out of the vault, then send the owner all that we hold of `coins`.
    """
    self._require_owner()
    if amount != 0:
        extcall vault.removeCollateral(amount, report)
    for coin: IERC20 in coins:
        held: uint256 = staticcall coin.balanceOf(self)
        if held != 0:
            assert extcall coin.transfer(owner, held, default_return_value=True)


@external
def set_daily_loss(amount: uint256):
    self._require_owner()
    assert amount < 2**128, "too large"
    self.daily_loss = amount


@external
def execute(target: address, data: Bytes[4096]):
    """
    @notice Any call, for what the owner cannot foresee, such as claiming a payout that a token refused.
    """
    self._require_owner()
    raw_call(target, data)
