"""One contract, shown by the protocol that it belongs to."""

import asyncio
from collections.abc import Mapping
from inspect import Parameter, signature
from pkgutil import resolve_name
from typing import Annotated, Any

import typer

from keeper.cli.browsing import Inspector, RpcOption, browsing_settings, configured, report_unread
from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, parsed, print_json
from keeper.cli.flags import refuse
from keeper.config.settings import Settings
from keeper.config.types import parse_address
from keeper.errors import ConfigError
from keeper.plugin import Plugin
from keeper.protocols import PROTOCOLS

_INSPECTORS: dict[str, Inspector] = {p.name: resolve_name(p.inspector) for p in PROTOCOLS if p.inspector}
_PLUGINS = [plugin for plugin in PROTOCOLS if plugin.inspector]


def command(
    market: Annotated[
        str | None, typer.Argument(help="A name in the config, or the address of any pool or engine.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    rpc: RpcOption = None,
    as_json: JsonOption = False,
    **options: Any,
) -> None:
    """Show a pool for its LPs and traders, or what a market has paid its liquidators. Needs no key.

    Example: `keeper inspect eth-8x -c keeper.toml`, or `keeper inspect 0x1234… --rpc $RPC_URL`
    """
    settings = browsing_settings(config, rpc)
    plugin, market = _choose(settings, market)
    inspector = _INSPECTORS[plugin.name]
    report = asyncio.run(inspector.report(settings, market, **_own_options(plugin, options)))
    (print_json if as_json else inspector.show)(report)
    report_unread(report)


def _choose(settings: Settings, wanted: str | None) -> tuple[Plugin, str]:
    """With no name, the first protocol that has any market must have just one."""
    for plugin in _PLUGINS:
        tables = settings.tables(plugin.settings)
        if wanted is None and tables:
            if len(tables) > 1:
                break
            return plugin, tables[0].name
        if wanted and configured(tables, plugin.address_key, wanted):
            return plugin, wanted
    if not wanted or not wanted.strip().lower().startswith("0x"):
        names = [table.name for plugin in _PLUGINS for table in settings.tables(plugin.settings)]
        raise ConfigError(f"give an address, or a name in the config ({', '.join(names) or 'it has none'})")
    address = parsed(parse_address, wanted, "MARKET")
    return asyncio.run(_recognise(settings, address)), address


async def _recognise(settings: Settings, address: str) -> Plugin:
    from keeper.assembly import connect

    async with connect(settings) as chain:
        if not await chain.code(address):
            raise ConfigError(f"there is no contract at {address} on chain {chain.id}")
        for plugin in _PLUGINS:
            if await _INSPECTORS[plugin.name].recognises(chain, address):
                return plugin
    raise ConfigError(f"the contract at {address} is not {' or '.join(map(_kind, _PLUGINS))}")


def _kind(plugin: Plugin) -> str:
    return f"a {plugin.name.title()} {plugin.address_key}"


def _options(plugin: Plugin) -> dict[str, Parameter]:
    parameters = signature(_INSPECTORS[plugin.name].report).parameters
    return {name: each for name, each in parameters.items() if each.kind is Parameter.KEYWORD_ONLY}


def _own_options(plugin: Plugin, options: Mapping[str, Any]) -> dict[str, Any]:
    own = _options(plugin)
    refuse(options, [name for name in options if name not in own], f"this does not apply to {_kind(plugin)}")
    return {name: options[name] for name in own}


_SHARED = list(signature(command).parameters.values())[:-1]
_OF_PROTOCOLS = {name: option for plugin in _PLUGINS for name, option in _options(plugin).items()}
command.__signature__ = signature(command).replace(parameters=[*_SHARED, *_OF_PROTOCOLS.values()])  # type: ignore[attr-defined]
