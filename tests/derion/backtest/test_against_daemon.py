import asyncio
from collections import Counter

import numpy as np
import pytest

from contracts_abi.common import BALANCE_OF
from contracts_abi.derion import GET_STATES, SWAP
from keeper.actions import Kind
from keeper.config.loader import load_settings
from keeper.derion.backtest.configured import read_scenario
from keeper.derion.backtest.paper_keeper import Sent
from keeper.derion.backtest.pricefile.reader import read_prices
from keeper.derion.backtest.replay import replay
from keeper.derion.model.pool import Version

ROW = 200  # seconds; under the 206 that min_step takes to earn, so that the replay too plans only at rows
STRATEGY = {"base_doubling_time": "15m", "min_step": "2%", "funding_interval": "30m", "max_deployed": 15_000}
# A rally that outruns the ramp and spends the budget, a fall, noise, and a calm in which funding falls due.
RALLY, FALL = [0.004, 0.004, 0.03, 0, 0, 0.01, 0, 0, 0.002, 0], [-0.02, -0.03, 0, 0, -0.01, 0, 0]
MOVES = [*RALLY, *FALL, 0.012, -0.008, 0.01, -0.004, 0.006, *[0] * 14]
PRICES = (3000 * np.exp(np.cumsum([0, *MOVES]))).round(2).tolist()


def transfers(chain, pool, since):
    """Our swaps as the chain has them: each one's time, and what left or entered our wallet."""
    for number in range(since + 1, chain.head().number + 1):
        block = chain.rpc("eth_getBlockByNumber", hex(number), True)
        for tx in block["transactions"]:
            if tx["to"] == pool.address and tx["input"][2:10] == SWAP.selector.hex():
                before, after = (balance_at(chain, pool, tx["from"], n) for n in (number - 1, number))
                kinds = {1: Kind.ADD_LIQUIDITY, -1: Kind.REMOVE_LIQUIDITY, 0: Kind.SETTLE_FUNDING}
                yield Sent(int(block["timestamp"], 16), kinds[np.sign(before - after)], abs(before - after))


def balance_at(chain, pool, holder, block):
    call = {"to": pool.asset.address, "data": "0x" + BALANCE_OF(holder).hex()}
    return int(chain.rpc("eth_call", call, hex(block)), 16)


@pytest.mark.parametrize(("version", "strategy"), [(Version.V2, "ratchet"), (Version.V1, "pin")])
def test_the_backtest_and_the_daemon_send_the_same_transactions(fork, keeper, version, strategy):
    chain = fork.chain
    pool = fork.derion.add_pool(
        "feed", source=fork.derion.feed, power=8, version=version, keeper_share=0.8, premium_half_life=10**6
    )
    table = pool.settings(strategy=strategy, **STRATEGY)
    keeper.configure(chain, derion=[table], chain={"poll_interval": "50ms", "native_usd": 1}).setup()
    chain.rpc("anvil_setBlockTimestampInterval", 0)  # a step is mined in the second that it was planned in
    pool.set_price(PRICES[0])
    start = chain.head()
    times = [start.timestamp + ROW * row for row in range(len(PRICES))]

    file = keeper.folder / "prices.csv"
    file.write_text("".join(f"{time},{price}\n" for time, price in zip(times, PRICES, strict=True)))
    options = "--prices", file, "--pool", "feed", "--strategy", strategy, "--sweep", "15m"
    (run,) = keeper.json("backtest", *options)["runs"]
    settings, expected = load_settings(keeper.path), []
    replay(asyncio.run(read_scenario(settings, settings.derion[0], None)), read_prices(file), log=expected)

    daemon = keeper.start()
    daemon.wait_idle(lambda: chain.head().number)
    for time, price in zip(times[1:], PRICES[1:], strict=True):
        chain.rpc("evm_setNextBlockTimestamp", time)
        pool.set_price(price)
        if Sent(time, Kind.SETTLE_FUNDING, 0) in expected:  # the daemon looks for these on a timer
            daemon.wait_for(lambda t=time: last_settled(chain, pool) == t, "a poke")
        daemon.wait_idle(lambda: chain.head().number)

    seen = list(transfers(chain, pool, start.number))
    assert [sent[:2] for sent in seen] == [sent[:2] for sent in expected]
    assert [sent.amount for sent in seen] == pytest.approx([sent.amount for sent in expected], abs=2)
    assert Counter(sent.kind for sent in seen) == run["transactions"]
    assert len(run["transactions"]) == 3
    assert "budget_spent" in run["reasons"]
    status = daemon.market("feed")
    funded_reserve = status["long"]["reserve"] + status["short"]["reserve"] + status["liquidity"]
    assert funded_reserve == pytest.approx(run["reserve"], abs=1e-5)
    assert status["profit"] == pytest.approx(run["profit"] - run["gas"], abs=1e-5)


def last_settled(chain, pool):
    return GET_STATES.decode(chain.call(pool.address, GET_STATES()))[3]
