"""Denaria's engine, vault and oracle, and our own contracts for them.

Of the engine, only what both the Solidity and the deployed Stylus version have, but for `TRADING_PAUSED`.
"""

from importlib.resources import files

from contracts_abi.codec import Event, Function


def _words(count: int) -> str:
    return ",".join(["uint256"] * count)


_SIGNED = "uint256,bool"

# The engine
MMR = Function("MMR()", "uint256")
LAST_OPERATION = Function("lastOperationTimestamp()", "uint256")
POOL_STABLE = Function("globalLiquidityStable()", "uint256")
POOL_ASSET = Function("globalLiquidityAsset()", "uint256")
READ_FEES = Function("ReadFees()", f"{_words(9)},{_SIGNED}")
READ_PARAMETERS = Function(
    "ReadParameters()", f"address,address,{_words(5)},bytes32,{_SIGNED},{_words(4)},{_SIGNED}"
)
CURVE_PARAMETERS = Function("curveParameters()", f"{_words(6)},bool,uint256")
TRADING_PAUSED = Function("tradingPaused()", "bool")
POSITION = Function("userVirtualTraderPosition(address)", f"{_words(4)},{_SIGNED},{_SIGNED}")
LIQUIDITY_POSITION = Function("liquidityPosition(address)", _words(4))
LP_BALANCE = Function("getLpLiquidityBalance(address)", _words(2))
LP_EPOCH = Function("getLpLiquidityEpoch(address)", "uint256")
FUNDING_FEE = Function("_computeFundingFee(address,uint256,bool)", _SIGNED)
AUTO_CLOSE_ORDER = Function("autoCloseUsersData(address)", f"bool,{_words(4)}")

LIQUIDATE = Function("liquidate(address,uint256,bytes)")
CLOSE = Function("closeAndWithdraw(uint256,uint256,address,bytes)")
TRADE = Function("trade(bool,uint256,uint256,uint256,address,uint8,bytes)")
REALIZE_PNL = Function("realizePnL(bytes)")
UPDATE_FUNDING = Function("updateFG(bytes)")
UPDATE_LP_SNAPSHOT = Function("updateLpSnapshot(address,bytes)")
AUTO_CLOSE = Function("autoCloseUserPosition(address,address,bytes)")

EXECUTED_TRADE = Event(f"ExecutedTrade(address indexed,bool,{_words(4)})")
CLOSED_POSITION = Event(f"ClosedPosition(address indexed,{_SIGNED})")
REALIZED_PNL = Event(f"RealizedPnL(address indexed,{_SIGNED})")
LIQUIDITY_MOVED = Event(f"LiquidityMoved(address indexed,{_words(3)},bool)")
TOGGLED_AUTO_CLOSE = Event(f"ToggledAutoClose(address indexed,{_words(4)})")
LIQUIDATED_USER = Event(f"LiquidatedUser(address indexed,address,{_words(4)},int256,bool)")

# The vault
USER_COLLATERAL = Function("userCollateral(address)", "uint256")
TOTAL_COLLATERAL = Function("totalCollateral()", "uint256")
COIN_SHARE = Function("totalCollateralRatio(address)", "uint256")
STABLECOIN = Function("stableCoins(uint256)", f"address,{_words(3)}")
ADD_COLLATERAL = Function("addCollateral(uint256[])")
REMOVE_COLLATERAL = Function("removeCollateral(uint256,bytes)")
BLOCKED_REMOVAL = Event("BlockedCollateralRemoval(address,address,uint256)")

# The oracle
FEED_ID = Function("feedId()", "bytes32")
MAX_REPORT_AGE = Function("maxTimeDelta()", "uint256")
LAST_PRICE = Function("lastDecodedPrice()", "int256")
LAST_VALID_FROM = Function("lastDecodedValidFromTimestamp()", "uint256")
LAST_EXPIRES_AT = Function("lastDecodedExpiresAt()", "uint256")

# DenariaExecutor and DenariaProbe
MAX_TAKES = 20
_RESULT = f"int256,{_words(2 + MAX_TAKES)}"
EXECUTOR_LIQUIDATE = Function("liquidate((address,uint256)[],int256,bytes)", _RESULT)
MAX_BITES = 256
THEN_CLOSE, STAYS_SOLVENT = 1, 2  # a bite's flags
NO_LIMIT = 2**256 - 1  # on how far a batch lowers the insurance fund
_BITES, _OUTCOME = "(address,uint256,uint256)[]", "(int256,uint256,uint256,uint256[])"
EXECUTOR_TAKE = Function(f"take({_BITES},int256,uint256,bytes)", _OUTCOME)
EXECUTOR_RELEASE = Function("release(bytes)")
EXECUTOR_IS_RELEASED = Function("is_released()", "bool")
EXECUTOR_VERSION = Function("VERSION()", "uint256")  # the first release has none of these four
EXECUTOR_AUTO_CLOSE = Function("auto_close(address,address,bytes)")
EXECUTOR_COLLECT = Function("collect(bytes)")
EXECUTOR_DEPOSIT = Function("deposit(uint256[])")
EXECUTOR_WITHDRAW = Function("withdraw(uint256,address[],bytes)")
EXECUTOR_ENGINE = Function("engine()", "address")
EXECUTOR_OPERATOR = Function("operator()", "address")
EXECUTOR_OWNER = Function("owner()", "address")
DAILY_LOSS = Function("daily_loss()", "uint256")
SET_DAILY_LOSS = Function("set_daily_loss(uint256)")
LOSS_ROOM = Function("loss_room()", "uint256")
REHEARSE = Function("rehearse(address,address,(address,uint256)[],bytes)", _RESULT)
REHEARSE_BITES = Function(f"rehearse_bites(address,address,{_BITES},uint256,bool,bytes)", _OUTCOME)
PRICE_WITH = Function("price_with(address,bytes)", "uint256")
TRY_DEPOSIT = Function("try_deposit(address,uint256[])")


def first_executor_bytecode() -> bytes:
    """DenariaExecutor as release 0.1.0 deployed it. The addresses of those executors follow from it."""
    return bytes.fromhex((files("contracts_abi") / "released" / "DenariaExecutor.hex").read_text())
