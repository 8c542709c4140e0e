"""The chain on which the daemon is put through faults, and work that it can be given there."""

import itertools
import tempfile
from pathlib import Path

from keeper.denaria.devnet import staging as denaria
from keeper.denaria.devnet.crowd import Trader, add_traders
from keeper.derion.devnet import staging as derion
from keeper.devnet.chain import actor
from keeper.devnet.process import run_setup
from keeper.devnet.world import KEEPER, World, write_config
from tests.denaria.rig import OWNER

POOL, MARKET = "eth", "btc"
WITH_EXECUTOR = {"owner": OWNER.address, "collateral": 40_000}
SUNK = 60  # a leverage at which an account is under half of the MMR, so one liquidation takes all of it
_labels = itertools.count()


def stage(chain, **route):
    """Set up and at rest, with no funding and no ageing price: the daemon does only what a test causes."""
    chain.prepare()
    chain.fund("keeper")
    pools = derion.stage(chain, KEEPER.address)
    pool = pools.add_pool(POOL, interest_half_life=0, premium_half_life=0, keeper_share=0.9)
    market = denaria.stage(chain, KEEPER.address, traders=4, lps=1, auto_close_share=0, max_report_age=10**7)
    world = World(chain=chain, derion=derion.DerionStage(**vars(pools) | {"pool": pool}), denaria=market)
    with tempfile.TemporaryDirectory() as folder:
        config = world.config() | {"denaria": [market.settings(**route)]}
        run_setup(write_config(Path(folder, "keeper.toml"), config))
    return world


def sink_account(world, dollars=5_000):
    """A new account that is liquidatable from its first block."""
    who = actor(f"faults/victim/{next(_labels)}").address
    world.chain.warp(30)  # the curve forgets the last trade, so that one transaction unwinds this one
    add_traders(world.denaria, [Trader(who, dollars, SUNK)])
    return who
