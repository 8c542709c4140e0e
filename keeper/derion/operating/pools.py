import asyncio
from typing import Annotated, Any

import typer

from keeper.cli.browsing import (
    FromBlockOption,
    Report,
    RpcOption,
    browsing_settings,
    progress,
    report_unread,
    require_block,
)
from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, parsed, print_json, print_table, say
from keeper.config.settings import Settings
from keeper.config.types import parse_address
from keeper.derion.settings import DERION, DerionSettings
from keeper.errors import ConfigError


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    rpc: RpcOption = None,
    deployer: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="Search this deployer, not the built-in ones. Repeatable."),
    ] = None,
    from_block: FromBlockOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the chain's Derion pools, from their deployers' logs.

    Example: `keeper pools --rpc $RPC_URL`
    """
    settings = browsing_settings(config, rpc)
    found = asyncio.run(_find(settings, _deployers(settings, deployer), from_block))
    (print_json if as_json else _print)(found)
    report_unread(found)


def _print(found: Report) -> None:
    if found["pools"]:
        headings = ("pool", "version", "index", "leverage", "reserve", "yearly interest", "maturity")
        print_table(headings, map(_row, found["pools"]))
        say("\n`keeper inspect POOL` shows one. Anyone can create a pool, and name a token as they like.")
    else:
        say(f"No pool was found from block {found['from_block']:,} on.")
    for why in found["skipped"]:
        say(f"left out: {why}", "yellow", stderr=True)


def _deployers(settings: Settings, given: list[str] | None) -> list[str]:
    if given:
        return [parsed(parse_address, address, "--deployer") for address in given]
    chain_id = settings.chain.id
    deployers = [each.deployer for each in DERION.get(chain_id, ())]
    deployers += [pool.deployer for pool in settings.tables(DerionSettings) if pool.deployer]
    if not deployers:
        raise ConfigError(f"no Derion deployment is built in for chain {chain_id}; name one with --deployer")
    return list(dict.fromkeys(deployers))


async def _find(settings: Settings, deployers: list[str], from_block: int | None) -> Report:
    from keeper.assembly import connect
    from keeper.chain.past import PastLogs
    from keeper.chain.types import LogFilter
    from keeper.derion.reading.discovery import announced_pools, describe_pools, first_announcing_block

    async with connect(settings) as chain:
        for deployer in deployers:
            if not await chain.code(deployer):
                raise ConfigError(f"--deployer: there is no contract at {deployer} on chain {chain.id}")
        if from_block is None:
            from_block = await first_announcing_block(chain, deployers)
        past = PastLogs(chain, LogFilter(tuple(deployers)), require_block(from_block, chain.head.number))
        with progress(past.task, past.blocks, announced=True) as advance:
            addresses = await announced_pools(past, advance)
        pools, skipped = await describe_pools(chain, addresses)
    for pool in pools:
        pool["version"] = pool["version"] or _stated_version(settings, pools, pool["logic"])
    return {"pools": pools, "skipped": skipped, **past.coverage()}


def _stated_version(settings: Settings, pools: list[Report], logic: str) -> str | None:
    """What the config states of one pool's logic holds for every pool with that logic."""
    siblings = {pool["pool"] for pool in pools if pool["logic"] == logic}
    tables = settings.tables(DerionSettings)
    return next((table.version.value for table in tables if table.version and table.pool in siblings), None)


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
