"""Price sources that the stage's own pools do not use: a feed behind a proxy, and a Uniswap v2 pair."""

from dataclasses import replace
from math import sqrt

from pytest import approx

from keeper.assembly import connect
from keeper.config.loader import load_settings
from keeper.derion.reading.follower import moving_logs
from keeper.derion.reading.identify import identify
from keeper.derion.reading.pair import Pair


def settings_of(fork, keeper, pool):
    return load_settings(keeper.configure(fork.chain, derion=[pool.settings()]).path)


async def test_a_proxied_feed_is_heard_through_its_aggregator(fork, keeper):
    feed = fork.derion.feed
    proxy = replace(feed, address=fork.chain.deploy("FeedProxy", feed.address).address)
    settings = settings_of(fork, keeper, fork.derion.add_pool("proxied", source=proxy))
    first = fork.chain.head().number + 1
    feed.set_price(fork.chain, 3100)
    async with connect(settings) as chain:
        _, updates = await moving_logs(chain, await identify(chain, settings.derion[0]))
        heard = [log async for _, logs in chain.scan(updates, first, first) for log in logs]
    assert [int.from_bytes(log.topics[1]) for log in heard] == [3100 * 10**8]


async def test_a_v2_pair_is_as_deep_as_its_constant_product_says(fork, keeper):
    ether, dollars = 1000 * 10**18, 3_000_000 * 10**6
    address = fork.chain.deploy("UniswapV2Pair", ether, dollars).address
    async with connect(settings_of(fork, keeper, fork.derion.pool)) as chain:
        pair = await Pair.open(chain, address)
        depth = pair.depth(pair.decode(iter(await chain.read(pair.calls))))
    assert (pair.fee, depth) == (0.003, approx(dollars * (1 - 1 / sqrt(1.02))))
