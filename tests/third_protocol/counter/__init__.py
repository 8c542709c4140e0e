"""A third protocol, as small as one can be: a counter that must be poked up to a goal."""

from keeper.config.types import Address, MarketSettings, Whole
from keeper.plugin import Plugin, late
from keeper.telemetry.cells import Cell, MarketView


class CounterSettings(MarketSettings):
    contract: Address
    goal: Whole


PLUGIN = Plugin(
    name="counter",
    settings=CounterSettings,
    address_key="contract",
    open_market=late("keeper.counter.market:open_market"),
    view=MarketView("Counters", lambda status: {"Count": Cell(f"{status['count']} of {status['goal']}")}),
)
