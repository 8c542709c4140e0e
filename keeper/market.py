"""The contract between the daemon and a protocol: what a market is given, and what it must do."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from prometheus_client import CollectorRegistry

from keeper.actions import Action, Decision, Entry, Gas
from keeper.chain.client import Chain
from keeper.chain.fees import GasMarket
from keeper.chain.types import Call, Head, Log, LogFilter, Receipt, Reply
from keeper.profit.mark import NOTHING_HELD, Mark
from keeper.profit.scorecard import Scorecard
from keeper.sending.simulation import Simulator
from keeper.store.adjustments import Adjustments
from keeper.store.checkpoints import Checkpoints
from keeper.store.ledger import Ledger


@dataclass
class Dispatch:
    """What a market may ask of the daemon's dispatcher, which fills these in. Commands have none."""

    prepare: Callable[[Action], bool] = lambda _: False  # begin a draft of it while it is being simulated
    resting_locks: Callable[[str], frozenset[str]] = lambda _: frozenset()  # a market's, after failures


@dataclass(frozen=True)
class Context:
    address: str  # the keeper's own
    chain: Chain
    simulator: Simulator
    gas: GasMarket
    ledger: Ledger
    checkpoints: Checkpoints
    adjustments: Adjustments
    registry: CollectorRegistry  # one for all markets
    wake: Callable[[str], None]  # asks for a pass of the named market now
    resumes: Callable[[], int]  # rises with each `keeper resume`, which ends holds that wait for an operator
    dispatch: Dispatch = field(default_factory=Dispatch)


@dataclass(frozen=True, slots=True)
class Update:
    """A new block, as far as one market asked to hear of it."""

    head: Head
    replies: Sequence[Reply]  # to `calls()`, all read at `head`
    logs: Sequence[Log]  # matching `log_filters()`, since the last update that was applied
    rewound_to: int | None = None  # after a reorg: what was learnt past this block is void


@dataclass(frozen=True, slots=True)
class Duty:
    """A periodic job. It is cancelled after `timeout` seconds, and runs again all the same."""

    name: str
    every: float
    run: Callable[[], Awaitable[None]]
    timeout: float = 60
    jitter: float = 0  # each run is put off by up to this long, so that many markets' runs fall apart
    paced: bool = False  # its requests go one to a block, for the first half of its time


@dataclass(frozen=True, slots=True)
class Check:
    """One finding of `keeper doctor`. It has a `fix` when it failed."""

    name: str
    finding: str
    fix: str | None = None


class Follower(Protocol):
    """For the daemon's watcher. `observe` changes state only after its last `await`: see `Trader`."""

    async def sync(self, head: Head) -> None:
        """Load what is known up to `head`. May be slow; called again after a failure."""

    def calls(self) -> Sequence[Call]:
        """What to read at each block. All markets' calls go in one request."""

    def log_filters(self) -> Sequence[LogFilter]: ...

    async def observe(self, update: Update) -> None:
        """Take in a block. If it raises, the same logs come again with the next one."""


class Trader(Protocol):
    """For the daemon's passes, which run beside `observe` so that a slow read never delays a price."""

    permissions: set[tuple[str, bytes]]  # the (contract, calldata prefix) pairs that the key may sign

    async def decide(self, busy: frozenset[str]) -> Decision:
        """Plan on the last snapshot, taken before any `await`. `busy` has the locks that it does not show."""

    def committed(self, action: Action) -> None:
        """The action is in the journal and may be mined. Never called in a dry run."""

    def forget_credit(self) -> None:
        """Drop any allowance to act that time has built up: another process may have used it."""

    def outcome(self, action: Action, receipt: Receipt) -> Sequence[Entry]:
        """Read a successful receipt. After a restart the action is the journal's copy."""


class Operator(Protocol):
    """For the commands `plan`, `setup`, `exit` and `doctor`."""

    async def preview(self, price_factor: float | None) -> Decision:
        """One pass now, or with the price multiplied, as if the ramp had had time."""

    async def setup_steps(self) -> Sequence[Action]:
        """The one-off transactions still missing, in order. Empty once set up."""

    async def exit_steps(self) -> Decision:
        """The next transactions that close out and withdraw. Asked again until there are none."""

    async def checks(self) -> Sequence[Check]: ...


class Paper(Protocol):
    """For a dry run: it writes on its scorecard what a live keeper would have done."""

    async def observe(self, update: Update) -> None:
        """After the follower has taken in this block."""

    async def reported(self, action: Action, gas: Gas) -> None:
        """The dry run would have sent this. It comes again for as long as it is wanted."""

    def mark(self) -> Mark | None: ...


@dataclass
class Market:
    """One pool or market, as a part for each caller."""

    name: str
    follower: Follower
    trader: Trader
    operator: Operator
    status: Callable[[], Mapping[str, Any]]  # for the page: JSON in human units, cheap at any time
    duties: Sequence[Duty] = ()
    serve: Callable[[], Awaitable[None]] | None = None  # background work, restarted if it raises
    close: Callable[[], Awaitable[None]] | None = None  # saves what is worth keeping
    trouble: Callable[[], str | None] = lambda: None  # why it cannot be relied on; `/readyz` names it
    # The logs, besides its follower's, after which it must be read at once. None: it needs every block.
    wakes_on: Callable[[], Sequence[LogFilter] | None] = lambda: None
    set_exited: Callable[[bool], Awaitable[None]] | None = None  # `exit` has begun, or `setup` has ended it
    # Where its table has `owner`: the owner's calls that set it up or, given True, withdraw everything.
    owner_steps: Callable[[bool], Awaitable[Sequence[Action]]] | None = None
    mark: Callable[[], Mark | None] = lambda: NOTHING_HELD  # None while it cannot be valued
    paper: Callable[[Scorecard], Paper] | None = None  # opened by a dry run only
    takes_turns: bool = False  # nothing of it is urgent, so it lets other work run before each pass
