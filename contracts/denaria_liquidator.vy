# pragma version 0.4.3
"""
@title Liquidate Denaria accounts bite by bite, and close the position, from the account that runs this code
"""

MAX_REPORT: constant(uint256) = 2048
MAX_BITES: constant(uint256) = 256  # more than the gas of one transaction pays for
MAX_TAKES: constant(uint256) = 20
MAX_COINS: constant(uint256) = 16
ANY_SLIPPAGE: constant(uint256) = 10**5
MAX_BUYS: constant(uint256) = 4
PPM: constant(uint256) = 10**6
PRICE_UNIT: constant(uint256) = 10**8
NO_LIMIT: constant(uint256) = max_value(uint256)
GAS_BITS: constant(uint256) = 32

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
    def totalCollateral() -> uint256: view
    def stableCoins(index: uint256) -> address: view
    def addCollateral(amounts: DynArray[uint256, MAX_COINS]): nonpayable
    def removeCollateral(amount: uint256, report: Bytes[MAX_REPORT]): nonpayable

# Each of the first three is the part of a getter's reply that we need.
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
    others: uint256[5]
    insurance: uint256
    insurance_is_positive: bool

struct Margin:
    ratio: uint256
    stable: uint256
    asset: uint256
    stable_debt: uint256
    asset_debt: uint256
    pool_stable_debt: uint256
    pool_asset_debt: uint256
    pool_stable: uint256
    pool_asset: uint256
    max_lp_leverage: uint256
    mmr: uint256

flag After:
    CLOSE  # close our position
    SOLVENT  # revert if the bite has left a solvent account open and under water

struct Bite:
    user: address
    size: uint256  # at most
    after: After

struct Outcome:
    profit: int256
    taken: uint256
    gas: uint256
    bites: DynArray[uint256, MAX_BITES]  # the size taken, shifted left by GAS_BITS, and its gas; 0 if skipped

# These two are the form of the first release, which its callers still use.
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
def worth(engine: Engine, vault: Vault) -> int256:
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
        size = size * PRICE_UNIT // run.price
    trade: Bytes[292] = abi_encode(
        not run.was_buy, size, empty(uint256), empty(uint256), empty(address), convert(1, uint8), b"",
        method_id=method_id("trade(bool,uint256,uint256,uint256,address,uint8,bytes)"),
    )
    gas_before: uint256 = msg.gas
    if not raw_call(engine.address, trade, revert_on_failure=False):
        self.require_gas_left(gas_before)


