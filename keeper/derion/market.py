"""Joins one pool's parts for the daemon."""

from functools import cache, partial

from keeper.chain.types import Head
from keeper.derion.operating.metrics import DerionMetrics
from keeper.derion.operating.operator import PoolOperator
from keeper.derion.operating.status import describe
from keeper.derion.reading.buffer import find_buffer
from keeper.derion.reading.follower import PoolFollower, moving_logs
from keeper.derion.reading.identify import identify
from keeper.derion.reading.reader import Reader
from keeper.derion.settings import DerionSettings
from keeper.derion.trading.model_check import CHECK_EVERY, CHECK_JITTER, ModelCheck
from keeper.derion.trading.paper import PaperPool
from keeper.derion.trading.position import Position
from keeper.derion.trading.trader import PoolTrader
from keeper.market import Context, Duty, Market

_metrics = cache(DerionMetrics)  # one set for all pools: a registry takes each name only once


async def open_market(settings: DerionSettings, ctx: Context, head: Head) -> Market:
    name, pool = settings.name, await identify(ctx.chain, settings)
    buffer = await find_buffer(ctx.chain, settings, pool, ctx.address)
    reader = await Reader.open(ctx.chain, pool, ctx.address, settings.holding_addresses, buffer)
    model = ModelCheck(name, ctx.chain, pool)
    trader = PoolTrader(Position(settings, pool, reader, ctx), model, partial(ctx.wake, name))
    follower = PoolFollower(reader, ctx.chain, trader.start, trader.take)
    _metrics(ctx.registry).watch(name, status := partial(describe, trader))
    duties = (
        Duty("funding", 5, trader.upkeep),
        Duty("model", CHECK_EVERY, model.run, jitter=CHECK_JITTER, paced=True),
    )
    operator, logs = PoolOperator(trader, ctx.chain), await moving_logs(ctx.chain, pool)
    return Market(
        name,
        follower,
        trader,
        operator,
        status,
        duties,
        close=trader.close,
        wakes_on=lambda: logs,
        set_exited=trader.position.set_exited,
        owner_steps=operator.owner_steps if buffer else None,
        mark=trader.mark,
        paper=partial(PaperPool, trader),
        takes_turns=True,
    )
