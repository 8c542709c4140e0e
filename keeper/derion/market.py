"""One Derion pool, as the daemon sees it."""

import time
from collections.abc import Mapping, Sequence
from math import expm1, inf
from typing import Any

import structlog

from keeper.actions import Action, Decision, Entry, Hold, Reason
from keeper.chain.types import Call, Head, LogFilter, Receipt
from keeper.config.derion import DerionSettings
from keeper.derion import lifecycle, report
from keeper.derion.basis import Stake
from keeper.derion.checks import check_pool
from keeper.derion.credit import Credit
from keeper.derion.economics import Volatility
from keeper.derion.explain import explain_price
from keeper.derion.identify import identify
from keeper.derion.metrics import DerionMetrics
from keeper.derion.planner import Wallet, distrust, funding_overdue
from keeper.derion.pool import Snapshot
from keeper.derion.position import Position
from keeper.derion.probe import Probe, Verdict, probe
from keeper.derion.ramp import AT_REST
from keeper.derion.reading import Reader, Reading
from keeper.market import Check, Context, Duty, Update

log = structlog.get_logger()

_UPKEEP_EVERY = 5.0
_PROBE_EVERY, _PROBE_JITTER = 3000.0, 600.0  # so at least hourly, and not for all pools at once
_BLIND_AFTER = 300.0  # seconds of missed blocks, after which a gap no longer counts as seen throughout


