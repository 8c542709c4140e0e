"""Simulate the candidates for one batch in one round trip, and make the best ready to send."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from contracts_abi import denaria as abi
from keeper.actions import Action, Gas, Hold, Reason
from keeper.chain.types import Call
from keeper.denaria.model.state import PPM, MarketState
from keeper.denaria.reading.book_sync import BookSync
from keeper.denaria.reading.prices import Prices, Quote, Quotes
from keeper.denaria.strategy.batch import Batch, Target
from keeper.denaria.strategy.sizing import Limits
from keeper.denaria.trading.actions import WHY, borne_out, ready_to_send
from keeper.denaria.trading.allowances import Allowances
from keeper.denaria.trading.back_off import BackOff, situation_of
from keeper.denaria.trading.bites import Rehearsal
from keeper.denaria.trading.limits import Limiter
from keeper.denaria.trading.routes import Route, probe_at
from keeper.denaria.trading.trials import Proposal, Trial, judge
from keeper.market import Context
from keeper.sending.simulation import Simulation

_SMALL_STEP = 40  # one part in this many, or 2.5%


class Rehearser:
    def __init__(
        self, ctx: Context, route: Route, accounts: BookSync, prices: Prices, limiter: Limiter
    ) -> None:
        self._ctx, self._route, self._accounts, self._prices = ctx, route, accounts, prices
        self._limiter, self._settings, self._name = limiter, limiter.settings, limiter.settings.name
        self.back_off, self.allowances = BackOff(), Allowances()
        self._too_heavy = Hold(
            self._name, Reason.GAS_LIMIT, "a batch needed too much gas; the next is smaller"
        )
        self._estimate: Gas | None = None  # the node's last, on a chain that needs one

    async def actions(
        self,
        proposals: Sequence[Proposal],
        quote: Quote,
        quotes: Quotes,
        limits: Limits,
        triggered_at: float,
        follows: bool = False,
        draft: Action | None = None,
    ) -> list[Action] | Hold:
        """`draft` is the action that is `expected` of the one proposal, if that is known already."""
        # As a task, so that the simulation's request leaves first.
        drafting = asyncio.create_task(self._draft(() if follows else proposals, quote, draft))
        try:
            trial = await self._best(proposals, quote, quotes, limits, follows)
            draft = await drafting
        finally:
            drafting.cancel()
        if isinstance(trial, Trial):
            self.allowances.propose(trial.proposal.batch, quote.market)
            if draft and self._route.clamps and all(trial.rehearsal.sizes):
                return [borne_out(self._limiter, self._route, trial, quote, triggered_at, draft)]
            return ready_to_send(self._limiter, self._route, trial, quote, triggered_at, draft)
        # Those behind an unprofitable batch would earn even less, unless it was one whale's sequence.
        if trial.reason is not Reason.UNPROFITABLE or proposals[-1].batch.takes[0].is_planned:
            self._ctx.wake(self._name)
        return trial

    def expected(self, proposal: Proposal, quote: Quote) -> Action | None:
        """The first transaction, should the simulation find what was planned."""
        limiter, route, profit = self._limiter, self._route, proposal.batch.profit
        foreseen = limiter.gas.foreseen(proposal.bites, profit)
        trial = judge(route, limiter.bidder, proposal, foreseen, self._estimate, profit)
        return ready_to_send(limiter, route, trial, quote, None)[0] if trial.surplus >= 0 else None

    async def _draft(
        self, proposals: Sequence[Proposal], quote: Quote, known: Action | None
    ) -> Action | None:
        """Have the transaction that we expect signed and journalled while its simulation is under way."""
        if len(proposals) != 1:
            return None
        if known:  # but for its report
            draft: Action | None = replace(known, data=proposals[0].call.data, deadline=quote.deadline)
        else:
            draft = self.expected(proposals[0], quote)
        return draft if draft and self._ctx.dispatch.prepare(draft) else None

    async def _best(
        self, proposals: Sequence[Proposal], quote: Quote, quotes: Quotes, limits: Limits, follows: bool
    ) -> Trial | Hold:
        # With a report that it ignores, the oracle reverts if its own price is stale, and else uses that.
        is_in_doubt = quote.report and quotes.stored and not self._can_trust(quote, quotes.stored)
        probes = [self._price_probe(quote)] if is_in_doubt else []
        simulations = await self._simulate(
            [each.call for each in proposals] + probes, quote.market, bool(probes)
        )
        if probes and (hold := self._not_adopted(quote, simulations.pop())):
            return hold
        trials = [
            self._trial(proposal, simulation, follows)
            for proposal, simulation in zip(proposals, simulations, strict=True)
            if simulation.ok
        ]
        fitting = [trial for trial in trials if self._limiter.fits(trial.rehearsal)]
        # The loss room counts gas, as the daily limit does.
        paying = [
            trial
            for trial in fitting
            if trial.finishes
            and trial.surplus >= max(0, -limits.loss_room - limits.min_profit * len(trial.rehearsal.taken))
        ]
        if best := max(paying or trials, key=lambda trial: trial.merit, default=None):
            self._note_refusals(best, quote.market)
        if paying:
            assert best
            return best
        batch, last = proposals[-1].batch, simulations[-1]
        if trials and not fitting and len(batch.takes) > 1:  # the next plan has the gas that they measured
            return self._too_heavy
        may_have_run_out = not trials and last.revert in ("", "out of gas") and len(batch.takes) > 1
        if may_have_run_out and self._limiter.gas.ran_out(limits.units(batch)):
            return self._too_heavy
        return await self._failure(batch, quote, last)

    def _can_trust(self, reported: Quote, stored: Quote) -> bool:
        """A small step from a fresh price is hardly ever ignored, and an executor is safe at either."""
        step = abs(reported.market.price - stored.market.price)
        return self._route.is_atomic and step * _SMALL_STEP <= stored.market.price

    async def _simulate(self, calls: list[Call], market: MarketState, with_probe: bool) -> list[Simulation]:
        overrides = (
            self._route.overrides | probe_at(self._ctx.address) if with_probe else self._route.overrides
        )
        run = partial(self._ctx.simulator.run, calls, estimate=False, overrides=overrides)
        simulations = await run(at_time=self._prices.ahead(market.time))
        # The node has a block from after the time that we gave, which says nothing of an account or a report.
        return await run() if any(each.revert == "F1" for each in simulations) else simulations

    def _trial(self, proposal: Proposal, simulation: Simulation, follows: bool) -> Trial:
        rehearsal = Rehearsal.decode(proposal.bites, simulation.data)
        profit = min(rehearsal.profit, proposal.batch.profit) if follows else rehearsal.profit
        self._limiter.gas.learn(rehearsal)
        self._estimate = simulation.gas
        return judge(self._route, self._limiter.bidder, proposal, rehearsal, simulation.gas, profit)

    def _note_refusals(self, trial: Trial, market: MarketState) -> None:
        takes, sizes = trial.proposal.batch.takes, trial.rehearsal.sizes
        if not all(sizes):
            taken = {takes[at].target.address for at in trial.rehearsal.taken}
            for target in {each.target.address: each.target for each in reversed(takes)}.values():
                if target.address not in taken:
                    self._refused(target, market, "the engine refused it")

    async def _failure(self, batch: Batch, quote: Quote, simulation: Simulation) -> Hold:
        """Nothing is to be sent, so there is time for another request to learn why."""
        target = _likeliest_to_sink(batch) if simulation.revert == "bad debt" else batch.takes[0].target
        market = quote.market
        if simulation.ok or simulation.revert in ("profit too low", "loss not allowed", "bad debt"):
            hold = Hold(
                self._name, Reason.UNPROFITABLE, f"in simulation {target.address} {WHY[Reason.UNPROFITABLE]}"
            )
            self.back_off.begin(target.address, situation_of(market, target.account), hold)
            return hold
        if quote.report:
            (adoption,) = await self._simulate([self._price_probe(quote)], market, with_probe=True)
            if ignored := self._not_adopted(quote, adoption):
                return ignored
        return self._refused(target, market, simulation.revert or "no reason given")

    def _price_probe(self, quote: Quote) -> Call:
        return Call(self._ctx.address, abi.PRICE_WITH(self._settings.engine, quote.report))

    def _not_adopted(self, quote: Quote, probe: Simulation) -> Hold | None:
        if probe.ok and abi.PRICE_WITH.decode(probe.data) == (quote.market.price,):
            return None
        self._prices.ignore(quote.report)
        return self._prices.report_ignored()

    def _refused(self, target: Target, market: MarketState, cause: str) -> Hold:
        hold = Hold(self._name, Reason.SIMULATION_REVERTED, f"liquidate {target.address}: {cause}")
        self.back_off.begin(target.address, situation_of(market, target.account), hold)
        self._accounts.suspects.add(target.address)
        return hold


def _likeliest_to_sink(batch: Batch) -> Target:
    """As the batch's first bite of it found it."""
    sliced = [take for take in batch.takes if take.done.fraction < PPM] or batch.takes
    who = min(sliced, key=lambda take: (not take.is_planned, take.target.ratio or PPM)).target.address
    return next(take.target for take in batch.takes if take.target.address == who)
