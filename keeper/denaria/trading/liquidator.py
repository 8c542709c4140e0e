"""The hot path: from a price to liquidations that are ready to sign, in one round trip."""

import asyncio
from collections.abc import Sequence
from itertools import islice

from contracts_abi import denaria as abi
from keeper.actions import Action, Decision, Gas, Hold, Reason
from keeper.chain.types import Call
from keeper.denaria.model import margin
from keeper.denaria.model.state import PPM, MarketState
from keeper.denaria.reading.book_sync import BookSync
from keeper.denaria.reading.prices import Prices, Quote, Quotes
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.strategy import planner
from keeper.denaria.strategy.batch import Batch, Target, lasting
from keeper.denaria.strategy.planner import Limits
from keeper.denaria.trading import in_flight
from keeper.denaria.trading.actions import WHY, explain, ready_to_send, unsimulated
from keeper.denaria.trading.allowances import Allowances
from keeper.denaria.trading.back_off import BackOff, situation_of
from keeper.denaria.trading.bites import Rehearsal
from keeper.denaria.trading.limits import Limiter, lacks
from keeper.denaria.trading.routes import Route, probe_at
from keeper.denaria.trading.trials import Proposal, Trial, judge, propose
from keeper.market import Context
from keeper.sending.simulation import Simulation

MOST_TARGETS = 160  # the largest ones; this bounds a pass however many accounts fall at once
_PRICE_GAP = 2000  # one part in this many is a fifth of the least that a liquidation earns
_SMALL_STEP = 40  # one part in this many, or 2.5%


