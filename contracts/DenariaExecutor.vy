# pragma version 0.4.3
"""
@title Holds a liquidator's collateral on one Denaria market
@notice The operator is a hot key. Whatever it does, the executor ends each transaction flat, and loses no more
        in any 24 hours than the owner allows, which at first is nothing. Funds leave only for the owner.
"""

from ethereum.ercs import IERC20

import denaria_liquidator as liquidator

struct Loss:
    at: uint256
    total: uint256  # of this loss and all before it

VERSION: public(constant(uint256)) = 2
DAY: constant(uint256) = 86400
LEFT_IN_VAULT: constant(uint256) = 10**18  # whoever empties the vault loses the rest of their claim

engine: public(immutable(liquidator.Engine))
vault: public(immutable(liquidator.Vault))
operator: public(immutable(address))
owner: public(immutable(address))

daily_loss: public(uint256)  # dollars, with 18 decimals
losses: HashMap[uint256, Loss]  # from 1, oldest first
loss_count: uint256
is_released: public(bool)  # the owner has asked for everything, and the vault has yet to pay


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
    # Bisect for the last loss that is over a day old.
    old: uint256 = 0
    recent: uint256 = self.loss_count + 1
    for _: uint256 in range(64):
        if recent - old == 1:
            break
        middle: uint256 = (old + recent) // 2
        if self.losses[middle].at + DAY < block.timestamp:
            old = middle
        else:
            recent = middle
    lost: uint256 = self.losses[self.loss_count].total - self.losses[old].total
    return self.daily_loss - min(self.daily_loss, lost)


@internal
def _accept(profit: int256, taken: uint256, min_profit: int256):
    assert profit >= min_profit * convert(taken, int256), "profit too low"
    if profit < 0:
        loss: uint256 = convert(-profit, uint256)
        assert loss <= self._loss_room(), "loss not allowed"
        count: uint256 = self.loss_count
        self.losses[count + 1] = Loss(at=block.timestamp, total=self.losses[count].total + loss)
        self.loss_count = count + 1


@external
@view
def loss_room() -> uint256:
    """
    @notice How much the next liquidation may lose.
    """
    return self._loss_room()


@external
def take(
    bites: DynArray[liquidator.Bite, liquidator.MAX_BITES],
    min_profit: int256,
    fund_room: uint256,
    report: Bytes[liquidator.MAX_REPORT],
) -> liquidator.Outcome:
    """
    @notice It starts and ends flat and assumes nothing of the accounts, so it is safe whatever was mined before it.
    @param min_profit For each bite taken, so that losing one to a rival does not sink the others.
    """
    self._require_operator()
    outcome: liquidator.Outcome = liquidator.run(engine, vault, bites, fund_room, report, False)
    self._accept(outcome.profit, outcome.taken, min_profit)
    return outcome


@external
def liquidate(
    takes: DynArray[liquidator.Take, liquidator.MAX_TAKES], min_profit: int256, report: Bytes[liquidator.MAX_REPORT]
) -> liquidator.Result:
    """
    @notice `take` with one close, in the form of the first release.
    """
    self._require_operator()
    result: liquidator.Result = liquidator.run_takes(engine, vault, takes, report)
    self._accept(result.profit, result.taken, min_profit)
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
        self._send_to_owner(coin)


@external
def release(report: Bytes[liquidator.MAX_REPORT]):
    """
    @notice Send the owner everything, whatever it has come to by now. The vault pays only at a fresh price, which
            a multisig cannot time. So if it refuses the owner, the operator may finish this later, with a report.
    """
    assert msg.sender == owner or (msg.sender == operator and self.is_released), "not the owner"
    is_paid: bool = self._leave_vault(report)
    assert is_paid or msg.sender == owner, "the vault refuses"
    self.is_released = not is_paid or staticcall vault.userCollateral(self) != 0
    for i: uint256 in range(liquidator.MAX_COINS):
        gas_before: uint256 = msg.gas
        exists: bool = False
        coin: Bytes[32] = b""
        exists, coin = raw_call(
            vault.address,
            abi_encode(i, method_id=method_id("stableCoins(uint256)")),
            max_outsize=32,
            is_static_call=True,
            revert_on_failure=False,
        )
        if not exists:
            liquidator.require_gas_left(gas_before)
            break
        self._send_to_owner(IERC20(abi_decode(coin, address)))


@internal
def _leave_vault(report: Bytes[liquidator.MAX_REPORT]) -> bool:
    if not self._attempt(engine.address, abi_encode(report, method_id=method_id("realizePnL(bytes)"))):
        return False
    amount: uint256 = staticcall vault.userCollateral(self)
    in_vault: uint256 = staticcall vault.totalCollateral()
    if amount > in_vault:
        amount = in_vault - min(in_vault, LEFT_IN_VAULT)
    return amount == 0 or self._attempt(
        vault.address, abi_encode(amount, b"", method_id=method_id("removeCollateral(uint256,bytes)"))
    )


@internal
def _attempt(target: address, data: Bytes[liquidator.MAX_REPORT + 68]) -> bool:
    gas_before: uint256 = msg.gas
    if raw_call(target, data, revert_on_failure=False):
        return True
    liquidator.require_gas_left(gas_before)
    return False


@internal
def _send_to_owner(coin: IERC20):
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
