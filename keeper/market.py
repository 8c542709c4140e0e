"""The contract between the daemon and a protocol: what a market is given, and what it must do."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from prometheus_client import CollectorRegistry

from keeper.actions import Action, Decision, Entry
from keeper.chain.types import Call, Head, Log, LogFilter, Receipt, Reply

if TYPE_CHECKING:
    from keeper.chain.client import Chain
    from keeper.chain.fees import GasMarket
    from keeper.sending.simulation import Simulator
    from keeper.store.checkpoints import Checkpoints
    from keeper.store.ledger import Ledger


@dataclass(frozen=True)
class Context:
    address: str  # the keeper's own
    chain: "Chain"
    simulator: "Simulator"
    gas: "GasMarket"
    ledger: "Ledger"
    checkpoints: "Checkpoints"
    registry: CollectorRegistry  # one for all markets
    wake: Callable[[str], None]  # asks for a pass of the named market now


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


class Market(Protocol):
    """One Derion pool or Denaria market.

    `observe` and `decide` run in separate tasks, so that a slow read never delays a price report.
    Neither overlaps itself. `observe` therefore changes state only after its last `await`, and
    `decide` takes what it needs before its first.
    """

    name: str

    async def open(self, head: Head) -> None:
        """Identify the contracts. Raises ConfigError, naming the setting, if they are not as configured."""

    async def sync(self, head: Head) -> None:
        """Load what is known up to `head`. May be slow; called again after a failure."""

    def calls(self) -> Sequence[Call]:
        """What to read at each block. All markets' calls go in one request."""

    def log_filters(self) -> Sequence[LogFilter]: ...

    async def observe(self, update: Update) -> None:
        """Take in a block. If it raises, the same logs come again with the next one."""

    async def decide(self, busy: frozenset[str]) -> Decision:
        """Plan on the last snapshot. `busy` has the locks of transactions that it does not show yet."""

    def committed(self, action: Action) -> None:
        """The action is in the journal and may be mined. Never called in a dry run."""

    def forget_credit(self) -> None:
        """Drop any allowance to act that time has built up: another process may have used it."""

    def outcome(self, action: Action, receipt: Receipt) -> Sequence[Entry]:
        """Read a successful receipt. After a restart the action is the journal's copy."""

    def permissions(self) -> set[tuple[str, bytes]]:
        """The (contract, calldata prefix) pairs that the daemon may sign for this market."""

    def duties(self) -> Sequence[Duty]: ...

    async def serve(self) -> None:
        """Background work for the life of the daemon, restarted if it raises. May return at once."""

    async def close(self) -> None:
        """Save what is worth keeping."""

    def status(self) -> Mapping[str, Any]:
        """JSON for `/status` and `plan`, in human units. Cheap, and callable at any time."""

    async def preview(self, price_factor: float | None) -> Decision:
        """For `plan`: one pass now, or with the price multiplied, as if the ramp had had time."""

    async def setup_steps(self) -> Sequence[Action]:
        """The one-off transactions still missing, in order. Empty once set up."""

    async def exit_steps(self) -> Decision:
        """The next transactions that close out and withdraw. Asked again until there are none."""

    async def checks(self) -> Sequence[Check]: ...
