"""The work that can wait for a quiet moment: users' orders, LP refreshes, funding and our own earnings."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from contracts_abi import denaria as abi
from contracts_abi.codec import ZERO_ADDRESS
from keeper.actions import Action, Decision, Gas, Hold, Kind, Reason
from keeper.chain.types import Call
from keeper.config.types import to_base_units
from keeper.denaria.model import margin, settlement
from keeper.denaria.model.state import PPM, WAD, Account, MarketState, dollars
from keeper.denaria.reading.book_sync import BookSync
from keeper.denaria.reading.prices import Prices, Quote, Quotes
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.trading import actions
from keeper.denaria.trading.back_off import BackOff, Situation, situation_of
from keeper.denaria.trading.limits import lacks
from keeper.denaria.trading.routes import Route
from keeper.market import Context
from keeper.sending.simulation import Simulation

# The least that each can cost. What is not worth even that is not simulated.
_LEAST_GAS = {
    Kind.AUTO_CLOSE: 250_000,
    Kind.REFRESH_LP: 100_000,
    Kind.SETTLE_FUNDING: 50_000,
    Kind.COLLECT: 100_000,
}
_MOST_ORDERS = 128  # looked at in one pass, for one that is not resting
_COLLECT_GAS_SHARE = 20  # earnings are collected once the gas is at most this part of them


class Upkeep:
    """Each pass proposes at most one action of each kind, all simulated in one round trip."""

    def __init__(
        self, settings: DenariaSettings, ctx: Context, route: Route, accounts: BookSync, prices: Prices
    ) -> None:
        self._settings, self._ctx, self._route, self._accounts = settings, ctx, route, accounts
        self._name, self._prices, self._action = settings.name, prices, partial(actions.action, settings.name)
        self._budget = to_base_units(settings.max_upkeep_gas, 18)
        self.back_off = BackOff()
        self.funding_due = False

    def check_funding(self, snapshot: Snapshot) -> None:
        idle = self._prices.now(snapshot) - snapshot.market.funded_at
        self.funding_due = idle >= self._settings.funding_interval

    async def decide(self, snapshot: Snapshot, quotes: Quotes, busy: frozenset[str]) -> Decision:
        newest, cheapest = quotes.newest, quotes.cheapest
        assert newest and cheapest
        chores = {
            Kind.AUTO_CLOSE: self._orders(snapshot, newest, quotes.stored),
            Kind.REFRESH_LP: self._refreshes(cheapest),
            Kind.SETTLE_FUNDING: self._funding(snapshot, cheapest),
            Kind.COLLECT: self._earnings(snapshot, quotes.stored),
        }
        market = newest.market
        picks = [self._pick(options, market, busy) for kind, options in chores.items() if kind not in busy]
        chosen = [(action, self._situation(action, market)) for pick in picks for action in pick.actions]
        ready, holds = [], [hold for pick in picks for hold in pick.holds]
        calls = [Call(action.to, action.data) for action, _ in chosen]
        results = (
            await self._ctx.simulator.run(calls, at_time=self._prices.ahead(market.time)) if calls else []
        )
        for (action, situation), simulation in zip(chosen, results, strict=True):
            hold = None if action.lacks else self._verdict(action, simulation)
            # Also what passes rests, or a dry run or a pause would have it simulated at every block.
            self.back_off.begin(_key(action), situation, hold)
            if hold:
                holds.append(hold)
            else:
                ready.append(replace(action, gas=simulation.gas))
        if chosen:
            self._ctx.wake(self._name)  # there may be more behind these
        return Decision(tuple(ready), tuple(holds))

    def committed(self, action: Action) -> None:
        # A refreshed LP's epoch shows in no log, so it rests until it has been read again.
        if action.kind is not Kind.REFRESH_LP:
            self.back_off.end(_key(action))

    def _pick(self, options: Iterator[Action | Hold], market: MarketState, busy: frozenset[str]) -> Decision:
        """The first that is worth simulating. They come most valuable first."""
        holds = []
        for option in options:
            if isinstance(option, Hold):
                holds.append(option)
            elif hold := self._too_dear(option, Gas(_LEAST_GAS[option.kind])):
                return Decision(holds=(*holds, hold))
            elif rest := self.back_off.current(_key(option), self._situation(option, market)):
                holds += [rest.hold] if rest.hold else []
            elif busy.isdisjoint(option.locks):
                return Decision((option,), tuple(holds))
        return Decision(holds=tuple(holds))

    def _situation(self, action: Action, market: MarketState) -> Situation:
        """Only an order's outcome depends on the market or on its account."""
        is_order = action.kind is Kind.AUTO_CLOSE
        account = self._accounts.book.get(action.account) if is_order and action.account else None
        return situation_of(market, account) if account else Situation()

    def _verdict(self, action: Action, simulation: Simulation) -> Hold | None:
        if simulation.gas:
            return self._too_dear(action, simulation.gas)
        if action.account:
            self._accounts.suspects.add(action.account)
        cause = simulation.revert or "no reason given"
        return Hold(self._name, Reason.SIMULATION_REVERTED, f"{action.summary}: {cause}")

    def _too_dear(self, action: Action, gas: Gas) -> Hold | None:
        cost, worth = self._ctx.gas.cost_usd(gas), action.worth or 0
        if cost <= worth:
            return None
        detail = f"{action.summary}: gas would cost {dollars(cost)} or more, for {dollars(worth)}"
        return Hold(self._name, Reason.NOT_WORTH_GAS, detail)

    def _orders(self, snapshot: Snapshot, newest: Quote, stored: Quote | None) -> Iterator[Action | Hold]:
        if not self._settings.auto_close:
            return
        subsidy = max(0, -to_base_units(self._settings.min_profit, 18))
        is_undeployed = self._settings.owner and snapshot.loss_room is None
        for who, account in islice(self._accounts.book.triggered(newest.market), _MOST_ORDERS):
            quote = stored if stored and settlement.is_triggered(stored.market, account) else newest
            if account.asset < 0 and quote.market.remembers(buy=True):
                yield Hold(
                    self._name, Reason.CURVE_MEMORY, f"the short of {who} cannot close just after a buy"
                )
            elif who != self._route.account:
                yield self._action(
                    Kind.AUTO_CLOSE,
                    Reason.ORDER_TRIGGERED,
                    self._route.auto_close(who, self._settings.frontend, quote.report),
                    f"execute the auto-close order of {who}",
                    locks=(who, Kind.AUTO_CLOSE.value),
                    account=who,
                    amount=abs(account.asset),
                    worth=self._reward(quote.market, account) + subsidy,
                    deadline=quote.deadline,
                    lacks=lacks(self._settings, snapshot) if is_undeployed else None,
                )

    def _reward(self, market: MarketState, account: Account) -> int:
        terms = market.terms
        if self._settings.frontend == ZERO_ADDRESS:
            return terms.auto_close_fee
        fee = market.value(abs(account.asset)) * terms.trade_fee // WAD + terms.flat_fee
        return terms.auto_close_fee + fee * terms.frontend_share // PPM

    def _refreshes(self, quote: Quote) -> Iterator[Action]:
        """The oldest first: once it is seven epochs behind, LPs can no longer be liquidated or refreshed."""
        lps = self._accounts.book.lps
        newest = max((share.epoch for share in lps.values()), default=0)
        for epoch, who in sorted((share.epoch, who) for who, share in lps.items() if share.epoch < newest):
            yield self._action(
                Kind.REFRESH_LP,
                Reason.LP_EPOCH_BEHIND,
                Call(self._settings.engine, abi.UPDATE_LP_SNAPSHOT(who, quote.report)),
                f"refresh LP {who} from epoch {epoch} to {newest}",
                locks=(f"epoch of {who}", Kind.REFRESH_LP.value),
                account=who,
                worth=self._budget,
                deadline=quote.deadline,
                details={"epoch": newest},
            )

    def _funding(self, snapshot: Snapshot, quote: Quote) -> Iterator[Action]:
        """It is worth no more than the funding that would otherwise be priced at some later moment."""
        if self.funding_due:
            self.check_funding(snapshot)
        if not self.funding_due:
            return
        market = quote.market
        hours = (market.time - market.funded_at) / 3600
        unsettled = abs((margin.funding_index(market) - market.funding_index) * market.exposure) // WAD
        yield self._action(
            Kind.SETTLE_FUNDING,
            Reason.FUNDING_OVERDUE,
            Call(self._settings.engine, abi.UPDATE_FUNDING(quote.report)),
            f"settle {dollars(unsettled)} of funding, accrued over {hours:.1f} h",
            amount=unsettled,
            worth=min(unsettled, self._budget),
            deadline=quote.deadline,
        )

    def _earnings(self, snapshot: Snapshot, stored: Quote | None) -> Iterator[Action]:
        """Never worth a report. The next close would book them anyway."""
        earned = snapshot.own.stable
        worth = earned // _COLLECT_GAS_SHARE
        if stored and earned >= WAD and self._ctx.gas.cost_usd(Gas(_LEAST_GAS[Kind.COLLECT])) <= worth:
            yield self._action(
                Kind.COLLECT,
                Reason.EARNINGS_DUE,
                self._route.collect(b""),
                f"book {dollars(earned)} of earnings to our collateral",
                amount=earned,
                worth=worth,
                deadline=stored.deadline,
            )


def _key(action: Action) -> str:
    return f"{action.kind} {action.account} {action.details.get('epoch')}"
