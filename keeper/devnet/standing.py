"""The devnet left running: a block a second, prices in slow waves, and new accounts to sink."""

import itertools
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import tomli_w

from keeper.devnet import world as worlds
from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain
from keeper.devnet.process import run_setup
from keeper.devnet.scenario import Prices, add_gamblers, streaming_config
from keeper.devnet.streams import StreamServer
from keeper.errors import ConfigError

_HEADER = (
    "# Written by `keeper devnet`, and valid while it runs. The key is public: never use it elsewhere.\n"
)
_WAVE_HEIGHT, _WAVE_SECONDS = 0.05, 240
_NEW_ACCOUNT_EVERY = 20


class Devnet:
    def __init__(self, world: worlds.World, prices: Prices, config: Path) -> None:
        self.world, self._prices, self.config = world, prices, config

    def run(self, still: bool) -> None:
        for second in itertools.count(1):
            time.sleep(1)
            self._prices.move(0 if still else _WAVE_HEIGHT * math.sin(2 * math.pi * second / _WAVE_SECONDS))
            if not still and second % _NEW_ACCOUNT_EVERY == 0:
                side = 1 if second // _NEW_ACCOUNT_EVERY % 2 else -1
                self.world.denaria.set_price(self._prices.btc)
                self.world.denaria.open_position(f"devnet/gambler/{second}", side * 5_000, 18)


@contextmanager
def open_devnet(folder: Path, port: int) -> Iterator[Devnet]:
    config = folder / "keeper.toml"
    if config.exists() and not config.read_bytes().startswith(_HEADER.encode()):
        raise ConfigError(
            f"{config} was not written by the devnet, so it is left alone; choose another --dir"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        config.unlink(missing_ok=True)  # it appears once the chain is ready
    except OSError as error:
        raise ConfigError(f"--dir: cannot write in {folder}: {error.strerror}") from None
    with run_anvil(port=port) as url, StreamServer() as stream:
        world = worlds.stage(DevChain(url))
        add_gamblers(world)
        tables = streaming_config(world, stream)
        tables["http"]["listen"] = "127.0.0.1:9464"
        tables["store"]["url"] = f"sqlite:///devnet-{int(time.time())}.db"  # each chain needs its own
        tables["derion"][0]["base_doubling_time"] = "1m"  # so that there is something to watch
        prices, draft = Prices(world, stream), folder / "keeper.toml.new"
        prices.publish()
        draft.write_text(_HEADER + tomli_w.dumps(tables), encoding="utf-8")
        run_setup(draft)
        yield Devnet(world, prices, draft.replace(config))
