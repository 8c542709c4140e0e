"""What the parts of one market share, and the limits that they work within."""

import time
from dataclasses import dataclass, field
from typing import Any

from keeper.actions import Action, Decision, Gas, Hold, Kind, Reason
from keeper.chain.types import Call
from keeper.config.denaria import DenariaSettings
from keeper.config.types import to_base_units
from keeper.denaria.deployment import Deployment
from keeper.denaria.index import AccountIndex
from keeper.denaria.metrics import DenariaMetrics
from keeper.denaria.planner import Limits
from keeper.denaria.prices import Prices, Quotes
from keeper.denaria.routes import Rehearsed, Route
from keeper.denaria.snapshot import Snapshot
from keeper.denaria.state import PPM, MarketState
from keeper.market import Context

# Low on purpose: a guess that is too high would keep an account from ever being simulated.
_TAKE_GAS, _UNWIND_GAS = 250_000, 250_000
_GAS_KEPT = 600.0


class GasNeeds:
    """What simulations lately measured. It rises with each report that the oracle has stored this hour."""

    def __init__(self) -> None:
        self.take, self.unwind = _TAKE_GAS, _UNWIND_GAS
        self._first_take = self._dearest_take = 2 * _TAKE_GAS
        self._learnt_at = time.monotonic()

    def learn(self, batch: Rehearsed, had_refusals: bool) -> None:
        self._first_take, *later = batch.take_gas  # the first also pays for the report and to load storage
        self.take = min(later, default=self.take)
        self._dearest_take = max(later or (self._dearest_take, self._first_take // 2))
        if not had_refusals:  # their gas would pass for the close's
            self.unwind = batch.gas - sum(batch.take_gas)
        self._learnt_at = time.monotonic()

    def takes_within(self, gas: int) -> int:
        """At least two, or we would never learn what a later take costs. What is too heavy is not sent."""
        return max(2, 1 + (gas - self._first_take - self.unwind) // self._dearest_take)

    def forget_if_old(self) -> None:
        if time.monotonic() - self._learnt_at > _GAS_KEPT:
            self.take, self.unwind = _TAKE_GAS, _UNWIND_GAS


@dataclass
class Desk:
    settings: DenariaSettings
    ctx: Context
    metrics: DenariaMetrics
    deployment: Deployment
    route: Route
    index: AccountIndex
    prices: Prices = field(default_factory=Prices)
    gas: GasNeeds = field(default_factory=GasNeeds)

    def wake(self) -> None:
        self.ctx.wake(self.settings.name)

    def hold(self, reason: Reason, detail: str = "") -> Hold:
        return Hold(self.settings.name, reason, detail)

    def holding(self, reason: Reason, detail: str) -> Decision:
        return Decision(holds=(self.hold(reason, detail),))

    def action(
        self, kind: Kind, reason: Reason, call: Call, summary: str, locks: tuple[str, ...] = (), **more: Any
    ) -> Action:
        """Unless it has other locks, it locks out only actions of its own kind."""
        return Action(self.settings.name, kind, reason, *call, locks or (kind.value,), summary, **more)

    def now(self, snapshot: Snapshot) -> int:
        return max(self.ctx.chain.now(), snapshot.head.timestamp)

    def ahead(self, moment: int) -> int | None:
        """The time to simulate at, unless the newest block's will do."""
        return moment if moment > self.ctx.chain.head.timestamp else None

    def quotes(self, snapshot: Snapshot, last_resort: bool = False) -> Quotes:
        return self.prices.quotes(snapshot, self.now(snapshot), last_resort)

    def last_known(self, snapshot: Snapshot) -> MarketState:
        """The market now, at the last price that we know of, however old."""
        return snapshot.market._replace(
            price=self.prices.latest(snapshot.stored).price, time=self.now(snapshot)
        )

    def no_price(self) -> Hold:
        if self.prices.is_ignored():
            return self.report_ignored()
        cause = "the stream has no fresh report" if self.settings.streams else "[denaria.streams] is not set"
        return self.hold(Reason.PRICE_STALE, f"the price on chain is too old, and {cause}")

    def report_ignored(self) -> Hold:
        cause = "it is too far from the hourly average, not the newest, or fails verification"
        return self.hold(Reason.REPORT_NOT_ADOPTED, f"the oracle does not take the latest report: {cause}")

    def lacks(self, snapshot: Snapshot) -> str | None:
        if self.settings.owner and snapshot.loss_room is None:
            return "the executor is not deployed"
        return None if snapshot.own.collateral else "we have no collateral in the vault"

    def loss_left(self) -> int:
        """Of `max_daily_loss`. Profits do not add to it."""
        lost = -min(0, self.ctx.ledger.profit_last_day(self.settings.name))
        return to_base_units(self.settings.max_daily_loss, 18) - lost

    def margin_needed(self, market: MarketState) -> int:
        """In millionths. The engine itself refuses a liquidator that would end at or under the MMR."""
        return max(round(self.settings.min_margin * PPM), market.terms.mmr * 11 // 10)

    @property
    def most_gas(self) -> int:
        """For one transaction. A quarter of the chain's limit is left as a margin."""
        return self.ctx.chain.profile.max_gas * 3 // 4

    def limits(self, snapshot: Snapshot) -> Limits:
        settings, gas = self.settings, self.gas
        max_position, loss_room = to_base_units(settings.max_position, 18), max(0, self.loss_left())
        margin_room = snapshot.own.collateral * PPM // self.margin_needed(snapshot.market)
        if snapshot.loss_room is not None:
            loss_room = min(loss_room, snapshot.loss_room)
        return Limits(
            max_position=max_position,
            margin_room=max_position if self.lacks(snapshot) else margin_room,
            min_profit=to_base_units(settings.min_profit, 18),
            loss_room=loss_room,
            take_gas=self.ctx.gas.cost_usd(Gas(gas.take), urgent=True),
            unwind_gas=self.ctx.gas.cost_usd(Gas(gas.unwind), urgent=True),
            most_takes=min(self.route.most_takes, gas.takes_within(self.most_gas)),
        )
