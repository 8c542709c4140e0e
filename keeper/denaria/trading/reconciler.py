"""Keep the ledger equal to our account on chain, by booking what others' transactions did to it.

The ledger's deposits and profit add up to our collateral. While they do, and the position moves only with our
own transactions, this makes no request.
"""

import asyncio
import json
from collections.abc import Callable
from typing import NamedTuple

from keeper.actions import Entry, Hold, Kind, Reason
from keeper.chain.types import Head
from keeper.denaria.model import margin
from keeper.denaria.model.state import dollars
from keeper.denaria.reading.follower import MarketFollower
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.trading import differences
from keeper.market import Context, Update
from keeper.store.ledger import KEPT_FINAL

_KEY = "ledger_agreed"
_HARMLESS = (Kind.SETTLE_FUNDING, Kind.REFRESH_LP, Kind.AUTO_CLOSE)  # to our collateral and position


class Agreed(NamedTuple):
    """The last block at which the ledger and the chain agreed."""

    account: str
    block: int
    asset: int


class Reconciler:
    def __init__(self, name: str, ctx: Context, account: str) -> None:
        self._name, self._ctx, self._ledger, self._us = name, ctx, ctx.ledger, account
        self._snapshot: Snapshot | None = None
        self._agreed: Agreed | None = None
        self._agreed_on: Snapshot | None = None  # the same moment, if this process saw it
        self._saw_position = False  # our own close may end it before the first comparison
        self._named_in: dict[str, int] = {}  # transactions since then that touched us, and their blocks
        self._work: asyncio.Task[None] | None = None  # a task: no pass waits for it, no time-out cuts it
        self.on_booked: Callable[[], None] = lambda: None

    def gap(self, snapshot: Snapshot) -> int | None:
        """Our collateral less the ledger's; None while a transaction may show in only one of them."""
        unsettled = self._ledger.unsettled(self._name, snapshot.head.number)
        if any(tx.action.kind not in _HARMLESS for tx in unsettled):
            return None
        totals = self._ledger.totals(self._name)
        return snapshot.own.collateral - totals.deposited - totals.profit

    def agrees_with(self, snapshot: Snapshot) -> bool:
        gap = self.gap(snapshot)
        return gap is not None and abs(gap) < differences.ROUNDING

    def last_differences(self) -> dict[str, int]:
        """For each cause, the chain's time at which it was last booked, or 0."""
        return dict.fromkeys(map(str, differences.CAUSES), 0) | {
            str(entry.kind): booked.block_time
            for booked in self._ledger.adjustments(self._name)
            for entry in booked.entries
            if differences.is_alarming(entry)
        }

    def observe(self, snapshot: Snapshot, update: Update) -> None:
        self._snapshot, fork = snapshot, update.rewound_to
        self._saw_position |= bool(snapshot.own.asset)
        if fork is not None and self._agreed and self._agreed.block > fork:
            self._agreed, self._agreed_on = self._agreed._replace(block=fork), None
        if not self._ctx.adjustments.may_book:
            return
        for each in update.logs:
            if differences.is_about(each, snapshot.deployment, (self._us,)):
                self._named_in[each.tx_hash] = each.block_number
        if self._work is None and (self._agreed is None or self._differs(snapshot)):
            self._start()

    def doubt(self, snapshot: Snapshot) -> Hold | None:
        """No new risk while collateral is missing, since the loss limit may have to count it."""
        if not self._ctx.adjustments.may_book or (gap := self.gap(snapshot) or 0) > -differences.ROUNDING:
            return None
        return Hold(
            self._name, Reason.SYNCING, f"we have {dollars(-gap)} less than the ledger, and are finding why"
        )

    async def reconcile(self) -> None:
        """For a difference that shows only with a receipt, after the block. It raises what `observe` met."""
        if self._work or self._ctx.adjustments.may_book:
            work = self._work or self._start()
            await asyncio.wait([work])
            self._work = None if self._work is work else self._work
            work.result()

    async def save(self) -> None:
        """So that after a restart only the logs from here on need to be searched."""
        if self._agreed:
            await self._ctx.checkpoints.save(self._name, {_KEY: json.dumps(self._agreed).encode()})

    def _start(self) -> asyncio.Task[None]:
        async def work() -> None:
            if not self._agreed and (saved := await self._ctx.checkpoints.load(self._name, [_KEY])):
                self._agreed = Agreed(*json.loads(saved[_KEY]))
            if await self._ctx.adjustments.settle(self._name) and self._snapshot:
                await self._compare(self._snapshot)
            self._work = None

        self._work = asyncio.create_task(work())
        # A stop may come before `reconcile` has reported a failure, which is no reason for a traceback.
        self._work.add_done_callback(lambda task: task.cancelled() or task.exception())
        return self._work

    def _differs(self, snapshot: Snapshot) -> bool:
        if (gap := self.gap(snapshot)) is None:
            return False
        had_position = self._saw_position or (self._agreed and self._agreed.asset)
        is_unwatched = had_position and not self._agreed_on  # it may have changed while we were away
        strangers = self._named_in and self._named_in.keys() - self._our_hashes()
        return bool(abs(gap) >= differences.ROUNDING or strangers or is_unwatched or self._moved(snapshot))

    def _moved(self, snapshot: Snapshot) -> int:
        """The change in our position, if the ledger has nothing that could have made it."""
        if not (before := self._agreed) or before.account != self._us or snapshot.own.asset == before.asset:
            return 0
        ours = (tx.inclusion for tx in self._ledger.transactions.values() if tx.action.market == self._name)
        last = max((each.block_number for each in ours if each and each.entries), default=0)
        return 0 if max(last, self._last_booked()) > before.block else snapshot.own.asset - before.asset

    async def _compare(self, snapshot: Snapshot) -> None:
        head, before, gap = snapshot.head, self._agreed, self.gap(snapshot)
        if gap is None or self._last_booked() > head.number:
            return
        if self._differs(snapshot) and (entries := await self._explain(snapshot, gap)):
            if self.gap(snapshot) != gap or not await self._ctx.adjustments.book(self._name, head, entries):
                return
            self.on_booked()
        self._agreed, self._agreed_on = Agreed(self._us, head.number, snapshot.own.asset), snapshot
        self._named_in = {tx: block for tx, block in self._named_in.items() if block > head.number}
        if not before or (before.account, bool(before.asset)) != (self._us, bool(snapshot.own.asset)):
            await self.save()

    async def _explain(self, snapshot: Snapshot, gap: int) -> list[Entry]:
        deployment, before, moved = snapshot.deployment, self._agreed, self._moved(snapshot)
        accounts = {self._us, before.account} if before else {self._us}  # two, after a change of route
        wanted = differences.filters(deployment, accounts, with_liquidations=bool(snapshot.own.asset))
        since, ours = self._start_of_search(snapshot.head), self._our_hashes()
        found = await self._ctx.chain.logs.since(wanted, since, snapshot.head)
        entries = differences.explain(
            [each for each in found if each.tx_hash not in ours], deployment, accounts
        )
        if moved and not entries and not snapshot.is_lp:
            entries = [differences.unknown_move(snapshot.market, moved)]
        entries = differences.balanced(entries, gap, is_opening=not before or before.account != self._us)
        if self._agreed_on and not self._agreed_on.is_lp:
            owed = margin.funding_owed(self._agreed_on.own, snapshot.market.funding_index)
            entries = differences.with_funding(entries, owed)
        return entries

    def _start_of_search(self, head: Head) -> int:
        """No earlier than we can tell our own transactions from others'."""
        kept = self._ledger.transactions.values()
        first = min((tx.inclusion.block_number for tx in kept if tx.inclusion), default=head.number)
        if self._agreed:
            first = max(self._agreed.block, first if len(kept) >= KEPT_FINAL else 0)
        return max(first, self._last_booked())

    def _last_booked(self) -> int:
        return max((each.block_number for each in self._ledger.adjustments(self._name)[-1:]), default=0)

    def _our_hashes(self) -> set[str]:
        return {attempt.hash for tx in self._ledger.transactions.values() for attempt in tx.attempts}


class ReconcilingFollower:
    """Has each snapshot compared with the ledger."""

    def __init__(self, follower: MarketFollower, reconciler: Reconciler) -> None:
        self._follower, self._reconciler = follower, reconciler
        self.sync, self.calls, self.log_filters = follower.sync, follower.calls, follower.log_filters

    async def observe(self, update: Update) -> None:
        await self._follower.observe(update)
        assert self._follower.snapshot
        self._reconciler.observe(self._follower.snapshot, update)
