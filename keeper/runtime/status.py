"""The daemon's state, as the probes, `/status` and the gauges show it."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Sequence
from math import inf
from typing import Any

import structlog

from keeper import __version__, clock
from keeper.actions import USD, Action, Gas, Reason
from keeper.assembly import Parts
from keeper.chain.fees import GasMarket
from keeper.profit.earnings import Earnings
from keeper.profit.samples import Sample
from keeper.profit.statement import statement
from keeper.runtime.runner import Runner
from keeper.runtime.watcher import Watcher
from keeper.sending.dry import DrySender
from keeper.store.records import Adjustment, Outcome, Transaction
from keeper.telemetry.activity import grouped

log = structlog.get_logger()

_RECENT = 20
_REVERTS_COUNT_FOR = 3600.0
_LONGEST_TURN = 300.0  # well past any chain of request time-outs
_LARGE_TRANSACTION = 1_000_000  # gas


def gas_runway(gas: GasMarket, balance: int) -> int:
    """How many large transactions `balance` would pay for. It means the same on every chain."""
    return balance // (_LARGE_TRANSACTION * max(gas.fees(Gas(0)).max_fee, 1))


class Status:
    def __init__(
        self, parts: Parts, watcher: Watcher, runners: Sequence[Runner], dry: DrySender | None
    ) -> None:
        self._parts, self._watcher, self._runners, self._dry = parts, watcher, runners, dry
        self._chain, self._journal = parts.ctx.chain, parts.journal
        self._started = time.time()
        self.unable: Callable[[], str | None] = lambda: None  # why it cannot act; the daemon fills it in
        self.earnings = Earnings(parts)
        if dry and self.earnings.paper:
            dry.on_wanted = self.earnings.paper.reported

    def unhealthy(self) -> str | None:
        limit = _LONGEST_TURN + self._parts.settings.chain.read_interval
        return (
            "the watcher has stopped turning" if time.monotonic() - self._watcher.turned_at > limit else None
        )

    def unready(self) -> str | None:
        if cause := self.unable():
            return cause
        if self._chain.heads.age > self._parts.settings.chain.max_head_age:
            return f"no new block for {self._chain.heads.age:.0f} s"
        if waiting := sum(runner.snapshot is None for runner in self._runners):
            return f"{waiting} of {len(self._runners)} markets are still syncing"
        if all(runner.failure for runner in self._runners):
            return "no market can be read"
        return None

    async def report(self) -> dict[str, Any]:
        """The daemon's own state is of one instant. Each market's figures are added a moment later."""
        report = self._own_state()
        for at, runner in enumerate(self._runners):
            await asyncio.sleep(0)  # 100 pools take 15 ms, which a price report must not wait for
            report["markets"][at] |= runner.market.status()
        return report

    def _own_state(self) -> dict[str, Any]:
        parts, head, paper = self._parts, self._chain.head, self.earnings.paper
        actions = self._actions()
        return {
            "version": __version__,
            "mode": "dry" if self._dry else "live",
            "chain_id": self._chain.id,
            "chain": self._chain.profile.name,
            "address": parts.ctx.address,
            "started_at": self._started,
            "ready": self.unready() is None,
            "problem": self.unhealthy() or self.unready(),
            "leader": self._journal.leading,
            "paused": self._journal.paused,
            "block": head.number,
            "block_time": head.timestamp,
            "head_age": round(self._chain.heads.age, 3),
            "gas_balance": parts.wallet.balance / 10**18,
            "gas_balance_usd": parts.ctx.gas.to_usd(parts.wallet.balance) / USD,
            "gas_runway": gas_runway(parts.ctx.gas, parts.wallet.balance),
            "store_up": self._journal.reachable,
            "pending": len(self._journal.ledger.pending()),
            "oldest_pending_seconds": self._oldest_pending(),
            "endpoints": [
                {"name": e.name, "up": e.up, "problem": e.problem} for e in self._chain.rpc.endpoints
            ],
            "markets": [self._market(runner) for runner in self._runners],
            "recent": actions[:_RECENT],
            "activity": grouped(self._with_adjustments(actions)),
            "profit": statement(self.earnings.standings()),
            "paper": paper and paper.report(),
        }

    def refresh_gauges(self) -> None:
        """Called at each scrape, so that nothing is paid for gauges in between."""
        parts, metrics, ledger = self._parts, self._parts.metrics, self._journal.ledger
        metrics.build.labels(__version__, self._chain.id).set(1)
        metrics.live.set(self._dry is None)
        metrics.leader.set(self._journal.leading)
        metrics.paused.set(self._journal.paused)
        metrics.ready.set(self.unready() is None)
        metrics.store_up.set(self._journal.reachable)
        metrics.tasks.set(len(asyncio.all_tasks()))
        metrics.head_block.set(self._chain.head.number)
        metrics.head_age.set(self._chain.heads.age)
        metrics.pending.set(len(ledger.pending()))
        metrics.pending_age.set(self._oldest_pending())
        metrics.gas_balance.set(parts.wallet.balance / 10**18)
        metrics.gas_balance_usd.set(parts.ctx.gas.to_usd(parts.wallet.balance) / USD)
        metrics.gas_last_day.set(ledger.gas_last_day() / USD)
        metrics.gas_runway.set(gas_runway(parts.ctx.gas, parts.wallet.balance))
        self.earnings.refresh_gauges()
        reverts = self._reverts_in_a_row()
        for name in parts.markets:
            metrics.reverts.labels(name).set(reverts[name])
            metrics.ledger_gas.labels(name).set(ledger.totals(name).gas / USD)
            metrics.ledger_profit.labels(name).set(ledger.totals(name).profit / USD)

    def series(self) -> dict[str, Sequence[Sample]]:
        return dict(self.earnings.series)

    async def log_progress(self) -> None:
        for runner in self._runners:
            if runner.snapshot is None or Reason.SYNCING in runner.holds.current:
                log.info("syncing", market=runner.market.name, **runner.market.status().get("progress", {}))

    def _oldest_pending(self) -> float:
        pending = self._journal.ledger.pending()
        return clock.now() - pending[0].created_at if pending else 0

    def _reverts_in_a_row(self) -> Counter[str]:
        """By market. Read from the ledger, so that a restart does not forget them."""
        reverts, since = Counter[str](), clock.now() - _REVERTS_COUNT_FOR
        for tx in self._journal.ledger.transactions.values():
            outcome = tx.inclusion and tx.inclusion.outcome
            if outcome is Outcome.CONFIRMED:
                del reverts[tx.action.market]
            elif outcome is Outcome.REVERTED and tx.created_at > since:
                reverts[tx.action.market] += 1
        return reverts

    def _market(self, runner: Runner) -> dict[str, Any]:
        totals = self._journal.ledger.totals(runner.market.name)
        return {
            "name": runner.market.name,
            "block": runner.snapshot and runner.snapshot.number,
            "planned_at": runner.planned_at,
            "ledger": {"profit_usd": totals.profit / USD, "gas_usd": totals.gas / USD},
            "holds": [{"reason": h.reason, "detail": h.detail} for h in runner.holds.current.values()],
        }

    def _actions(self) -> list[dict[str, Any]]:
        """Newest first."""
        if self._dry:
            rows = [_intent(action, at) | {"outcome": "dry_run"} for at, action in self._dry.reported]
        else:
            rows = [_transaction(tx) for tx in self._journal.ledger.transactions.values()]
        return rows[::-1]

    def _with_adjustments(self, actions: list[dict[str, Any]]) -> list[dict[str, Any]]:
        markets = () if self._dry else self._parts.markets
        booked = [each for name in markets for each in self._journal.ledger.adjustments(name)[-_RECENT:]]
        rows = [row for each in booked for row in _adjustment(each)] + actions
        return sorted(rows, key=lambda row: -row.get("block", inf))  # what is pending comes first


def _adjustment(booked: Adjustment) -> list[dict[str, Any]]:
    where = {"time": booked.block_time, "block": booked.block_number, "market": booked.market}
    return [
        where | {"kind": it.kind, "summary": it.summary, "outcome": "booked", "profit_usd": it.profit / USD}
        for it in booked.entries
    ]


def _intent(action: Action, at: float) -> dict[str, Any]:
    return {
        "time": at,
        "market": action.market,
        "kind": action.kind,
        "summary": action.summary,
        "reason": action.reason,
    }


def _transaction(tx: Transaction) -> dict[str, Any]:
    row = _intent(tx.action, tx.created_at) | {"nonce": tx.nonce}
    if not (mined := tx.inclusion):
        return row | {"outcome": "pending", "tx": tx.attempts[-1].hash}
    return row | {
        "outcome": mined.outcome,
        "tx": mined.tx_hash,
        "block": mined.block_number,
        "results": [{"kind": entry.kind, "summary": entry.summary} for entry in mined.entries],
        "profit_usd": mined.profit / USD,
        "gas_usd": mined.gas_usd / USD,
    }
