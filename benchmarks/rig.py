"""What every benchmark runs on: a node with a large market, the proxy, a price stream and the daemon."""

import gc
import re
import sqlite3
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from benchmarks.proxy import DelayProxy
from keeper.denaria.devnet import staging as denaria
from keeper.denaria.devnet.crowd import add_crowd, add_seeded_crowd
from keeper.denaria.devnet.price_stream import StreamServer
from keeper.denaria.devnet.staging import PRICE, DenariaStage, scaled
from keeper.derion.devnet import staging as derion
from keeper.devnet.anvil import run_anvil, run_fork
from keeper.devnet.chain import DevChain, actor
from keeper.devnet.process import DaemonProcess, run_setup
from keeper.devnet.world import KEEPER, base_config, write_config

START_PRICE = 100_000
ROUND_TRIP = 0.02
BLOCK_TIME = 0.25  # Arbitrum's
MARKET = "btc"
OWNER = actor("owner").address
CROWD_LEVERAGE = (1.5, 12)  # so that no benchmark's price reaches the crowd
MOST_STORED = 100_000  # accounts; anvil copies its whole state at every block, so more come from a seed


@dataclass(frozen=True)
class Sizes:
    accounts: int = 100_000
    samples: int = 150  # for each contender in each race
    pools: int = 100
    blocks: int = 240  # a minute, in which every periodic read but the pools' hourly check falls due
    crash: int = 1_000
    repeats: int = 3

    @property
    def is_seeded(self) -> bool:
        return self.accounts > MOST_STORED

    @property
    def most_megabytes(self) -> int:
        return 500 if self.is_seeded else 250


@dataclass
class Rig:
    sizes: Sizes
    folder: Path
    chain: DevChain
    market: DenariaStage
    accounts: list[str]  # every trader that has been staged, but for a seeded crowd
    proxy: DelayProxy
    stream: StreamServer
    store_url: str = "sqlite:///keeper.db"

    @cached_property
    def pools(self) -> list[dict[str, Any]]:
        """The `[[derion]]` tables of pools that are staged when first asked for."""
        stage = derion.stage(self.chain, KEEPER.address)
        # At the usual premium, the hour that a run puts on the chain's clock would make every pool need work.
        slow = {"premium_half_life": derion.PoolSpec.interest_half_life}
        return [stage.add_pool(f"pool-{i}", **slow).settings() for i in range(self.sizes.pools)]

    def configure(self, chain: dict[str, Any] | None = None, with_pools: bool = False, **market: Any) -> None:
        """Write the daemon's config, with the defaults wherever the rig allows."""
        is_new = with_pools and "pools" not in vars(self)
        config = base_config(self.chain) | {"derion": self.pools if with_pools else []}
        config["store"] = {"url": self.store_url}
        streams = self.stream.settings(max_silence="10m")  # our prices come only when we time something
        market |= {"name": MARKET, "owner": OWNER, "max_position": 200_000, "streams": streams}
        # The chain's clock runs ahead of ours, and upkeep would pass for a contender's transaction.
        config["denaria"] = [self.market.settings(funding_interval="1000h", **market)]
        path = self.folder / "keeper.toml"
        if is_new or not path.exists():
            run_setup(write_config(path, config))
        config["chain"] |= {"rpc": [self.proxy.url, self.proxy.ws_url], **(chain or {})}
        write_config(path, config)

    def launch(self) -> DaemonProcess:
        return DaemonProcess(self.folder / "keeper.toml", self.folder / "keeper.log", "--live")

    @contextmanager
    def daemon(self, round_trip: float = ROUND_TRIP, **settings: Any) -> Iterator[DaemonProcess]:
        """Synced, idle and listening to prices. Takes the arguments of `configure`."""
        self.configure(**settings)
        self.proxy.round_trip = 0
        with self.launch() as daemon:
            with repeating(self.chain.mine, 1):
                daemon.wait_ready(timeout=900)
            daemon.wait_for(lambda: self.stream.sockets, "its price stream")
            self.publish(self.market.price())
            self.catch_up(daemon)
            self.proxy.round_trip = round_trip
            yield daemon
            daemon.stop()

    def catch_up(self, daemon: DaemonProcess) -> None:
        """Mine a block, and wait until the daemon has dealt with it."""
        self.chain.mine()
        daemon.wait_idle(lambda: self.chain.head().number)

    def stored(self, query: str) -> Iterator[tuple[Any, ...]]:
        """Rows of the SQLite store, if there is one yet."""
        if (path := self.folder / "keeper.db").exists():
            with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
                yield from database.execute(query)

    def publish(self, price: float) -> None:
        self.stream.publish(scaled(price, PRICE), self.chain.head().timestamp + 1)


@contextmanager
def open_rig(sizes: Sizes, seeded: bool = False) -> Iterator[Rig]:
    with ExitStack() as stack:
        # /tmp may be in memory, where a durable journal costs nothing.
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="keeper-bench-", dir="/var/tmp"))
        # A fork computes no state root, which for this many accounts would take seconds at every block.
        parent = stack.enter_context(run_anvil())
        chain = DevChain(stack.enter_context(run_fork(parent, "--prune-history", "16")))
        chain.prepare()
        # The oracle takes one report a second, and we need one for every block.
        chain.rpc("anvil_setBlockTimestampInterval", 1)
        market = denaria.stage(
            chain, KEEPER.address, traders=0, price=START_PRICE, pool=100_000_000, keeper_collateral=0
        )
        if seeded or sizes.is_seeded:
            add_seeded_crowd(market, sizes.accounts)
            crowd = []
        else:
            crowd = add_crowd(market, sizes.accounts, leverage=CROWD_LEVERAGE)
        proxy, stream = stack.enter_context(DelayProxy(chain.url)), stack.enter_context(StreamServer())
        gc.freeze()  # a long collection here would stall the proxy, and be charged to a contender
        yield Rig(sizes, Path(folder), chain, market, crowd, proxy, stream)


@contextmanager
def repeating(work: Callable[[], object], interval: float) -> Iterator[None]:
    """Do the work in a thread, at once and then at each interval. Its failure is raised at the end."""
    done = threading.Event()

    def keep_working() -> None:
        while True:
            started = time.monotonic()
            work()
            if done.wait(started + interval - time.monotonic()):
                return

    with ThreadPoolExecutor(1) as thread:
        working = thread.submit(keep_working)
        try:
            yield
        finally:
            done.set()
        working.result()


def megabytes(pid: int | str, field: str = "VmHWM") -> float:
    """Resident memory from Linux's /proc: "VmHWM" at its peak, or "VmRSS" now."""
    found = re.search(rf"{field}:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    assert found
    return int(found[1]) * 1024 / 1e6