class DerionMarket:
    _position: Position  # from `open` on

    def __init__(self, settings: DerionSettings, ctx: Context, metrics: DerionMetrics) -> None:
        self.name, self._settings, self._ctx = settings.name, settings, ctx
        self._reading: Reading | None = None
        # The last snapshot that agreed with the ledger; with a swap in flight the two may not.
        self._settled: tuple[Snapshot, Wallet] | None = None
        self._credit, self._volatility = Credit(), Volatility()
        self._probe = Probe(Verdict.UNCHECKED, "not synced yet")
        self._probed_at = -inf
        self._poke_due = False
        metrics.watch(self.name, self.status)

    async def open(self, head: Head) -> None:
        ctx, settings = self._ctx, self._settings
        pool = await identify(ctx.chain, settings)
        reader = await Reader.open(ctx.chain, pool, ctx.address, settings.holding_addresses)
        self._position = Position(settings, pool, reader, ctx)
        if self._position.reserve_price is None and settings.strategy != "observe":
            log.warning("gas cannot be priced in the reserve token; set reserve_usd", market=self.name)

    async def sync(self, head: Head) -> None:
        reading = await self._position.reader.read(self._ctx.chain, head)
        await self._position.basis.load()
        await self._check_model(head)
        self._credit.forget()
        self._take(reading)
        await self._upkeep()

    def calls(self) -> Sequence[Call]:
        return self._position.reader.calls

    def log_filters(self) -> Sequence[LogFilter]:
        return ()  # prices, time and plain transfers move a pool without any event, so it is read instead

    async def observe(self, update: Update) -> None:
        reading = self._position.reader.decode(update.head, update.replies)
        if update.rewound_to is not None or (self._reading and _was_blind(self._reading.head, update.head)):
            self._credit.forget()
        self._take(reading)

    def _take(self, reading: Reading) -> None:
        self._reading, snapshot, position = reading, reading.snapshot, self._position
        if not distrust(position.policy, snapshot):
            self._volatility.record(snapshot.time, position.pool.oracle.human(snapshot.spot))

    async def decide(self, busy: frozenset[str]) -> Decision:
        reading, position = self._reading, self._position
        if reading is None:
            return self._hold(Reason.SYNCING)
        if self._probe.verdict is Verdict.MISMATCH:
            return self._hold(Reason.MODEL_MISMATCH, self._probe.detail)
        wallet = position.wallet(reading)
        planned = position.plan(reading, self._credit.before(reading.snapshot, bool(busy)), wallet)
        self._credit.ramp = planned.ramp
        if busy:
            return self._hold(Reason.IN_FLIGHT, "the last transaction does not show in the pool yet")
        if planned.funded:
            self._settled = reading.snapshot, wallet
        if not distrust(position.policy, reading.snapshot):
            position.basis.note(reading.snapshot, Stake(wallet.shares, wallet.deposited))
        position.basis.stopped |= planned.reason is Reason.STOP_LOSS
        return await position.decision(reading, wallet, planned, self._poke_due)

    def _hold(self, reason: Reason, detail: str = "") -> Decision:
        return Decision(holds=(Hold(self.name, reason, detail),))

    def committed(self, action: Action) -> None:
        self._credit.spend(action.details.get("credit", 0.0))

    def forget_credit(self) -> None:
        self._credit.forget()

    def outcome(self, action: Action, receipt: Receipt) -> Sequence[Entry]:
        return [self._position.transactions.outcome(action, receipt)]

    def permissions(self) -> set[tuple[str, bytes]]:
        return self._position.permissions

    def duties(self) -> Sequence[Duty]:
        return [
            Duty("funding", _UPKEEP_EVERY, self._upkeep),
            Duty("model", _PROBE_EVERY, self._check_model_now, jitter=_PROBE_JITTER, paced=True),
        ]

    async def _check_model_now(self) -> None:
        await self._check_model(self._ctx.chain.head)

    async def _upkeep(self) -> None:
        """Note whether funding is overdue, and store the basis if it has changed. The node is not asked."""
        if self._reading is None:
            return
        position, was_due = self._position, self._poke_due
        self._poke_due = funding_overdue(position.pool.terms, position.policy, self._reading.snapshot)
        if self._poke_due and not was_due:
            self._ctx.wake(self.name)
        await position.save_basis(self._reading)

    async def _check_model(self, head: Head) -> None:
        """A mismatch stands until a restart: versions agree in some states, so a later match proves less."""
        if self._probe.verdict is Verdict.MISMATCH or time.monotonic() < self._probed_at + _PROBE_EVERY / 2:
            return
        before, self._probe = self._probe, await probe(self._ctx.chain, self._position.pool, head)
        self._probed_at = time.monotonic()
        if self._probe.verdict is Verdict.MISMATCH:
            log.error("the pool does not match its model", market=self.name, detail=self._probe.detail)
        elif self._probe.verdict is Verdict.UNCHECKED and self._probe != before:
            log.warning("the model could not be checked", market=self.name, detail=self._probe.detail)

    async def serve(self) -> None:
        """A pool has no background work."""

    async def close(self) -> None:
        if self._reading:
            await self._position.save_basis(self._reading)

    def status(self) -> Mapping[str, Any]:
        status: dict[str, Any] = {"protocol": "derion", "strategy": self._settings.strategy}
        if self._reading is None:
            return status
        position, snapshot = self._position, self._reading.snapshot
        pool, wallet = position.pool, position.wallet(self._reading)
        status |= report.describe_terms(pool)
        status |= report.describe_state(pool, position.policy, snapshot, wallet, self._volatility.yearly)
        status |= report.describe_position(pool, *(self._settled or (snapshot, wallet)))
        return status | {
            "ramp_credit": expm1(self._credit.ramp.credit),
            "price_stale": status["price_fault"] in (Reason.PRICE_STALE, Reason.PRICE_INVALID),
            "stopped": position.basis.stopped,
            "price_fault_detail": explain_price(pool, self._reading, status["price_fault"]) or None,
            "model_detail": self._probe.detail or None,
            "model": self._probe.verdict.value,
            "model_mismatch": self._probe.verdict is Verdict.MISMATCH,
            "gas_priced_from": position.reserve_price and position.reserve_price.basis,
        }

    async def preview(self, price_factor: float | None) -> Decision:
        position, reading = self._position, self._reading or await self._read()
        if self._probe.verdict is Verdict.MISMATCH:
            return self._hold(Reason.MODEL_MISMATCH, self._probe.detail)
        snapshot = reading.snapshot
        if price_factor is not None:
            twap, spot = (position.pool.oracle.moved(price, price_factor) for price in snapshot[2:4])
            reading = reading._replace(snapshot=snapshot._replace(twap=twap, spot=spot))
        self._reading, wallet = reading, position.wallet(reading)  # so that the status shows that price too
        ramp = position.plan(reading, AT_REST, wallet).ramp._replace(credit=position.policy.max_step)
        return await position.decision(reading, wallet, position.plan(reading, ramp, wallet), poke=True)

    async def setup_steps(self) -> Sequence[Action]:
        return await lifecycle.setup_steps(self._position, await self._read())

    async def exit_steps(self) -> Decision:
        return await lifecycle.exit_steps(self._position, await self._read())

    async def checks(self) -> Sequence[Check]:
        reading = await self._read()
        await self._check_model(reading.head)
        return list(check_pool(self._position, reading, self._probe))

    async def _read(self) -> Reading:
        return await self._position.reader.read(self._ctx.chain, self._ctx.chain.head)


def _was_blind(last: Head, head: Head) -> bool:
    return head.number > last.number + 1 and head.seen_at - last.seen_at > _BLIND_AFTER
