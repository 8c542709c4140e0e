"""One pool's passes, and what is kept from one block to the next."""

from collections.abc import Callable, Sequence

import structlog

from keeper.actions import Action, Decision, Entry, Reason, holding
from keeper.chain.types import Head, Receipt
from keeper.derion.model.economics import Volatility
from keeper.derion.model.funding import fund_for_swap
from keeper.derion.model.pool import Snapshot
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.credit import Credit
from keeper.derion.strategy.planner import Wallet, distrust, funding_overdue, profit
from keeper.derion.trading.basis import Stake
from keeper.derion.trading.decision import decision
from keeper.derion.trading.model_check import ModelCheck
from keeper.derion.trading.position import Position
from keeper.profit.mark import Mark

log = structlog.get_logger()

_BLIND_AFTER = 300.0  # seconds of missed blocks, after which a gap no longer counts as seen throughout


class PoolTrader:
    def __init__(self, position: Position, model: ModelCheck, wake: Callable[[], None]) -> None:
        self.position, self.model, self._wake, self.permissions = position, model, wake, position.permissions
        self.reading: Reading | None = None
        # The last snapshot that agreed with the ledger; with a swap in flight the two may not.
        self.settled: tuple[Snapshot, Wallet] | None = None
        self.credit, self.volatility, self._poke_due = Credit(), Volatility(), False
        self._reload = False  # another process may have led, or a reorg undone what we learnt

    async def start(self, reading: Reading) -> None:
        position = self.position
        await position.load()
        await self.model.run(reading.head)
        await position.lookout.learn_history(reading)
        await position.survey_pair(reading, pressing=False)
        if reading.has_guard and not reading.bounds_fill and position.policy.strategy != "observe":
            log.warning(
                "the deployed guard does not bound the fill; run `keeper setup`", market=position.name
            )
        self.take(reading, afresh=True)
        await self.upkeep()

    def take(self, reading: Reading, afresh: bool) -> None:
        snapshot, position = reading.snapshot, self.position
        if afresh or (self.reading and _was_blind(self.reading.head, reading.head)):
            self.credit.forget()
            position.lookout.interrupt()
            position.losses.interrupt()
        self.reading, fault = reading, distrust(position.policy, snapshot)
        position.lookout.see(snapshot, priced=fault in (None, Reason.PRICE_DEVIATION))
        if not fault:
            self.volatility.record(snapshot.time, position.pool.oracle.human(snapshot.spot))

    async def decide(self, busy: frozenset[str]) -> Decision:
        reading, position = self.reading, self.position
        if reading is None:
            return holding(position.name, Reason.SYNCING)
        if self.model.mismatch:
            return holding(position.name, Reason.MODEL_MISMATCH, self.model.probe.detail)
        await self._prepare(reading)
        waiting = bool(busy) or position.in_flight(reading.head)
        if not waiting:
            position.watch_losses(reading)
        wallet = position.wallet(reading)
        planned = position.plan(reading, self.credit.before(reading.snapshot, waiting), wallet)
        self.credit.ramp = planned.ramp
        if waiting:
            return holding(
                position.name, Reason.IN_FLIGHT, "the last transaction does not show in the pool yet"
            )
        if planned.funded:
            self.settled = reading.snapshot, wallet
        if not distrust(position.policy, reading.snapshot):
            position.basis.note(reading.snapshot, Stake(wallet.shares, wallet.deposited))
        position.basis.stopped |= planned.reason is Reason.STOP_LOSS
        decided = await decision(position, reading, wallet, planned, self._poke_due)
        if not any(action.urgent for action in decided.actions):  # the stop does not wait for the books
            await position.losses.book(reading.head)
        return decided

    async def _prepare(self, reading: Reading) -> None:
        """Requests are rare here: after a change of lead or a reorg, or when a pair's liquidity moves."""
        position = self.position
        if self._reload:
            await position.load()
            self._reload = False
        if not position.basis.stopped:
            await position.survey_pair(reading, pressing=self.credit.ramp.side > 0)

    def committed(self, action: Action) -> None:
        self.credit.spend(action.details.get("credit", 0.0))

    def forget_credit(self) -> None:
        self.credit.forget()
        self._reload = True

    def outcome(self, action: Action, receipt: Receipt) -> Sequence[Entry]:
        return [self.position.transactions.outcome(action, receipt)]

    def mark(self) -> Mark | None:
        position, reading = self.position, self.reading
        if reading is None or not reading.snapshot.twap or position.in_flight(reading.head):
            return None
        snapshot, asset = reading.snapshot, position.pool.asset
        funded = fund_for_swap(position.pool.terms, snapshot, adding=False)
        gain = profit(funded, snapshot.state.supply, position.wallet(reading))
        return Mark(asset.whole(gain), asset.symbol, position.pricing.token_usd(snapshot), asset.decimals)

    async def upkeep(self) -> None:
        """Note whether funding is overdue, and store what has changed. The node is not asked."""
        if self.reading:
            position, was_due = self.position, self._poke_due
            self._poke_due = funding_overdue(position.pool.terms, position.policy, self.reading.snapshot)
            if self._poke_due and not was_due:
                self._wake()
            await self.close()

    async def close(self) -> None:
        if self.reading and not self._reload:
            await self.position.save(self.reading)


def _was_blind(last: Head, head: Head) -> bool:
    return head.number > last.number + 1 and head.seen_at - last.seen_at > _BLIND_AFTER
