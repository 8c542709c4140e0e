"""The limits that one market is worked within: position, margin, loss and gas."""

import time
from collections.abc import Sequence

from keeper.actions import Action, Gas
from keeper.config.types import to_base_units
from keeper.denaria.model.state import PPM, MarketState
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.strategy.sizing import Limits
from keeper.denaria.trading import in_flight
from keeper.denaria.trading.bidding import Bidder
from keeper.denaria.trading.bites import Bite, Rehearsal
from keeper.denaria.trading.routes import Route
from keeper.market import Context

# Low on purpose: a guess that is too high would keep an account from ever being simulated.
_TAKE_GAS, _UNWIND_GAS = 250_000, 250_000
_USUAL_GAS = 700_000  # of a bite on the reference engine; it sizes the first batch
_GAS_KEPT = 600.0
_PLANNED, _SENT = (
    88,
    93,
)  # percent of a transaction's gas that a batch is planned to, and may turn out to need
# A block admits a transaction only if its whole gas limit fits, so small ones fill it better. Each needs its
# own close, though, which a few takes must share.
_FOLLOWING_GAS, _FOLLOWING_TAKES = 6_600_000, 7
_LEAST_CAP = 4_000_000


class GasNeeds:
    """What simulations lately measured. It rises with each report that the oracle has stored this hour."""

    def __init__(self) -> None:
        self.take, self.unwind = _TAKE_GAS, _UNWIND_GAS  # the least
        self.first_take = self.usual_take = _USUAL_GAS
        self.call_cap: int | None = None  # if the node has run out of gas for a batch
        self._learnt_at = time.monotonic()

    def learn(self, batch: Rehearsal) -> None:
        # The first also pays for the report and to load storage.
        self.first_take, *later = [gas for gas in batch.bite_gas if gas]
        self.take = min(later, default=self.take)
        self.usual_take = sum(later) // len(later) if later else self.first_take
        if all(batch.sizes):  # the gas of a skipped bite would pass for a close's
            closes = 1 + sum(bite.closes for bite in batch.bites[:-1])
            self.unwind = (batch.gas - sum(batch.bite_gas)) // closes
        self._learnt_at = time.monotonic()

    def ran_out(self, units: int) -> bool:
        """A simulation has failed without a reason. Whether it was large enough to blame the node's cap."""
        if units > _LEAST_CAP:
            self.call_cap, self._learnt_at = units // 2, time.monotonic()
        return units > _LEAST_CAP

    def foreseen(self, bites: Sequence[Bite], profit: int) -> Rehearsal:
        """What a simulation is likely to find."""
        each = (self.first_take, *[self.usual_take] * (len(bites) - 1))
        closes = 1 + sum(bite.closes for bite in bites[:-1])
        sizes = tuple([bite.size for bite in bites])
        return Rehearsal(tuple(bites), sizes, each, profit, sum(each) + closes * self.unwind)

    def forget_if_old(self) -> None:
        if time.monotonic() - self._learnt_at > _GAS_KEPT:
            self.take, self.unwind, self.call_cap = _TAKE_GAS, _UNWIND_GAS, None


def lacks(settings: DenariaSettings, snapshot: Snapshot) -> str | None:
    if settings.owner and snapshot.loss_room is None:
        return "the executor is not deployed"
    return None if snapshot.own.collateral else "we have no collateral in the vault"


def margin_needed(settings: DenariaSettings, market: MarketState) -> int:
    """In millionths. The engine itself refuses a liquidator that would end at or under the MMR."""
    return max(round(settings.min_margin * PPM), market.terms.mmr * 11 // 10)


class Limiter:
    def __init__(self, settings: DenariaSettings, ctx: Context, route: Route) -> None:
        self.settings, self._ledger, self._fees, self._route = settings, ctx.ledger, ctx.gas, route
        self.gas, self.bidder = GasNeeds(), Bidder(ctx.gas, ctx.chain.profile.has_pool, settings.max_bid)
        amounts = settings.max_position, settings.min_profit, settings.max_daily_loss
        self._max_position, self._min_profit, self._max_loss = (to_base_units(each, 18) for each in amounts)

    def fits(self, batch: Rehearsal) -> bool:
        """In one transaction, with gas to spare for a state that has changed."""
        return not self._route.is_atomic or batch.gas * 100 <= self._fees.most_gas * _SENT

    def loss_left(self) -> int:
        """Of `max_daily_loss`. Profits do not add to it."""
        lost = -min(0, self._ledger.profit_last_day(self.settings.name))
        return self._max_loss - lost

    def at(self, snapshot: Snapshot, pending: Sequence[Action] = ()) -> Limits:
        """For a batch that follows the `pending` ones."""
        settings, gas, route = self.settings, self.gas, self._route
        at_risk = in_flight.at_risk(pending)
        max_position, loss_room = self._max_position, self.loss_left()
        loss_room = loss_room if snapshot.loss_room is None else min(loss_room, snapshot.loss_room)
        margin_room = (
            max(0, snapshot.own.collateral - at_risk) * PPM // margin_needed(settings, snapshot.market)
        )
        units = min(self._fees.most_gas * _PLANNED // 100, gas.call_cap or self._fees.most_gas)
        following = max(_FOLLOWING_GAS, _FOLLOWING_TAKES * gas.usual_take + gas.unwind)
        first_more = max(0, gas.first_take - gas.usual_take)
        return Limits(
            max_position=max_position,
            margin_room=max_position if lacks(settings, snapshot) else margin_room,
            min_profit=self._min_profit,
            loss_room=max(0, loss_room - at_risk),
            take_gas=self.bidder.least_cost(Gas(gas.take)),
            unwind_gas=self.bidder.least_cost(Gas(gas.unwind)),
            most_takes=route.most_bites,
            take_units=gas.usual_take,
            unwind_units=gas.unwind,
            most_units=units - first_more,
            enough_units=max(following - first_more, following // 2) if pending else units,
            clamps=route.clamps,
            closes_between=route.closes_between,
            ends_runs=route.ends_runs,
            is_unhurried=route.closes_between and not self.bidder.share.is_contested,
        )
