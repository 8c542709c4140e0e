"""What a market decides: actions to take and holds, each with a reason."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

USD = 10**18  # dollar amounts are integers at this scale


class Kind(StrEnum):
    ADD_LIQUIDITY = "add_liquidity"
    REMOVE_LIQUIDITY = "remove_liquidity"
    SETTLE_FUNDING = "settle_funding"
    LIQUIDATE = "liquidate"
    UNWIND = "unwind"
    AUTO_CLOSE = "auto_close"
    REFRESH_LP = "refresh_lp"
    COLLECT = "collect"
    DEPLOY = "deploy"
    APPROVE = "approve"
    DEPOSIT = "deposit"
    WITHDRAW = "withdraw"
    SET_TERMS = "set_terms"

    # In the ledger only: they have no transaction of ours
    UNEXPLAINED_LOSS = "unexplained_loss"
    LIQUIDATED = "liquidated"
    FUNDING = "funding"
    MOVED_BY_HAND = "moved_by_hand"
    UNKNOWN = "unknown"


class Reason(StrEnum):
    """Why the keeper acts or holds. Logs, metrics and `plan` all use these words."""

    # To act
    BELOW_TARGET = "below_target"
    ABOVE_TARGET = "above_target"
    FUNDING_OVERDUE = "funding_overdue"
    SHARES_MATURED = "shares_matured"
    ALLOWANCE_LOW = "allowance_low"
    UNDER_MARGIN = "under_margin"
    POSITION_OPEN = "position_open"
    ORDER_TRIGGERED = "order_triggered"
    LP_EPOCH_BEHIND = "lp_epoch_behind"
    EARNINGS_DUE = "earnings_due"
    SETUP = "setup"
    EXIT = "exit"

    # To hold, on any market
    SYNCING = "syncing"
    READ_FAILED = "read_failed"
    HEAD_STALE = "head_stale"
    SEQUENCER_DOWN = "sequencer_down"
    PRICE_STALE = "price_stale"
    PRICE_INVALID = "price_invalid"
    PAUSED = "paused"
    STANDBY = "standby"
    SETUP_NEEDED = "setup_needed"
    IN_FLIGHT = "in_flight"
    SIMULATION_REVERTED = "simulation_reverted"
    BACKING_OFF = "backing_off"
    NOT_WORTH_GAS = "not_worth_gas"
    FEE_CEILING = "fee_ceiling"
    GAS_LIMIT = "gas_limit"
    NO_GAS_MONEY = "no_gas_money"
    WALLET_EMPTY = "wallet_empty"
    SEND_FAILED = "send_failed"
    STORE_FAILED = "store_failed"
    INTERNAL_ERROR = "internal_error"

    # To hold, on a pool
    OBSERVING = "observing"
    AT_TARGET = "at_target"
    RAMPING = "ramping"
    PRICE_DEVIATION = "price_deviation"
    BUDGET_SPENT = "budget_spent"
    CUSHION = "cushion"
    NO_SHARES = "no_shares"
    NOT_MATURED = "not_matured"
    NO_HOLDING_ADDRESS = "no_holding_address"
    GIFT_LIMIT = "gift_limit"
    STOP_LOSS = "stop_loss"
    MODEL_MISMATCH = "model_mismatch"
    SHALLOW_PAIR = "shallow_pair"
    UNEXPLAINED_LOSS = "unexplained_loss"
    TOO_VOLATILE = "too_volatile"
    EXITED = "exited"

    # To hold, on a market of margin accounts
    ALL_HEALTHY = "all_healthy"
    UNPROFITABLE = "unprofitable"
    POSITION_LIMIT = "position_limit"
    MARGIN_LIMIT = "margin_limit"
    LOSS_LIMIT = "loss_limit"
    UNWIND_FIRST = "unwind_first"
    CURVE_MEMORY = "curve_memory"
    POOL_TOO_THIN = "pool_too_thin"
    MARKET_PAUSED = "market_paused"
    REPORT_NOT_ADOPTED = "report_not_adopted"


@dataclass(frozen=True, slots=True)
class Spend:
    """A draw on a wallet balance that other markets may be planning with too."""

    token: str
    amount: int
    balance: int  # the wallet's balance in the snapshot that the plan was made on


@dataclass(frozen=True, slots=True)
class Gas:
    """What a simulation found that a transaction needs."""

    units: int
    tip: int | None = None  # where the chain prices each transaction's tip (Linea)
    bid: int | None = None  # wei for each gas that the market offers as the tip, in place of the usual one
    l1_fee: int | None = None  # wei that the chain charges beside the gas (Base)

    # A price waits for many of these, and `dataclasses.replace` takes several times as long.

    def with_units(self, units: int) -> "Gas":
        return Gas(units, self.tip, self.bid, self.l1_fee)

    def with_bid(self, bid: int | None) -> "Gas":
        return Gas(self.units, self.tip, bid, self.l1_fee)


@dataclass(frozen=True, slots=True)
class Action:
    """One transaction that a market wants sent."""

    market: str
    kind: Kind
    reason: Reason
    to: str
    data: bytes
    # What it works on (accounts, or the pool). No other action of this market that shares a lock is
    # sent until this one is mined and shows in the market's snapshot.
    locks: tuple[str, ...]
    summary: str  # for people: "add 1,250.00 USDC"
    account: str | None = None
    amount: int = 0  # in base units
    # The most that its gas may cost, in dollars at the USD scale. None: send it whatever it costs.
    worth: int | None = None
    gas: Gas | None = None  # set by a market that has simulated these very bytes; else it is simulated
    deadline: int | None = None  # chain time after which a pending transaction is cancelled
    urgent: bool = False
    reduces_risk: bool = False  # still sent under a pause or a breached limit
    spend: Spend | None = None
    lacks: str | None = None  # what `keeper setup` must do first; a dry run reports it all the same
    triggered_at: float | None = None  # time.monotonic() when the price or head behind it arrived
    profit: int | None = None  # expected, in dollars at the USD scale, before gas; not journalled
    note: str = ""  # for `plan`: "the first of about 50 steps"
    details: Mapping[str, Any] = field(default_factory=dict)  # JSON; journalled for `Trader.outcome`
    # Set while its summary and details are a draft's forecast: the bytes need not wait for the true ones.
    describe: Callable[[], "Action"] | None = None

    def described(self) -> "Action":
        return self.describe() if self.describe else self


@dataclass(frozen=True, slots=True)
class Hold:
    market: str
    reason: Reason
    detail: str = ""


@dataclass(frozen=True, slots=True)
class Decision:
    """One pass of one market. Actions are sent in this order."""

    actions: tuple[Action, ...] = ()
    holds: tuple[Hold, ...] = ()


def holding(market: str, reason: Reason, detail: str = "") -> Decision:
    return Decision(holds=(Hold(market, reason, detail),))


@dataclass(frozen=True, slots=True)
class Entry:
    """One thing that a receipt shows to have happened: a row of the ledger."""

    kind: Kind
    account: str | None = None
    amount: int = 0  # in base units, from the event
    deposited: int = 0  # wallet into the market (+) or back (−), in base units
    profit: int = 0  # dollars at the USD scale, before gas
    summary: str = ""
    tallies: Mapping[str, int] = field(default_factory=dict)  # its market's counts; the ledger sums each
