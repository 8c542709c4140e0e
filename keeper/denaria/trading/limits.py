"""The limits that one market is worked within: position, margin, loss and gas."""

import time

from keeper.actions import Gas
from keeper.config.types import to_base_units
from keeper.denaria.model.state import PPM, MarketState
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.strategy.planner import Limits
from keeper.denaria.trading.routes import Rehearsed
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


def lacks(settings: DenariaSettings, snapshot: Snapshot) -> str | None:
    if settings.owner and snapshot.loss_room is None:
        return "the executor is not deployed"
    return None if snapshot.own.collateral else "we have no collateral in the vault"


def margin_needed(settings: DenariaSettings, market: MarketState) -> int:
    """In millionths. The engine itself refuses a liquidator that would end at or under the MMR."""
    return max(round(settings.min_margin * PPM), market.terms.mmr * 11 // 10)


class Limiter:
    def __init__(self, settings: DenariaSettings, ctx: Context, most_takes: int) -> None:
        self.settings, self._ledger, self._fees, self._most_takes = settings, ctx.ledger, ctx.gas, most_takes
        self.most_gas = (
            ctx.chain.profile.max_gas * 3 // 4
        )  # for one transaction; a quarter is left as a margin
        self.gas = GasNeeds()

    def loss_left(self) -> int:
        """Of `max_daily_loss`. Profits do not add to it."""
        lost = -min(0, self._ledger.profit_last_day(self.settings.name))
        return to_base_units(self.settings.max_daily_loss, 18) - lost

    def at(self, snapshot: Snapshot) -> Limits:
        settings, gas = self.settings, self.gas
        max_position, loss_room = to_base_units(settings.max_position, 18), max(0, self.loss_left())
        margin_room = snapshot.own.collateral * PPM // margin_needed(settings, snapshot.market)
        return Limits(
            max_position=max_position,
            margin_room=max_position if lacks(settings, snapshot) else margin_room,
            min_profit=to_base_units(settings.min_profit, 18),
            loss_room=loss_room if snapshot.loss_room is None else min(loss_room, snapshot.loss_room),
            take_gas=self._fees.cost_usd(Gas(gas.take), urgent=True),
            unwind_gas=self._fees.cost_usd(Gas(gas.unwind), urgent=True),
            most_takes=min(self._most_takes, gas.takes_within(self.most_gas)),
        )
