"""Derion power-perpetual pools."""

from keeper.derion.operating import view
from keeper.derion.settings import DerionSettings
from keeper.plugin import Plugin, late

PLUGIN = Plugin(
    name="derion",
    settings=DerionSettings,
    address_key="pool",
    open_market=late("keeper.derion.market:open_market"),
    view=view.VIEW,
    commands={
        "pools": "keeper.derion.operating.pools:command",
        "backtest": "keeper.derion.backtest.command:command",
    },
    inspector="keeper.derion.operating.inspect:INSPECTOR",
    starter_table=late("keeper.derion.operating.starter:starter_table"),
    stage=late("keeper.derion.devnet.staging:stage"),
    story=late("keeper.derion.devnet.scenario:PoolStory"),
)
