"""One pool's passes, and what is kept from one block to the next."""

from collections.abc import Callable, Sequence

from keeper.actions import Action, Decision, Entry, Reason, holding
from keeper.chain.types import Head, Receipt
from keeper.derion.model.economics import Volatility
from keeper.derion.model.pool import Snapshot
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.credit import Credit
from keeper.derion.strategy.planner import Wallet, distrust, funding_overdue
from keeper.derion.trading.basis import Stake
from keeper.derion.trading.model_check import ModelCheck
from keeper.derion.trading.position import Position

_BLIND_AFTER = 300.0  # seconds of missed blocks, after which a gap no longer counts as seen throughout


class PoolTrader:
    def __init__(self, position: Position, model: ModelCheck, wake: Callable[[], None]) -> None:
        self.position, self.model, self._wake, self.permissions = position, model, wake, position.permissions
        self.reading: Reading | None = None
        # The last snapshot that agreed with the ledger; with a swap in flight the two may not.
        self.settled: tuple[Snapshot, Wallet] | None = None
        self.credit, self.volatility, self._poke_due = Credit(), Volatility(), False

    async def start(self, reading: Reading) -> None:
        await self.position.basis.load()
        await self.model.run(reading.head)
        self.take(reading, afresh=True)
        await self.upkeep()

    def take(self, reading: Reading, afresh: bool) -> None:
        if afresh or (self.reading and _was_blind(self.reading.head, reading.head)):
            self.credit.forget()
        self.reading, snapshot, position = reading, reading.snapshot, self.position
        if not distrust(position.policy, snapshot):
            self.volatility.record(snapshot.time, position.pool.oracle.human(snapshot.spot))

    async def decide(self, busy: frozenset[str]) -> Decision:
        reading, position = self.reading, self.position
        if reading is None:
            return holding(position.name, Reason.SYNCING)
        if self.model.mismatch:
            return holding(position.name, Reason.MODEL_MISMATCH, self.model.probe.detail)
        wallet = position.wallet(reading)
        planned = position.plan(reading, self.credit.before(reading.snapshot, bool(busy)), wallet)
        self.credit.ramp = planned.ramp
        if busy:
            return holding(
                position.name, Reason.IN_FLIGHT, "the last transaction does not show in the pool yet"
            )
        if planned.funded:
            self.settled = reading.snapshot, wallet
        if not distrust(position.policy, reading.snapshot):
            position.basis.note(reading.snapshot, Stake(wallet.shares, wallet.deposited))
        position.basis.stopped |= planned.reason is Reason.STOP_LOSS
        return await position.decision(reading, wallet, planned, self._poke_due)

    def committed(self, action: Action) -> None:
        self.credit.spend(action.details.get("credit", 0.0))

    def forget_credit(self) -> None:
        self.credit.forget()

    def outcome(self, action: Action, receipt: Receipt) -> Sequence[Entry]:
        return [self.position.transactions.outcome(action, receipt)]

    async def upkeep(self) -> None:
        """Note whether funding is overdue, and store the basis if it has changed. The node is not asked."""
        if self.reading:
            position, was_due = self.position, self._poke_due
            self._poke_due = funding_overdue(position.pool.terms, position.policy, self.reading.snapshot)
            if self._poke_due and not was_due:
                self._wake()
            await position.save_basis(self.reading)

    async def close(self) -> None:
        if self.reading:
            await self.position.save_basis(self.reading)


def _was_blind(last: Head, head: Head) -> bool:
    return head.number > last.number + 1 and head.seen_at - last.seen_at > _BLIND_AFTER