class Liquidator:
    def __init__(
        self, ctx: Context, route: Route, accounts: BookSync, prices: Prices, limiter: Limiter
    ) -> None:
        self._ctx, self._route, self._accounts, self._prices = ctx, route, accounts, prices
        self._limiter, self._settings, self._name = limiter, limiter.settings, limiter.settings.name
        self.back_off = BackOff()
        # Accounts that we proposed but that were not sent, as in a dry run. The others get their turn first.
        self.proposed: set[str] = set()
        self.is_repeating = False
        self._allowances = Allowances()
        self._in_flight = Hold(self._name, Reason.IN_FLIGHT, "its last transaction is not settled")
        self._too_heavy = Hold(
            self._name, Reason.GAS_LIMIT, "a batch needed too much gas; the next is smaller"
        )
        self._estimate: Gas | None = None  # the node's last, on a chain that needs one
        self._has_more = False  # than the last batch took

    async def decide(
        self, snapshot: Snapshot, quotes: Quotes, busy: frozenset[str], pending: Sequence[Action] = ()
    ) -> Decision:
        """The next batch, on the market that the `pending` ones will leave."""
        quote = quotes.newest
        assert quote
        targets, holds = self._targets(quote.market, busy)
        if not targets:
            self.proposed.clear()
            return Decision(holds=tuple(holds or [Hold(self._name, Reason.ALL_HEALTHY)]))
        stored = quotes.stored if quotes.stored and self._is_safe(quotes.stored, snapshot) else None
        if not quote.report and not stored:
            return Decision(holds=(self._prices.no_price(),))
        # A batch in flight may be about to store the newer price.
        if quote.report and stored and not pending and (same := _at_price(targets, stored.market)):
            quote, targets = stored, same
        if pending:
            quote = quote._replace(market=in_flight.after(pending, quote.market))

        limits = self._limiter.at(snapshot, pending)
        batches = self._plan(quote.market, targets, limits, bool(pending), holds)
        actions: list[Action] = []
        if batches and (missing := lacks(self._settings, snapshot)):
            actions = unsimulated(self._limiter, batches[-1].takes, quote.market, missing)
        elif batches:
            triggered_at = max(self._prices.arrived_at, snapshot.head.seen_at)
            proposals = propose(self._route, batches, limits, quote.report)
            # As a task, so that the simulation's request leaves first.
            drafting = asyncio.create_task(self._draft(proposals, quote, triggered_at))
            try:
                trial = await self._best(proposals, quote, quotes, limits, bool(pending))
                draft = await drafting
            finally:
                drafting.cancel()
            if isinstance(trial, Trial):
                actions = ready_to_send(self._limiter, self._route, trial, quote, triggered_at, draft)
                self._allowances.propose(trial.proposal.batch, quote.market)
            else:
                holds.append(trial)
                # Those behind an unprofitable batch would earn even less, unless it was one whale's sequence.
                if trial.reason is not Reason.UNPROFITABLE or batches[-1].takes[0].is_planned:
                    self._ctx.wake(self._name)
        taken = [lock for action in actions for lock in action.locks]
        self.proposed.update(taken)
        self._has_more = len(targets) > len(taken)
        return Decision(tuple(actions), tuple(holds))

    def committed(self) -> None:
        """One of the last decision's actions has been sent."""
        self._allowances.commit()
        if self._has_more and self._route.is_atomic:
            self._ctx.wake(self._name)

    def _plan(
        self, market: MarketState, targets: list[Target], limits: Limits, follows: bool, holds: list[Hold]
    ) -> list[Batch]:
        """A batch that `follows` others cannot be simulated after them, so it is planned with caution."""
        targets = self._allowances.apply(targets, market)
        waiting = [target for target in targets if target.address not in self.proposed]
        batches, passed = planner.candidates(market, waiting, limits, follows)
        self.is_repeating = not batches and len(waiting) < len(targets)
        if self.is_repeating:
            self.proposed.clear()
            batches, passed = planner.candidates(market, targets, limits, follows)
        if follows or not passed:  # what it left gets a fair trial once those are mined
            return batches
        explained = {hold.reason: hold for hold in explain(self._name, passed.values())}
        holds += explained.values()
        for target in targets:  # searching for a size that pays is slow when none does
            if (why := passed.get(target.address)) in (Reason.UNPROFITABLE, Reason.POOL_TOO_THIN):
                self.back_off.begin(target.address, situation_of(market, target.account), explained[why])
        return batches

    async def _draft(self, proposals: Sequence[Proposal], quote: Quote, triggered_at: float) -> Action | None:
        """Have the transaction that we expect signed and journalled while its simulation is under way."""
        proposal, *others = proposals
        if others:
            return None
        limiter, route, profit = self._limiter, self._route, proposal.batch.profit
        foreseen = limiter.gas.foreseen(proposal.bites, profit)
        trial = judge(route, limiter.bidder, proposal, foreseen, self._estimate, profit)
        if trial.surplus < 0:
            return None
        draft = ready_to_send(limiter, route, trial, quote, triggered_at)[0]
        self._ctx.dispatch.prepare(draft)
        return draft

    def _is_safe(self, stored: Quote, snapshot: Snapshot) -> bool:
        """Anyone can store the newer price before a plain account has closed what it took at the older."""
        price, latest = stored.market.price, self._prices.latest(snapshot.stored).price
        return self._route.is_atomic or abs(latest - price) * _PRICE_GAP <= price

    def _targets(self, market: MarketState, busy: frozenset[str]) -> tuple[list[Target], list[Hold]]:
        holds: dict[Reason, Hold] = {}
        resting = self._ctx.dispatch.resting_locks(self._name)

        def is_free(target: Target) -> bool:
            if target.address in busy:
                hold: Hold | None = self._in_flight
            elif target.address in resting:  # else it would hold up every account in its batch
                hold = Hold(self._name, Reason.BACKING_OFF, f"{target.address} keeps failing on the chain")
            else:
                rest = self.back_off.current(target.address, situation_of(market, target.account))
                hold = rest.hold if rest else None
            if hold:
                holds[hold.reason] = hold
            return not hold and target.address != self._route.account

        found = (Target(*each) for each in self._accounts.book.liquidatable(market))
        return list(islice(lasting(market, filter(is_free, found)), MOST_TARGETS)), list(holds.values())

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
            if trial.surplus >= max(0, -limits.loss_room - limits.min_profit * len(trial.rehearsal.taken))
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
        at_time = self._prices.ahead(market.time)
        return await self._ctx.simulator.run(calls, at_time=at_time, estimate=False, overrides=overrides)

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


def _at_price(targets: Sequence[Target], market: MarketState) -> list[Target] | None:
    """The targets at another price, if each is in the same tier there."""
    terms, index = market.terms, margin.funding_index(market)
    repriced = (each._replace(ratio=margin.margin_ratio(market, each.account, index)) for each in targets)
    moved = list(lasting(market, repriced))
    tiers = [[margin.largest_fraction(terms, each.ratio) for each in some] for some in (targets, moved)]
    return moved if tiers[0] == tiers[1] else None
