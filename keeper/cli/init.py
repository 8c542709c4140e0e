import asyncio
import os
import shlex
from typing import Annotated

import typer

from keeper.cli.browsing import node_settings
from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, parsed, say, write_new
from keeper.config.settings import Settings
from keeper.config.types import parse_address
from keeper.errors import ConfigError


def command(
    address: Annotated[str, typer.Argument(help="A pool, or a market's engine.")],
    rpc: Annotated[str, typer.Option(envvar="RPC_URL", metavar="URL", help="A node of its chain.")],
    account: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Your keeper's address, to plan with its balances.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Write a config for a dry run on one pool or market. It holds no secret, and never overwrites.

    Example: `export RPC_URL=https://…`, then `keeper init 0x1234…`
    """
    from keeper.operations.starter import RPC_VARIABLE, is_secret

    address = parsed(parse_address, address, "ADDRESS")
    account = None if account is None else parsed(parse_address, account, "--account")
    if os.path.lexists(config):
        raise ConfigError(f"{config} exists and is left alone; name another file with -c")
    text = asyncio.run(_compose(node_settings(rpc), address, account))
    write_new(config, text)

    say(f"Wrote {config}:\n", "bold")
    print(text)  # as written: it has no secret, and masking would garble it
    say("Next:", "bold")
    if is_secret(rpc.strip()) and os.environ.get(RPC_VARIABLE) != rpc:
        say(f"  export {RPC_VARIABLE}=…  # the URL may hold a key, so it is not in the file")
    option = "" if config == DEFAULT_CONFIG else f" -c {shlex.quote(str(config))}"
    say(f"  keeper plan{option}  # what it would do now")
    say(f"  keeper run{option}   # a dry run, with a status page at http://127.0.0.1:9464")


async def _compose(settings: Settings, address: str, account: str | None) -> str:
    from keeper.assembly import connect
    from keeper.operations.starter import market_table, starter_config

    async with connect(settings) as chain:
        url = settings.chain.rpc[0].get_secret_value()
        return starter_config(chain, url, account, await market_table(chain, address))
