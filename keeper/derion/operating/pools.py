import asyncio
from typing import Annotated, Any

import typer

from keeper.cli.browsing import RpcOption, browsing_settings, progress
from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, parsed, print_json, print_table, say
from keeper.config.settings import Settings
from keeper.config.types import parse_address
from keeper.derion.settings import DERION
from keeper.errors import ConfigError


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    rpc: RpcOption = None,
    deployer: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="Search this deployer, not the built-in ones. Repeatable."),
    ] = None,
    from_block: Annotated[int, typer.Option(min=0, help="Search from this block on.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """List the chain's Derion pools, from their deployers' logs.

    Example: `keeper pools --rpc $RPC_URL`
    """
    settings = browsing_settings(config, rpc)
    pools, skipped = asyncio.run(_find(settings, _deployers(settings.chain.id, deployer), from_block))
    if as_json:
        print_json({"pools": pools, "skipped": skipped})
        return
    if pools:
        headings = ("pool", "version", "index", "leverage", "reserve", "yearly interest", "maturity")
        print_table(headings, map(_row, pools))
        say("\n`keeper inspect POOL` shows one. Anyone can create a pool, and name a token as they like.")
    else:
        say(f"No pool has been announced since block {from_block:,}.")
    for why in skipped:
        say(f"left out: {why}", "yellow", stderr=True)


def _deployers(chain_id: int, given: list[str] | None) -> list[str]:
    named = [parsed(parse_address, address, "--deployer") for address in given or ()]
    deployers = named or [each.deployer for each in DERION.get(chain_id, ())]
    if not deployers:
        raise ConfigError(f"no Derion deployment is built in for chain {chain_id}; name one with --deployer")
    return deployers


async def _find(
    settings: Settings, deployers: list[str], from_block: int
) -> tuple[list[dict[str, Any]], list[str]]:
    from keeper.assembly import connect
    from keeper.derion.reading.discovery import announced_pools, describe_pools

    async with connect(settings) as chain:
        if from_block > chain.head.number:
            raise ConfigError(f"--from-block: the chain's newest block is {chain.head.number:,}")
        for deployer in deployers:
            if not await chain.code(deployer):
                raise ConfigError(f"--deployer: there is no contract at {deployer} on chain {chain.id}")
        with progress("Reading logs", chain.head.number - from_block) as advance:
            return await describe_pools(chain, await announced_pools(chain, deployers, from_block, advance))


def _row(pool: dict[str, Any]) -> tuple[str, ...]:
    return (
        pool["pool"],
        pool["version"] or "unknown",
        pool["index"] + (" (own fetcher)" if pool["fetcher"] else ""),
        f"{pool['leverage']:g}×",
        f"{pool['reserve']:,.2f} {pool['symbol']}",
        f"{pool['interest_rate']:,.0%}",
        f"{pool['maturity_seconds']:,} s" if pool["maturity_seconds"] else "none",
    )
