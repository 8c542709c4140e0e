"""Denaria dynAMM markets."""

from keeper.denaria.operating import view
from keeper.denaria.settings import DenariaSettings
from keeper.plugin import Plugin, late

PLUGIN = Plugin(
    name="denaria",
    settings=DenariaSettings,
    address_key="engine",
    open_market=late("keeper.denaria.market:open_market"),
    view=view.VIEW,
    inspector="keeper.denaria.operating.inspect:INSPECTOR",
    starter_table=late("keeper.denaria.operating.starter:starter_table"),
    stage=late("keeper.denaria.devnet.staging:stage"),
    story=late("keeper.denaria.devnet.scenario:MarketStory"),
)
