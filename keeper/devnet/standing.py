"""The devnet left running: a block a second, prices in slow waves, and new accounts to sink."""

import itertools
import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import tomli_w

from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain
from keeper.devnet.process import run_setup
from keeper.devnet.scenario import begin
from keeper.devnet.world import stage
from keeper.errors import ConfigError

_HEADER = (
    "# Written by `keeper devnet`, and valid while it runs. The key is public: never use it elsewhere.\n"
)
_WAVE_HEIGHT, _WAVE_SECONDS = 0.05, 240


def run_devnet(folder: Path, port: int, still: bool, on_ready: Callable[[str, Path], None]) -> None:
    """Until interrupted. `on_ready` is given the node's URL and the config."""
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
        stories, tables = begin(stage(DevChain(url)), stack, standing=True)
        tables["http"]["listen"] = "127.0.0.1:9464"
        tables["store"]["url"] = f"sqlite:///devnet-{int(time.time())}.db"  # each chain needs its own
        for story in stories:
            story.publish()
        draft = folder / "keeper.toml.new"
        draft.write_text(_HEADER + tomli_w.dumps(tables), encoding="utf-8")
        run_setup(draft)
        on_ready(url, draft.replace(config))
        for second in itertools.count(1):
            time.sleep(1)
            for story in stories:
                story.move(0 if still else _WAVE_HEIGHT * math.sin(2 * math.pi * second / _WAVE_SECONDS))
                if not still:
                    story.stir(second)
