"""What the daemon asks of its node while blocks come at Arbitrum's rate and nothing needs doing."""

import random
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from benchmarks.figures import Figure, Results
from benchmarks.ladder import Rung, stage_ladder, time_liquidation
from benchmarks.proxy import SEND
from benchmarks.rig import BLOCK_TIME, MARKET, Rig, repeating
from keeper.denaria.devnet.crowd import Trader, add_traders
from keeper.derion.trading.model_check import CHECK_EVERY
from keeper.devnet.process import DaemonProcess
from keeper.errors import KeeperError

_DAY = 86_400
_SETTLING_BLOCKS = 40  # after the last need, by when it has gone quiet and its head is seconds old
_STARTING_BLOCKS = 160  # in which the logs of the start are read a second time
_MOST_SAMPLES = 8  # each has to wait for quiet
_SECOND_READS_A_DAY = 1_200  # of the book's logs, every ten minutes
_CPU_SECONDS = "keeper_process_cpu_seconds_total"


class Bill(NamedTuple):
    a_day: dict[str, float]  # by method, and "pushed"
    block_rate: float
    core: float  # the daemon's share of one


class Miner:
    """Empty blocks that share their timestamps, as Arbitrum's do."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._second = rig, int(time.monotonic())

    def mine(self) -> None:
        passed, self._second = int(time.monotonic()) - self._second, int(time.monotonic())
        self._rig.chain.rpc("anvil_setBlockTimestampInterval", min(passed, 1))
        self._rig.chain.mine()
        self._rig.chain.rpc("anvil_setBlockTimestampInterval", 1)

    def run(self, blocks: int) -> None:
        """With a price report every second."""
        price = self._rig.market.price()
        for block in range(blocks):
            due = time.monotonic() + BLOCK_TIME
            if block % 4 == 0:
                self._rig.publish(price)
            self.mine()
            time.sleep(max(0, due - time.monotonic()))


def measure(rig: Rig) -> Results:
    samples = min(rig.sizes.samples, _MOST_SAMPLES)
    rungs = stage_ladder(rig, 2 * samples)
    bill, known, reaction = _watch(rig, {}, rig.sizes.blocks, rungs, samples)
    full, _, usual = _watch(rig, {"quiet_interval": 0}, min(rig.sizes.blocks, 40), rungs, samples)
    # Too rare to fall into the minutes that are watched.
    rare = rig.sizes.pools * _DAY / CHECK_EVERY + _SECOND_READS_A_DAY
    ours, theirs = Figure.of("price to transaction", reaction, "ms"), Figure.of("the same", usual, "ms")
    return {
        f"Quiet blocks, with {rig.sizes.pools} pools as well": [
            Figure("blocks a second", bill.block_rate),
            Figure("requests a day", sum(bill.a_day.values()) + rare, at_most=50_000),
            *(Figure(f"of those, {name}", count) for name, count in sorted(bill.a_day.items())),
            Figure("of those, rare checks, by their schedule", rare),
            Figure("use of one core", bill.core * 100, "%"),
            Figure.of("a new position is known", known, "ms", at_most=1000),
            ours,
            Figure("following every block: requests a day", sum(full.a_day.values()) + rare),
            Figure("following every block: use of one core", full.core * 100, "%"),
            Figure("following every block: price to transaction", theirs.value, "ms"),
            Figure("price to transaction, quiet ÷ every block", ours.value / theirs.value, "×"),
        ]
    }


def _watch(
    rig: Rig, settings: dict[str, Any], blocks: int, rungs: Iterator[Rung], samples: int
) -> tuple[Bill, list[float], list[float]]:
    with rig.daemon(chain=settings, with_pools=True) as daemon:
        miner, settling = Miner(rig), 4 if settings else _SETTLING_BLOCKS
        miner.run(settling if settings else max(settling, min(blocks, _STARTING_BLOCKS)))
        bill, known, reaction = _bill(rig, daemon, miner, blocks), [], []
        for sample in range(samples):
            with repeating(miner.mine, BLOCK_TIME):
                known.append(_time_a_new_position(rig, daemon))
                time.sleep(0 if settings or not sample else random.uniform(0, 10))  # the head is of any age
                reaction.append(time_liquidation(rig, daemon, rig.stream, next(rungs), BLOCK_TIME).sent)
            miner.run(settling if sample < samples - 1 else 0)
        rig.catch_up(daemon)
    return bill, known, reaction


def _bill(rig: Rig, daemon: DaemonProcess, miner: Miner, blocks: int) -> Bill:
    used, began = daemon.metric(_CPU_SECONDS), time.monotonic()
    miner.run(blocks)
    counts, seconds = Counter(each.method for each in rig.proxy.since(began)), time.monotonic() - began
    counts["pushed"] = sum(at >= began for at in rig.proxy.pushes)
    if counts[SEND] or daemon.logs("task failed"):  # upkeep that fails would cost less than it should
        raise KeeperError(f"the blocks were not quiet; the daemon said:\n{daemon.output[-3000:]}")
    a_day = {name: count * _DAY / seconds for name, count in counts.items()}
    return Bill(a_day, blocks / seconds, (daemon.metric(_CPU_SECONDS) - used) / seconds)


def _time_a_new_position(rig: Rig, daemon: DaemonProcess) -> float:
    """From its block until the market has made a pass at that block, in milliseconds."""
    before = daemon.market(MARKET)["accounts"]
    trader = Trader("0x" + random.Random(len(rig.accounts)).randbytes(20).hex(), 100, 2)
    rig.accounts.append(trader.address)
    wanted = {"address": rig.market.engine.address, "fromBlock": hex(rig.chain.head().number)}
    add_traders(rig.market, [trader])
    mined, block = time.monotonic(), rig.chain.rpc("eth_getLogs", wanted)[-1]["blockNumber"]
    daemon.wait_for(lambda: (daemon.market(MARKET)["planned_at"] or 0) >= int(block, 16), "its block")
    taken = time.monotonic() - mined
    # The page counts a large book only once a second.
    daemon.wait_for(lambda: daemon.market(MARKET)["accounts"] > before, "the new position")
    return taken * 1000
