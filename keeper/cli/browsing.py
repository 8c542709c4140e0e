"""Settings for the commands that only look at pools, and so can do without a config."""

import asyncio
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Annotated

import typer
from pydantic import TypeAdapter, ValidationError
from rich.console import Console

from keeper.cli.common import say
from keeper.config.loader import load_settings
from keeper.config.secrets import protect
from keeper.config.settings import NO_STORE, Settings
from keeper.config.types import SecretUrl
from keeper.errors import ConfigError

_SECONDS_A_LINE = 5

RpcOption = Annotated[
    str | None, typer.Option("--rpc", metavar="URL", help="Ask this node, and read no config.")
]


def browsing_settings(config: Path, rpc: str | None) -> Settings:
    if rpc is not None:
        return node_settings(rpc)
    if not config.exists():
        raise ConfigError(f"there is no {config}; name a config with -c, or just a node with --rpc")
    return load_settings(config, need_markets=False)


def node_settings(rpc: str) -> Settings:
    """For a node alone: an empty account, no store and no market."""
    from keeper.operations.starter import NOBODY, ask_chain_id

    try:
        url = TypeAdapter(SecretUrl).validate_python(rpc)
    except ValidationError:
        raise ConfigError(
            "--rpc: expected a URL that starts with http://, https://, ws:// or wss://"
        ) from None
    protect(url.get_secret_value())
    chain = {"id": asyncio.run(ask_chain_id(url)), "rpc": [url], "native_usd": 1}
    return Settings.model_validate({"chain": chain, "signer": {"address": NOBODY}, "store": NO_STORE})


@contextmanager
def progress(doing: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to tell of work done: as a bar on a terminal, or else as a line now and then.

    It starts no thread, so that the work may fork.
    """
    from rich.progress import Progress

    on_terminal, shown = sys.stderr.isatty(), monotonic()
    with Progress(
        console=Console(stderr=True), transient=True, auto_refresh=False, disable=not on_terminal
    ) as bar:
        task = bar.add_task(doing, total=total)

        def advance(done: int) -> None:
            nonlocal shown
            bar.advance(task, done)
            if monotonic() - shown >= (0.1 if on_terminal else _SECONDS_A_LINE):
                shown = monotonic()
                bar.refresh()
                if not on_terminal:
                    say(f"{doing}: {bar.tasks[0].percentage:.0f}%", stderr=True)

        yield advance
