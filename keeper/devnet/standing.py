"""The devnet left running: a block a second, prices in slow waves, and new accounts to sink."""

import itertools
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import tomli_w

from keeper.devnet import world as worlds
from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain
from keeper.devnet.process import run_setup
from keeper.devnet.scenario import Story, begin
from keeper.errors import ConfigError

_HEADER = (
    "# Written by `keeper devnet`, and valid while it runs. The key is public: never use it elsewhere.\n"
)
_WAVE_HEIGHT, _WAVE_SECONDS = 0.05, 240


class Devnet(NamedTuple):
    world: worlds.World
    stories: list[Story]
    config: Path

    def run(self, still: bool) -> None:
        for second in itertools.count(1):
            time.sleep(1)
            for story in self.stories:
                story.move(0 if still else _WAVE_HEIGHT * math.sin(2 * math.pi * second / _WAVE_SECONDS))
                if not still:
                    story.stir(second)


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
    with run_anvil(port=port) as url, ExitStack() as stack:
        world = worlds.stage(DevChain(url))
        stories, tables = begin(world, stack, standing=True)
        tables["http"]["listen"] = "127.0.0.1:9464"
        tables["store"]["url"] = f"sqlite:///devnet-{int(time.time())}.db"  # each chain needs its own
        for story in stories:
            story.publish()
        draft = folder / "keeper.toml.new"
        draft.write_text(_HEADER + tomli_w.dumps(tables), encoding="utf-8")
        run_setup(draft)
        yield Devnet(world, stories, draft.replace(config))
