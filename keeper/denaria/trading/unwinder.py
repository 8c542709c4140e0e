"""Get a plain account flat. The chain is the only record of its position, so a restart cannot lose it."""

import time
from itertools import takewhile

from keeper.actions import Decision, Hold, Kind, Reason, holding
from keeper.chain.types import Call
from keeper.denaria.reading.prices import Prices, Quote
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.strategy import unwinding
from keeper.denaria.trading.actions import action
from keeper.market import Context
from keeper.store.records import Outcome

PATIENCE = 8.0  # seconds; a run of trades lasts 7


class Unwinder:
    def __init__(self, settings: DenariaSettings, ctx: Context, prices: Prices) -> None:
        self._settings, self._name, self._ctx, self._prices = settings, settings.name, ctx, prices
        self._waiting: tuple[int, float] | None = None  # with this position, since this moment

    async def next_step(self, snapshot: Snapshot, reason: Reason) -> Decision:
        """The next transaction, simulated."""
        name, asset = self._name, snapshot.own.asset
        if self._settings.owner:
            return holding(name, Reason.SETUP_NEEDED, "the owner has left a position in the executor")
        if (quote := self._quote(snapshot)) is None:
            still_open = Hold(name, Reason.UNWIND_FIRST, "our position is open")
            return Decision(holds=(self._prices.no_price(), still_open))
        if not self._waiting or self._waiting[0] != asset:
            self._waiting = asset, time.monotonic()
        market, has_waited = quote.market, time.monotonic() - self._waiting[1] > PATIENCE
        terms = unwinding.Terms(self._settings.max_slippage, quote.report, self._failures(), has_waited)
        steps = unwinding.next_steps(market, asset, terms)
        if isinstance(steps, unwinding.Stuck):
            return holding(name, *steps)

        # A step and its trial differ only in a number, so they need the same gas.
        trials = [Call(self._settings.engine, step.trial) for step in steps]
        results = await self._ctx.simulator.run(trials, at_time=self._prices.ahead(market.time))
        for step, result in zip(steps, results, strict=True):
            if result.gas:
                ready = action(
                    name,
                    Kind.UNWIND,
                    reason,
                    Call(self._settings.engine, step.data),
                    step.summary,
                    amount=step.size,
                    gas=result.gas,
                    deadline=quote.deadline,
                    urgent=True,
                    reduces_risk=True,
                )
                return Decision((ready,))
        if market.remembers(buy=asset < 0) and results[0].revert in ("T4", "C0"):
            detail = f"our {unwinding.describe(market, asset)} waits for the curve to forget a run of trades"
            return holding(name, Reason.CURVE_MEMORY, detail)
        cause = results[0].revert or "no reason given"
        return holding(name, Reason.SIMULATION_REVERTED, f"{steps[0].summary}: {cause}")

    def _quote(self, snapshot: Snapshot) -> Quote | None:
        """A report is worth its gas if its new price ends a run that would spoil our trade."""
        quotes, is_buy = self._prices.quotes(snapshot), snapshot.own.asset < 0
        afresh = [each for each in quotes if each and not each.market.remembers(is_buy)]
        return next(iter(afresh), quotes.cheapest) or self._prices.quotes(snapshot, last_resort=True).cheapest

    def _failures(self) -> int:
        ours = (
            tx for tx in reversed(self._ctx.ledger.transactions.values()) if tx.action.market == self._name
        )
        reverted = takewhile(
            lambda tx: (
                tx.action.kind is Kind.UNWIND and tx.inclusion and tx.inclusion.outcome is Outcome.REVERTED
            ),
            ours,
        )
        return sum(1 for _ in reverted)
