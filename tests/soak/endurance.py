"""One daemon over many blocks of account churn. What it uses must level off."""

import random
import sqlite3
from contextlib import closing
from statistics import median
from typing import NamedTuple

from tests.soak.load import POOL_SETTINGS, Load
from tests.soak.verdict import finish

_SAMPLES, _POPULATION, _TURNOVER = 40, 300, 10
_MOST_MEMORY_GROWTH = 2**20  # in the last quarter of the run
_MOST_MORE_TASKS = _MOST_MORE_FILES = 3
_PAGE_NOISE = 2**17  # a checkpoint, and pages that are only partly filled


class Sample(NamedTuple):
    block: int
    memory: float
    tasks: float
    files: float
    store: int


def run_blocks(rig, count, seed, tell):
    rng, load = random.Random(f"blocks/{seed}"), Load(rig, seed)
    load.open_accounts(_POPULATION)
    rpc = [rig.proxy.url, rig.proxy.ws_url]
    rig.start(
        pool=POOL_SETTINGS, market={"sweep_interval": "2s"}, rpc=rpc, poll_interval="1s", retry_after="5s"
    )
    first, samples = rig.chain.head().number, []
    while not samples or samples[-1].block < count:
        _churn(load, rng)
        rig.proxy.calls.clear()
        if (done := rig.chain.head().number - first) >= count * (
            len(samples) + 1
        ) / _SAMPLES or done >= count:
            samples.append(_sample(rig, done))
            tell(str(samples[-1]))
    report = finish(rig, load) | {"accounts_opened": load.opened, "accounts_closed": load.closed}
    assert rig.daemon.market("btc")["accounts"] <= _POPULATION + 10, "closed accounts are still in the book"
    return report | {"blocks": samples[-1].block, "quarters": check_levels(samples)}


def _churn(load, rng):
    load.open_accounts(_TURNOVER)
    for _ in range(_TURNOVER):
        load.close_oldest()
    load.pass_time()
    if rng.random() < 0.5 and not load.waiting_to_be_liquidated():
        load.sink_account()
    if rng.random() < 0.1:
        load.swing_price()


def _sample(rig, block):
    """Once it has caught up, so that the tasks of a pass under way are not counted."""
    rig.daemon.wait_idle(lambda: rig.chain.head().number)
    with closing(sqlite3.connect(rig.keeper.folder / "keeper.db")) as store:
        (size,) = store.execute(
            "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        ).fetchone()
    names = "process_resident_memory_bytes", "tasks", "process_open_fds"
    return Sample(block, *(rig.daemon.metric(f"keeper_{name}") for name in names), size)


def check_levels(samples):
    """Medians by quarter of the run. Raises if the last one is still above those before it."""
    assert len(samples) >= 8, "too few blocks to judge; ask for 200 or more"
    quarters = []
    for at in range(4):
        some = samples[at * (len(samples) - 1) // 4 : (at + 1) * (len(samples) - 1) // 4 + 1]
        quarters.append(
            {
                "up_to_block": some[-1].block,
                "memory_bytes": median(sample.memory for sample in some),
                "tasks": median(sample.tasks for sample in some),
                "open_files": median(sample.files for sample in some),
                "store_bytes_per_block": round(
                    (some[-1].store - some[0].store) / (some[-1].block - some[0].block)
                ),
            }
        )
    _, second, third, last = quarters
    # Resident memory dips when the allocator or the host takes pages back. To regain them is no growth.
    reached = max(second["memory_bytes"], third["memory_bytes"])
    assert last["memory_bytes"] - reached <= _MOST_MEMORY_GROWTH, f"memory grows: {quarters}"
    assert last["tasks"] - second["tasks"] <= _MOST_MORE_TASKS, f"tasks pile up: {quarters}"
    assert last["open_files"] - second["open_files"] <= _MOST_MORE_FILES, f"files pile up: {quarters}"
    noise = _PAGE_NOISE / (last["up_to_block"] - third["up_to_block"])
    allowed = 1.25 * second["store_bytes_per_block"] + noise
    assert last["store_bytes_per_block"] <= allowed, f"the store grows ever faster: {quarters}"
    return quarters
