"""The hot path: from a price to liquidations that are ready to sign, in one round trip."""

from collections.abc import Sequence
from itertools import islice

from contracts_abi import denaria as abi
from keeper.actions import Decision, Gas, Hold, Reason
from keeper.chain.types import Call
from keeper.denaria.model import margin
from keeper.denaria.model.state import MarketState
from keeper.denaria.reading.book_sync import BookSync
from keeper.denaria.reading.prices import Prices, Quote, Quotes
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.strategy import planner
from keeper.denaria.strategy.planner import Batch, Limits, Target
from keeper.denaria.trading.actions import WHY, Trial, explain, ready_to_send, unsimulated
from keeper.denaria.trading.back_off import BackOff, situation_of
from keeper.denaria.trading.limits import Limiter, lacks
from keeper.denaria.trading.routes import Conditions, Rehearsed, Route, own_gas, probe_at
from keeper.market import Context
from keeper.sending.simulation import Simulation

MOST_TARGETS = 128  # the largest ones; this bounds a pass however many accounts fall at once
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

    async def decide(self, snapshot: Snapshot, quotes: Quotes, busy: frozenset[str]) -> Decision:
        quote = quotes.newest
        assert quote
        targets, holds = self._targets(quote.market, busy)
        if not targets:
            self.proposed.clear()
            return Decision(holds=tuple(holds or [Hold(self._name, Reason.ALL_HEALTHY)]))
        stored = quotes.stored if quotes.stored and self._is_safe(quotes.stored, snapshot) else None
        if not quote.report and not stored:
            return Decision(holds=(self._prices.no_price(),))
        if quote.report and stored and (same := _at_price(targets, stored.market)):
            quote, targets = stored, same

        limits = self._limiter.at(snapshot)
        waiting = [target for target in targets if target.address not in self.proposed]
        batches, passed = planner.candidates(quote.market, waiting, limits)
        self.is_repeating = not batches and len(waiting) < len(targets)
        if self.is_repeating:
            self.proposed.clear()
            batches, passed = planner.candidates(quote.market, targets, limits)
        explained = {hold.reason: hold for hold in explain(self._name, passed.values())}
        holds += explained.values()
        for target in targets:  # searching for a size that pays is slow when none does
            if (why := passed.get(target.address)) in (Reason.UNPROFITABLE, Reason.POOL_TOO_THIN):
                self.back_off.begin(
                    target.address, situation_of(quote.market, target.account), explained[why]
                )
        if not batches:
            return Decision(holds=tuple(holds))

        conditions = Conditions(quote.report, limits.min_profit)
        if missing := lacks(self._settings, snapshot):
            actions = [unsimulated(self._limiter, take, quote.market, missing) for take in batches[0].takes]
        elif isinstance(trial := await self._best(batches, quote, quotes, conditions, limits), Hold):
            actions, holds = [], [*holds, trial]
            if trial.reason is not Reason.UNPROFITABLE:  # else those behind it would earn even less
                self._ctx.wake(self._name)
        else:
            triggered_at = max(self._prices.arrived_at, snapshot.head.seen_at)
            legs = self._route.legs(trial.batch, conditions)
            actions = ready_to_send(self._name, legs, trial, quote, self._ctx.gas, triggered_at)
        self.proposed.update(lock for action in actions for lock in action.locks)
        return Decision(tuple(actions), tuple(holds))

    def _is_safe(self, stored: Quote, snapshot: Snapshot) -> bool:
        """Anyone can store the newer price before a plain account has closed what it took at the older."""
        price, latest = stored.market.price, self._prices.latest(snapshot.stored).price
        return self._route.is_atomic or abs(latest - price) * _PRICE_GAP <= price

    def _targets(self, market: MarketState, busy: frozenset[str]) -> tuple[list[Target], list[Hold]]:
        holds: dict[Reason, Hold] = {}

        def is_free(target: Target) -> bool:
            if target.address in busy:
                hold: Hold | None = Hold(self._name, Reason.IN_FLIGHT, "its last transaction is not settled")
            else:
                rest = self.back_off.current(target.address, situation_of(market, target.account))
                hold = rest.hold if rest else None
            if hold:
                holds[hold.reason] = hold
            return not hold and target.address != self._route.account

        found = planner.lasting(market, map(Target._make, self._accounts.book.liquidatable(market)))
        return list(islice(filter(is_free, found), MOST_TARGETS)), list(holds.values())

    async def _best(
        self, batches: Sequence[Batch], quote: Quote, quotes: Quotes, conditions: Conditions, limits: Limits
    ) -> Trial | Hold:
        route, market = self._route, quote.market
        calls = [route.rehearsal(batch.takes, conditions) for batch in batches]
        # With a report that it ignores, the oracle reverts if its own price is stale, and else uses that.
        is_in_doubt = quote.report and quotes.stored and not self._can_trust(quote, quotes.stored)
        probes = [self._price_probe(quote)] if is_in_doubt else []
        simulations = await self._simulate(calls + probes, market, bool(probes) or not route.is_atomic)
        if probes and (hold := self._not_adopted(quote, simulations.pop())):
            return hold
        trials = [
            self._trial(batch, call, simulation, conditions, market)
            for batch, call, simulation in zip(batches, calls, simulations, strict=True)
            if simulation.ok
        ]
        # The loss room counts gas, as the daily limit does.
        paying = [
            trial
            for trial in trials
            if trial.surplus >= max(0, -limits.loss_room - limits.min_profit * len(trial.batch.takes))
            and (trial.batch.gas <= self._limiter.most_gas or not route.is_atomic)
        ]
        if paying:
            return max(paying, key=lambda trial: trial.surplus)
        return await self._failure(batches[0].takes[0].target, quote, simulations[-1])

    def _can_trust(self, reported: Quote, stored: Quote) -> bool:
        """A small step from a fresh price is hardly ever ignored, and an executor is safe at either."""
        step = abs(reported.market.price - stored.market.price)
        return self._route.is_atomic and step * _SMALL_STEP <= stored.market.price

    async def _simulate(self, calls: list[Call], market: MarketState, with_probe: bool) -> list[Simulation]:
        overrides = probe_at(self._ctx.address) if with_probe else None
        at_time = self._prices.ahead(market.time)
        return await self._ctx.simulator.run(calls, at_time=at_time, estimate=False, overrides=overrides)

    def _trial(
        self, batch: Batch, call: Call, simulation: Simulation, conditions: Conditions, market: MarketState
    ) -> Trial:
        profit, _, gas, *take_gas = abi.REHEARSE.decode(simulation.data)
        accepted = [(take, used) for take, used in zip(batch.takes, take_gas, strict=False) if used]
        for take, used in zip(batch.takes, take_gas, strict=False):
            if not used:
                self._refused(take.target, market, "the engine refused it")
        rehearsed = Rehearsed(tuple(take for take, _ in accepted), profit, gas, tuple(n for _, n in accepted))
        self._limiter.gas.learn(rehearsed, had_refusals=len(accepted) < len(batch.takes))

        estimate = simulation.gas or Gas(0)
        node_gas = max(0, estimate.units - gas - own_gas(call))
        units = self._route.total_gas(rehearsed, own_gas(call) + node_gas)
        cost = self._ctx.gas.cost_usd(Gas(units, estimate.tip), urgent=True)
        return Trial(rehearsed, node_gas, estimate.tip, profit - cost - conditions.min_profit * len(accepted))

    async def _failure(self, target: Target, quote: Quote, simulation: Simulation) -> Hold:
        """Nothing is to be sent, so there is time for another request to learn why."""
        market = quote.market
        if simulation.ok or simulation.revert in ("profit too low", "loss not allowed"):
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


def _at_price(targets: Sequence[Target], market: MarketState) -> list[Target] | None:
    """The targets at another price, if each is in the same tier there."""
    terms, index = market.terms, margin.funding_index(market)
    repriced = (each._replace(ratio=margin.margin_ratio(market, each.account, index)) for each in targets)
    moved = list(planner.lasting(market, repriced))
    tiers = [[margin.largest_fraction(terms, each.ratio) for each in some] for some in (targets, moved)]
    return moved if tiers[0] == tiers[1] else None
