"""What the daemon asks of its node while blocks come at Arbitrum's rate and nothing needs doing."""

import time
from bisect import bisect
from collections import Counter
from typing import Any, NamedTuple

from benchmarks.figures import Figure, Results
from benchmarks.proxy import SEND
from benchmarks.rig import BLOCK_TIME, Rig
from keeper.chain.profiles import Profile
from keeper.errors import KeeperError

SPARING_INTERVAL = "2s"
_BLOCKS_A_DAY = 86_400 / BLOCK_TIME
_CPU_SECONDS = "keeper_process_cpu_seconds_total"


class Watched(NamedTuple):
    requests: list[int]  # in each block's time
    reads: int  # fewer than the blocks if heads were coalesced
    core: float  # the daemon's share of one

    @property
    def mean(self) -> float:
        return sum(self.requests) / len(self.requests)


def measure(rig: Rig) -> Results:
    usual, sparing = _watch(rig, {}), _watch(rig, {"read_interval": SPARING_INTERVAL})
    return {
        f"Quiet blocks, with {rig.sizes.pools} pools as well": [
            Figure.of("requests in a block's time", usual.requests, ""),
            Figure("the most, all upkeep included", max(usual.requests), at_most=3),
            Figure("the mean", usual.mean),
            Figure("blocks read", 100 * usual.reads / len(usual.requests), "%"),
            Figure("requests a day", usual.mean * _BLOCKS_A_DAY),
            Figure("use of one core", usual.core * 100, "%"),
            Figure(f"requests a day, read_interval {SPARING_INTERVAL}", sparing.mean * _BLOCKS_A_DAY),
            Figure(f"use of one core, read_interval {SPARING_INTERVAL}", sparing.core * 100, "%"),
        ]
    }


def _watch(rig: Rig, chain_settings: dict[str, Any]) -> Watched:
    with rig.daemon(chain=chain_settings, with_pools=True) as daemon:
        _mine(rig, Profile.confirmations)  # a block in which an earlier transaction turns final is not quiet
        used = daemon.metric(_CPU_SECONDS)
        mined_at = _mine(rig, rig.sizes.blocks)
        requests, seconds = rig.proxy.since(mined_at[0]), time.monotonic() - mined_at[0]
        core = (daemon.metric(_CPU_SECONDS) - used) / seconds
    if any(request.method == SEND for request in requests):
        raise KeeperError(f"the blocks were not quiet; the daemon said:\n{daemon.output[-3000:]}")
    counts = Counter(bisect(mined_at, request.at) for request in requests)
    reads = sum(request.method == "eth_getLogs" for request in requests)
    return Watched([counts[block + 1] for block in range(len(mined_at))], reads, core)


def _mine(rig: Rig, blocks: int) -> list[float]:
    """Empty blocks, with a price report every second.

    Lost time is not made up: two blocks in a burst would have their requests counted as one block's.
    """
    price, mined_at = rig.market.price(), []
    for block in range(blocks):
        if block % 4 == 0:
            rig.publish(price)
        mined_at.append(time.monotonic())
        rig.chain.mine()
        time.sleep(max(0, mined_at[-1] + BLOCK_TIME - time.monotonic()))
    return mined_at
