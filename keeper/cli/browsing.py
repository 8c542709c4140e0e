"""For the commands that only look at contracts, and so can do without a config."""

import asyncio
import sys
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Annotated, Any, NamedTuple, TypeVar

import typer
from pydantic import TypeAdapter, ValidationError
from rich.console import Console

from keeper.cli.common import DEFAULT_CONFIG, say
from keeper.config.loader import from_environment, load_settings
from keeper.config.secrets import protect
from keeper.config.settings import NO_STORE, Settings
from keeper.config.types import MarketSettings, SecretUrl
from keeper.errors import ConfigError, KeeperError

M = TypeVar("M", bound=MarketSettings)
Report = dict[str, Any]

NO_COIN_PRICE = 1  # stands in for `native_usd` where there is no config
_SECONDS_A_LINE = 5
_RPC_VARIABLE = "RPC_URL"

RpcOption = Annotated[
    str | None,
    typer.Option(
        "--rpc", metavar="URL", help="Ask this node, and read no config. With no config, RPC_URL will do."
    ),
]
FromBlockOption = Annotated[
    int | None, typer.Option(min=0, metavar="N", help="Read logs from this block. Default: the deployment's.")
]


class Inspector(NamedTuple):
    """A protocol's part of `keeper inspect`."""

    recognises: Callable[..., Awaitable[bool]]  # (Chain, address)
    # (Settings, a name or an address). Its keyword-only parameters are flags of the command, None by default.
    report: Callable[..., Any]
    show: Callable[[Report], None]


def browsing_settings(config: Path, rpc: str | None) -> Settings:
    """A config outranks the variable, which it most often uses itself."""
    if rpc is not None:
        return node_settings(rpc)
    if config.exists():
        return load_settings(config, need_markets=False)
    if config == DEFAULT_CONFIG and (url := from_environment(_RPC_VARIABLE)):
        return node_settings(url, _RPC_VARIABLE)
    raise ConfigError(f"there is no {config}; name a config with -c, or just a node with --rpc or RPC_URL")


def node_settings(rpc: str, source: str = "--rpc") -> Settings:
    """For a node alone: an empty account, no store and no market."""
    from keeper.chain.errors import NodeError
    from keeper.operations.starter import NOBODY, ask_chain_id

    try:
        url = TypeAdapter(SecretUrl).validate_python(rpc)
    except ValidationError:
        raise ConfigError(
            f"{source}: expected a URL that starts with http://, https://, ws:// or wss://"
        ) from None
    protect(url.get_secret_value())
    try:
        chain = {"id": asyncio.run(ask_chain_id(url)), "rpc": [url], "native_usd": NO_COIN_PRICE}
    except NodeError as error:
        raise NodeError(f"{source}: {str(error).removeprefix('--rpc: ')}") from None
    return Settings.model_validate({"chain": chain, "signer": {"address": NOBODY}, "store": NO_STORE})


def configured(tables: Sequence[M], address_key: str, wanted: str) -> M | None:
    """The table with that name or address."""
    address = wanted.strip().lower()
    return next((t for t in tables if wanted == t.name or address == getattr(t, address_key)), None)


def require_block(number: int, newest: int) -> int:
    if number > newest:
        raise ConfigError(f"--from-block: the chain's newest block is {newest:,}")
    return number


def report_unread(report: Mapping[str, Any]) -> None:
    """After the results, of a report that has a `PastLogs.coverage`. It fails if the search did."""
    for gap in report.get("unread", ()):
        blocks = f"blocks {gap['from_block']:,} to {gap['to_block']:,}"
        if gap["error"]:
            raise KeeperError(
                f"{blocks} are left out: {gap['error']}. Go on with --from-block {gap['from_block']}"
            )
        say(
            f"The node has pruned {blocks}, so they are left out; an archive node has them.",
            "yellow",
            stderr=True,
        )


@contextmanager
def progress(doing: str, total: int, announced: bool = False) -> Iterator[Callable[[int], None]]:
    """Gives a function to tell of work done: as a bar on a terminal, or else as a line now and then.

    It starts no thread, so that the work may fork.
    """
    from rich.progress import Progress

    on_terminal, shown = sys.stderr.isatty(), monotonic()
    if announced and not on_terminal:
        say(doing, stderr=True)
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