@internal
def _close(engine: Engine, is_plain: bool):
    """
    @notice In a pool with little asset left, the engine's solver buys a short back a hair short and reverts.
            Buying a little too much leaves a long, which always closes.
    @param is_plain Do as a plain account does, none of whose transactions may leave it a larger position.
    """
    if not is_plain:
        self._end_run(engine)
    gas_before: uint256 = msg.gas
    close: Bytes[164] = abi_encode(
        ANY_SLIPPAGE, empty(uint256), empty(address), b"",
        method_id=method_id("closeAndWithdraw(uint256,uint256,address,bytes)"),
    )
    if raw_call(engine.address, close, revert_on_failure=False):
        return
    self.require_gas_left(gas_before)
    for _: uint256 in range(MAX_BUYS):
        held: Position = staticcall engine.userVirtualTraderPosition(self)
        if held.asset >= held.asset_debt:
            break
        owed: uint256 = (held.asset_debt - held.asset) * staticcall engine.getPrice() // PRICE_UNIT
        size: uint256 = max(owed * 102 // 100 + 10**18, (staticcall engine.ReadParameters()).min_trade)
        assert not is_plain or size < 2 * owed, "C0"
        extcall engine.trade(True, size, 0, 0, empty(address), 1, b"")
    extcall engine.closeAndWithdraw(ANY_SLIPPAGE, 0, empty(address), b"")


@internal
@view
def require_gas_left(gas_before: uint256):
    # Else a low gas limit, as an estimate tries, would pass for a refusal. Each nested call keeps back a 64th.
    assert msg.gas > gas_before // 8, "out of gas"


@internal
@view
def _margin(engine: Engine, vault: Vault, user: address, price: uint256) -> Margin:
    """
    @notice All zeros if the engine cannot value the account, which must not cost us the others.
    """
    question: Bytes[100] = abi_encode(
        user, price, staticcall vault.userCollateral(user),
        method_id=method_id("marginCheckData(address,uint256,uint256)"),
    )
    gas_before: uint256 = msg.gas
    answered: bool = False
    reply: Bytes[352] = b""
    answered, reply = raw_call(
        engine.address, question, max_outsize=352, is_static_call=True, revert_on_failure=False
    )
    if answered:
        return abi_decode(reply, Margin)
    self.require_gas_left(gas_before)
    return empty(Margin)


@internal
@pure
def _exposure(of: Margin) -> int256:
    return convert(of.asset + of.pool_asset, int256) - convert(of.asset_debt + of.pool_asset_debt, int256)


@internal
@pure
def _allowed(of: Margin, whole: uint256) -> uint256:
    if of.ratio > of.mmr or whole == 0:
        return 0
    return whole if of.ratio <= of.mmr // 2 else ((PPM // 2 + 1) * whole - 1) // PPM


@internal
def _try(engine: Engine, user: address, size: uint256) -> (bool, Bytes[128]):
    gas_before: uint256 = msg.gas
    done: bool = False
    refusal: Bytes[128] = b""
    done, refusal = raw_call(
        engine.address,
        abi_encode(user, size, b"", method_id=method_id("liquidate(address,uint256,bytes)")),
        max_outsize=128,
        revert_on_failure=False,
    )
    if not done:
        self.require_gas_left(gas_before)
    return done, refusal


@internal
def _bite(
    engine: Engine, vault: Vault, bite: Bite, price: uint256, funds: uint256, held: int256
) -> (int256, Bytes[128]):
    """
    @notice Take as much of the bite as the engine allows now.
    @param funds Our margin, which must also bear `held`, the position that we have taken so far.
    @return What our position has changed by; or 0, and the reason as revert data.
    """
    before: Margin = self._margin(engine, vault, bite.user, price)
    exposure: int256 = self._exposure(before)
    whole: uint256 = convert(abs(exposure), uint256)
    size: uint256 = min(bite.size, self._allowed(before, whole))
    if size == 0:
        return 0, abi_encode("LQ1", method_id=method_id("Error(string)"))

    side: int256 = 1 if exposure > 0 else -1
    # A twentieth over the least margin, since the engine refuses a liquidator that ends at it.
    bearable: uint256 = funds * PPM // (before.mmr * 21 // 20) * PRICE_UNIT // price
    size = min(size, convert(max(convert(bearable, int256) - side * held, 0), uint256))
    if size == 0:
        return 0, abi_encode("LQ2", method_id=method_id("Error(string)"))

    done: bool = False
    refusal: Bytes[128] = b""
    done, refusal = self._try(engine, bite.user, size)
    if not done and size == whole and size > 1:
        # The Stylus engine may refuse the vault's payout that ends a full liquidation. This has none.
        size -= 1
        done, refusal = self._try(engine, bite.user, size)
    if not done:
        return 0, refusal
    if After.SOLVENT in bite.after and before.ratio != 0 and size + 1 < whole:
        assert (self._margin(engine, vault, bite.user, price)).ratio != 0, "bad debt"
    return side * convert(size, int256), b""


@internal
@view
def _insurance(engine: Engine) -> int256:
    parameters: Parameters = staticcall engine.ReadParameters()
    return convert(parameters.insurance, int256) * (1 if parameters.insurance_is_positive else -1)


@internal
def run(
    engine: Engine,
    vault: Vault,
    bites: DynArray[Bite, MAX_BITES],
    fund_room: uint256,
    report: Bytes[MAX_REPORT],
    is_plain: bool,
) -> Outcome:
    """
    @notice A bite that the engine refuses is skipped. If it refuses all, its last refusal is ours.
    @param fund_room How far the batch may lower the insurance fund.
    """
    gas_at_start: uint256 = msg.gas
    at_start: int256 = self.worth(engine, vault)
    if len(report) != 0:
        extcall engine.updateFG(report)
    price: uint256 = staticcall engine.getPrice()
    funds: uint256 = convert(max(at_start, 0), uint256)
    insurance: int256 = 0 if fund_room == NO_LIMIT else self._insurance(engine)

    outcome: Outcome = empty(Outcome)
    held: int256 = 0
    is_open: bool = False
    change: int256 = 0
    refusal: Bytes[128] = b""
    for bite: Bite in bites:
        # The first pays for the report and the price, as a transaction of its own would.
        gas_before: uint256 = msg.gas if len(outcome.bites) != 0 else gas_at_start
        change, refusal = self._bite(engine, vault, bite, price, funds, held)
        if change == 0:
            outcome.bites.append(0)
        else:
            outcome.bites.append(convert(abs(change), uint256) << GAS_BITS | (gas_before - msg.gas))
            outcome.taken += 1
            held += change
            is_open = True
        if is_open and (After.CLOSE in bite.after or len(outcome.bites) == len(bites)):
            self._close(engine, is_plain)
            outcome.profit = self.worth(engine, vault) - at_start
            funds = convert(max(at_start + outcome.profit, 0), uint256)
            held = 0
            is_open = False
    if outcome.taken == 0:
        raw_revert(refusal)
    if fund_room != NO_LIMIT:
        assert insurance - self._insurance(engine) <= convert(fund_room, int256), "bad debt"
    outcome.gas = gas_at_start - msg.gas
    return outcome


@internal
def run_takes(engine: Engine, vault: Vault, takes: DynArray[Take, MAX_TAKES], report: Bytes[MAX_REPORT]) -> Result:
    bites: DynArray[Bite, MAX_BITES] = []
    for take: Take in takes:
        bites.append(Bite(user=take.user, size=take.size, after=empty(After)))
    outcome: Outcome = self.run(engine, vault, bites, NO_LIMIT, report, False)
    gas: uint256[MAX_TAKES] = empty(uint256[MAX_TAKES])
    for i: uint256 in range(len(takes), bound=MAX_TAKES):
        gas[i] = outcome.bites[i] % (1 << GAS_BITS)
    return Result(profit=outcome.profit, taken=outcome.taken, gas=outcome.gas, take_gas=gas)
