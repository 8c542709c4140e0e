# pragma version 0.4.3
"""
@title Liquidate several Denaria accounts, then close the net position, from the account that runs this code
"""

MAX_REPORT: constant(uint256) = 2048
MAX_TAKES: constant(uint256) = 20
MAX_COINS: constant(uint256) = 16
ANY_SLIPPAGE: constant(uint256) = 10**5
MAX_BUYS: constant(uint256) = 4

interface Engine:
    def liquidate(user: address, size: uint256, report: Bytes[MAX_REPORT]): nonpayable
    def closeAndWithdraw(max_slippage: uint256, max_fee: uint256, frontend: address, report: Bytes[MAX_REPORT]): nonpayable
    def trade(
        buy: bool, size: uint256, least: uint256, guess: uint256, frontend: address, leverage: uint8,
        report: Bytes[MAX_REPORT],
    ) -> uint256: nonpayable
    def autoCloseUserPosition(user: address, frontend: address, report: Bytes[MAX_REPORT]): nonpayable
    def realizePnL(report: Bytes[MAX_REPORT]): nonpayable
    def updateFG(report: Bytes[MAX_REPORT]): nonpayable
    def userVirtualTraderPosition(user: address) -> Position: view
    def curveParameters() -> Run: view
    def ReadParameters() -> Parameters: view
    def getPrice() -> uint256: view

interface Vault:
    def userCollateral(user: address) -> uint256: view
    def stableCoins(index: uint256) -> address: view
    def addCollateral(amounts: DynArray[uint256, MAX_COINS]): nonpayable
    def removeCollateral(amount: uint256, report: Bytes[MAX_REPORT]): nonpayable

# Each of these three is the part of a getter's reply that we need.
struct Position:
    stable: uint256
    asset: uint256
    stable_debt: uint256
    asset_debt: uint256
    fee: uint256
    fee_is_owed: bool

struct Run:
    shape: uint256[4]
    updated_at: uint256
    interval: uint256
    was_buy: bool
    price: uint256

struct Parameters:
    vault: Vault
    oracle: address
    min_trade: uint256

struct Take:
    user: address
    size: uint256

struct Result:
    profit: int256
    taken: uint256
    gas: uint256
    take_gas: uint256[MAX_TAKES]  # 0 for an account that the engine refused


@internal
@view
def _worth(engine: Engine, vault: Vault) -> int256:
    """
    @notice Collateral, plus earnings not yet booked to it. Only a flat account has a worth that needs no price.
    """
    held: Position = staticcall engine.userVirtualTraderPosition(self)
    assert held.asset == held.asset_debt, "position open"
    assets: uint256 = staticcall vault.userCollateral(self) + held.stable + (0 if held.fee_is_owed else held.fee)
    debts: uint256 = held.stable_debt + (held.fee if held.fee_is_owed else 0)
    return convert(assets, int256) - convert(debts, int256)


@internal
def _end_run(engine: Engine):
    """
    @notice A close that continues a run of trades is priced as its tail, and reverts if it buys.
            The smallest trade the other way ends the run. If trading is paused, the close must do without.
    """
    held: Position = staticcall engine.userVirtualTraderPosition(self)
    run: Run = staticcall engine.curveParameters()
    if run.was_buy != (held.asset < held.asset_debt) or block.timestamp > run.updated_at + run.interval:
        return
    if run.price != staticcall engine.getPrice():
        return
    size: uint256 = (staticcall engine.ReadParameters()).min_trade * 101 // 100
    if run.was_buy:
        size = size * 10**8 // run.price
    trade: Bytes[292] = abi_encode(
        not run.was_buy, size, empty(uint256), empty(uint256), empty(address), convert(1, uint8), b"",
        method_id=method_id("trade(bool,uint256,uint256,uint256,address,uint8,bytes)"),
    )
    gas_before: uint256 = msg.gas
    if not raw_call(engine.address, trade, revert_on_failure=False):
        self._require_gas_left(gas_before)


@internal
def _close(engine: Engine):
    """
    @notice In a pool with little asset left, the engine's solver buys a short back a hair short and reverts.
            Buying a little too much leaves a long, which always closes.
    """
    self._end_run(engine)
    gas_before: uint256 = msg.gas
    close: Bytes[164] = abi_encode(
        ANY_SLIPPAGE, empty(uint256), empty(address), b"",
        method_id=method_id("closeAndWithdraw(uint256,uint256,address,bytes)"),
    )
    if raw_call(engine.address, close, revert_on_failure=False):
        return
    self._require_gas_left(gas_before)
    for _: uint256 in range(MAX_BUYS):
        held: Position = staticcall engine.userVirtualTraderPosition(self)
        if held.asset >= held.asset_debt:
            break
        owed: uint256 = (held.asset_debt - held.asset) * staticcall engine.getPrice() // 10**8
        size: uint256 = max(owed * 102 // 100 + 10**18, (staticcall engine.ReadParameters()).min_trade)
        extcall engine.trade(True, size, 0, 0, empty(address), 1, b"")
    extcall engine.closeAndWithdraw(ANY_SLIPPAGE, 0, empty(address), b"")


@internal
@view
def _require_gas_left(gas_before: uint256):
    # Else a low gas limit, as an estimate tries, would pass for a refusal. Each nested call keeps back a 64th.
    assert msg.gas > gas_before // 8, "out of gas"


@internal
def run(engine: Engine, vault: Vault, takes: DynArray[Take, MAX_TAKES], report: Bytes[MAX_REPORT]) -> Result:
    """
    @notice An account that the engine refuses is skipped. If it refuses all, its last refusal is ours.
    """
    result: Result = empty(Result)
    result.gas = msg.gas
    worth: int256 = self._worth(engine, vault)
    done: bool = False
    refusal: Bytes[128] = b""
    for i: uint256 in range(len(takes), bound=MAX_TAKES):
        gas_before: uint256 = msg.gas
        done, refusal = raw_call(
            engine.address,
            abi_encode(
                takes[i].user, takes[i].size, report if result.taken == 0 else b"",
                method_id=method_id("liquidate(address,uint256,bytes)"),
            ),
            max_outsize=128,
            revert_on_failure=False,
        )
        if done:
            result.taken += 1
            result.take_gas[i] = gas_before - msg.gas
        else:
            self._require_gas_left(gas_before)
    if result.taken == 0:
        raw_revert(refusal)

    self._close(engine)
    result.profit = self._worth(engine, vault) - worth
    result.gas -= msg.gas
    return result
