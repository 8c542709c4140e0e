"""The work that can wait for a quiet moment: users' orders, LP refreshes, funding and our own earnings."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from contracts_abi import denaria as abi
from contracts_abi.codec import ZERO_ADDRESS
from keeper.actions import Action, Decision, Gas, Hold, Kind, Reason
from keeper.chain.types import Call
from keeper.config.types import to_base_units
from keeper.denaria import margin, settlement
from keeper.denaria.desk import Desk
from keeper.denaria.prices import Quote, Quotes
from keeper.denaria.rests import Rests, Situation, situation_of
from keeper.denaria.snapshot import Snapshot
from keeper.denaria.state import PPM, WAD, Account, MarketState, dollars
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

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._budget = to_base_units(desk.settings.max_upkeep_gas, 18)
        self.rests = Rests()
        self.funding_due = False

    def check_funding(self, snapshot: Snapshot) -> None:
        idle = self._desk.now(snapshot) - snapshot.market.funded_at
        self.funding_due = idle >= self._desk.settings.funding_interval

    async def decide(self, snapshot: Snapshot, quotes: Quotes, busy: frozenset[str]) -> Decision:
        newest, cheapest = quotes.newest, quotes.cheapest
        assert newest and cheapest
        chores = {
            Kind.AUTO_CLOSE: self._orders(snapshot, newest, quotes.stored),
            Kind.REFRESH_LP: self._refreshes(cheapest),
            Kind.SETTLE_FUNDING: self._funding(snapshot, cheapest),
            Kind.COLLECT: self._earnings(snapshot, quotes.stored),
        }
        desk, market = self._desk, newest.market
        picks = [self._pick(options, market, busy) for kind, options in chores.items() if kind not in busy]
        chosen = [(action, self._situation(action, market)) for pick in picks for action in pick.actions]
        actions, holds = [], [hold for pick in picks for hold in pick.holds]
        calls = [Call(action.to, action.data) for action, _ in chosen]
        results = await desk.ctx.simulator.run(calls, at_time=desk.ahead(market.time)) if calls else []
        for (action, situation), simulation in zip(chosen, results, strict=True):
            hold = None if action.lacks else self._verdict(action, simulation)
            # Also what passes rests, or a dry run or a pause would have it simulated at every block.
            self.rests.begin(_key(action), situation, hold)
            if hold:
                holds.append(hold)
            else:
                actions.append(replace(action, gas=simulation.gas))
        if chosen:
            desk.wake()  # there may be more behind these
        return Decision(tuple(actions), tuple(holds))

    def committed(self, action: Action) -> None:
        # A refreshed LP's epoch shows in no log, so it rests until it has been read again.
        if action.kind is not Kind.REFRESH_LP:
            self.rests.end(_key(action))

    def _pick(self, options: Iterator[Action | Hold], market: MarketState, busy: frozenset[str]) -> Decision:
        """The first that is worth simulating. They come most valuable first."""
        holds = []
        for option in options:
            if isinstance(option, Hold):
                holds.append(option)
            elif hold := self._too_dear(option, Gas(_LEAST_GAS[option.kind])):
                return Decision(holds=(*holds, hold))
            elif rest := self.rests.current(_key(option), self._situation(option, market)):
                holds += [rest.hold] if rest.hold else []
            elif busy.isdisjoint(option.locks):
                return Decision((option,), tuple(holds))
        return Decision(holds=tuple(holds))

    def _situation(self, action: Action, market: MarketState) -> Situation:
        """Only an order's outcome depends on the market or on its account."""
        is_order = action.kind is Kind.AUTO_CLOSE
        account = self._desk.index.book.get(action.account) if is_order and action.account else None
        return situation_of(market, account) if account else Situation()

    def _verdict(self, action: Action, simulation: Simulation) -> Hold | None:
        if simulation.gas:
            return self._too_dear(action, simulation.gas)
        if action.account:
            self._desk.index.suspects.add(action.account)
        cause = simulation.revert or "no reason given"
        return self._desk.hold(Reason.SIMULATION_REVERTED, f"{action.summary}: {cause}")

    def _too_dear(self, action: Action, gas: Gas) -> Hold | None:
        cost, worth = self._desk.ctx.gas.cost_usd(gas), action.worth or 0
        if cost <= worth:
            return None
        detail = f"{action.summary}: gas would cost {dollars(cost)} or more, for {dollars(worth)}"
        return self._desk.hold(Reason.NOT_WORTH_GAS, detail)

    def _orders(self, snapshot: Snapshot, newest: Quote, stored: Quote | None) -> Iterator[Action | Hold]:
        desk = self._desk
        if not desk.settings.auto_close:
            return
        subsidy = max(0, -to_base_units(desk.settings.min_profit, 18))
        lacks = desk.lacks(snapshot) if desk.settings.owner and snapshot.loss_room is None else None
        for who, account in islice(desk.index.book.triggered(newest.market), _MOST_ORDERS):
            quote = stored if stored and settlement.is_triggered(stored.market, account) else newest
            if account.asset < 0 and quote.market.remembers(buy=True):
                yield desk.hold(Reason.CURVE_MEMORY, f"the short of {who} cannot close just after a buy")
            elif who != desk.route.account:
                yield desk.action(
                    Kind.AUTO_CLOSE,
                    Reason.ORDER_TRIGGERED,
                    desk.route.auto_close(who, desk.settings.frontend, quote.report),
                    f"execute the auto-close order of {who}",
                    locks=(who, Kind.AUTO_CLOSE.value),
                    account=who,
                    amount=abs(account.asset),
                    worth=self._reward(quote.market, account) + subsidy,
                    deadline=quote.deadline,
                    lacks=lacks,
                )

    def _reward(self, market: MarketState, account: Account) -> int:
        terms = market.terms
        if self._desk.settings.frontend == ZERO_ADDRESS:
            return terms.auto_close_fee
        fee = market.value(abs(account.asset)) * terms.trade_fee // WAD + terms.flat_fee
        return terms.auto_close_fee + fee * terms.frontend_share // PPM

    def _refreshes(self, quote: Quote) -> Iterator[Action]:
        """The oldest first: once it is seven epochs behind, LPs can no longer be liquidated or refreshed."""
        desk, lps = self._desk, self._desk.index.book.lps
        newest = max((share.epoch for share in lps.values()), default=0)
        for epoch, who in sorted((share.epoch, who) for who, share in lps.items() if share.epoch < newest):
            yield desk.action(
                Kind.REFRESH_LP,
                Reason.LP_EPOCH_BEHIND,
                Call(desk.deployment.engine, abi.UPDATE_LP_SNAPSHOT(who, quote.report)),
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
        yield self._desk.action(
            Kind.SETTLE_FUNDING,
            Reason.FUNDING_OVERDUE,
            Call(self._desk.deployment.engine, abi.UPDATE_FUNDING(quote.report)),
            f"settle {dollars(unsettled)} of funding, accrued over {hours:.1f} h",
            amount=unsettled,
            worth=min(unsettled, self._budget),
            deadline=quote.deadline,
        )

    def _earnings(self, snapshot: Snapshot, stored: Quote | None) -> Iterator[Action]:
        """Never worth a report. The next close would book them anyway."""
        desk, earned = self._desk, snapshot.own.stable
        worth = earned // _COLLECT_GAS_SHARE
        if stored and earned >= WAD and desk.ctx.gas.cost_usd(Gas(_LEAST_GAS[Kind.COLLECT])) <= worth:
            summary = f"book {dollars(earned)} of earnings to our collateral"
            call = desk.route.collect(b"")
            yield desk.action(
                Kind.COLLECT,
                Reason.EARNINGS_DUE,
                call,
                summary,
                amount=earned,
                worth=worth,
                deadline=stored.deadline,
            )


def _key(action: Action) -> str:
    return f"{action.kind} {action.account} {action.details.get('epoch')}"
