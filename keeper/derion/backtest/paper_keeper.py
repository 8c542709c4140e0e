"""The daemon's side of a replay: it asks the real planner, and applies each step as the pool would."""

from collections import Counter
from collections.abc import Iterable
from math import ceil
from typing import NamedTuple

from keeper.actions import Kind, Reason
from keeper.derion.backtest.flow import Trade, settle_trade
from keeper.derion.backtest.scenario import Scenario
from keeper.derion.backtest.twap import TrailingOracle
from keeper.derion.model.funding import fund
from keeper.derion.model.holdings import Holdings, Lot
from keeper.derion.model.pool import Snapshot
from keeper.derion.model.swap import Refused, move, share_value
from keeper.derion.strategy.paper_stake import PaperStake
from keeper.derion.strategy.planner import Hazards, Step, Wallet, plan, plan_poke
from keeper.derion.strategy.policy import Policy
from keeper.derion.strategy.ramp import AT_REST, Reference
from keeper.derion.strategy.volatility import VolatilityGate

_STEPS_AT_ONCE = 4  # only a lifted ramp allows more than one
_QUICKEST_PACE = 15  # seconds
_WALLET, _LONG_AGO = "wallet", -1  # a date of 0 would mark an empty address
_BUSY = frozenset({Reason.RAMPING, Reason.BELOW_TARGET, Reason.ABOVE_TARGET})


class Sent(NamedTuple):
    time: int
    kind: Kind
    amount: int


class PaperKeeper:
    """One pool and our wallet, with every transaction mined at once. Amounts are in base units."""

    def __init__(
        self, scenario: Scenario, log: list[Sent] | None = None, history: Iterable[tuple[int, int]] = ()
    ) -> None:
        """`history` is what the oracle remembers of earlier prices."""
        self._terms, self._gas_cost, self._log = scenario.terms, scenario.gas_cost, log
        self._policy = policy = Policy.of(scenario.settings, scenario.terms, scenario.decimals)
        self._pace = max(ceil(policy.min_step / policy.rate), _QUICKEST_PACE)
        self._ramp, self._reference = AT_REST, Reference()
        self._gate = VolatilityGate(scenario.terms, policy.max_volatility)
        self._gate.seed(history)
        empty = tuple(Lot(str(index), 0, 0) for index in range(scenario.holding_addresses))
        holdings = Holdings(Lot(_WALLET, scenario.shares, _LONG_AGO if scenario.shares else 0), empty)

        self.time, self.state, _, spot, _ = scenario.snapshot
        self._oracle = TrailingOracle(scenario.twap_window, self.time, spot)
        self._twap, self._open_fee = spot, scenario.flow.open_fee
        self._mark()
        self.reason, self.target = Reason.AT_TARGET, self.funded.reserve
        opening = share_value(self.funded, self.state.supply, scenario.shares)
        wallet = Wallet(policy.budget, 0, scenario.shares, scenario.shares, opening)
        self._stake = PaperStake(wallet, holdings, scenario.terms.maturity)
        self.sent: Counter[Kind] = Counter()
        self.most_deposited = self.gift = self.fees = 0
        self._settled_funding = -self._unsettled_funding()  # what had accrued before is in the opening value

    @property
    def wallet(self) -> Wallet:
        return self._stake.wallet

    @property
    def funding(self) -> int:
        """Our part of the interest so far, after the protocol's fee."""
        return self._settled_funding + self._unsettled_funding()

    @property
    def gas(self) -> int:
        return self.sent.total() * self._gas_cost

    def wait(self, until: int) -> None:
        """A daemon does not wait for the next row. It steps once it has the credit, and a price to trust."""
        while (pause := self._pause()) and self.time + pause < until:
            self._act(self.time + pause)

    def see(self, time: int, spot: int) -> None:
        self._oracle.move(time, spot)
        self._act(time)

    def see_trade(self, trade: Trade) -> None:
        time, spot = trade.time, self._oracle.spot
        snapshot = Snapshot(time, self.state, self._oracle.twap(time), spot)
        if traded := settle_trade(self._terms, snapshot, trade, self._open_fee):
            self.funded = traded.before
            self._settled_funding += self._unsettled_funding()
            self.fees += traded.fee * self.wallet.shares // self.state.supply
            self.state = traded.state
        self._act(time)

    def _pause(self) -> int | None:
        """Until the planner may say something new, with no new price."""
        if self.reason in _BUSY:
            return self._pace
        if self._twap != self._oracle.spot:
            window = self._oracle.window
            return max(window // 8, 1) if self.reason is Reason.PRICE_DEVIATION else window
        if self._reference.reserve < self.state.reserve and self.reason is not Reason.OBSERVING:
            return max(int(self._policy.max_step / self._policy.rate), self._pace)  # a sight earns no more
        return None

    def _act(self, time: int) -> None:
        """As the daemon does, it plans again after each of its transactions."""
        self.time, self._twap = time, self._oracle.twap(time)
        if self._terms.maturity:
            for lot in self._stake.release(time):
                self._record(Kind.COLLECT, lot.shares)
        for _ in range(_STEPS_AT_ONCE):
            if not (step := self._plan()):
                break
            self._apply(step)
        if step or self.funded.price != self._oracle.spot:
            self._mark()
        if self._policy.strategy == "observe" or self.reason is Reason.TOO_VOLATILE:
            self._let_a_trader_settle()

    def _mark(self) -> None:
        """The books are kept at spot, whichever price a swap would get."""
        self.funded = fund(self._terms, self.state, self._oracle.spot, self.time)

    def _plan(self) -> Step | None:
        terms, policy = self._terms, self._policy
        snapshot = Snapshot(self.time, self.state, self._twap, self._oracle.spot)
        self._reference = self._reference.seeing(self.state.reserve, self.time, policy.rate, policy.max_step)
        if policy.max_volatility is not None:
            self._gate.see(snapshot)
        hazards = Hazards(self._reference.reserve, self._gate.verdict)
        self.reason, self._ramp, funded, self.target, step = plan(
            terms, policy, snapshot, self._ramp, self.wallet, self._gas_cost, hazards
        )
        assert funded, "a replay's prices are positive"
        self.funded = funded
        if self.reason is Reason.STOP_LOSS:
            self._stake.wallet = self.wallet._replace(stopped=True)
        return step or plan_poke(terms, policy, snapshot, self._stake.holdings.own.shares, self._gas_cost)

    def _apply(self, step: Step) -> None:
        self._settled_funding += self._unsettled_funding()
        self.state, amount, _, lift = step.swap
        self._ramp = self._ramp.spending(step.credit)
        self.gift += lift
        self._record(self._stake.apply(step.swap, self.time), abs(amount))
        self.most_deposited = max(self.most_deposited, self.wallet.deposited)

    def _record(self, kind: Kind, amount: int) -> None:
        self.sent[kind] += 1
        if self._log is not None:
            self._log.append(Sent(self.time, kind, amount))

    def _let_a_trader_settle(self) -> None:
        """With no swap at all, the whole path's funding would be charged at its last price."""
        if self.time - max(self.state.last_interest, self.state.last_premium) < self._policy.funding_interval:
            return
        try:
            settled = move(self.funded, self.state.supply, 0).state
        except Refused:
            return
        self._settled_funding += self._unsettled_funding()
        self.state = settled._replace(supply=self.state.supply)  # the trader pays for the rounding
        self._mark()

    def _unsettled_funding(self) -> int:
        return (self.funded.interest - self.funded.fee) * self.wallet.shares // self.state.supply
