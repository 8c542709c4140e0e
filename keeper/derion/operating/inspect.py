import asyncio
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from contracts_abi.derion import logic_of
from keeper.cli.browsing import RpcOption, browsing_settings
from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, parsed, print_json, print_table, say
from keeper.config.settings import Settings
from keeper.config.types import parse_address
from keeper.derion.settings import DerionSettings
from keeper.errors import ConfigError


def command(
    pool: Annotated[
        str | None, typer.Argument(help="A pool's name in the config, or any pool's address.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    rpc: RpcOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show one Derion pool in human units, with its target and our share. Needs no key.

    Example: `keeper inspect eth-8x -c keeper.toml`, or `keeper inspect 0x1234… --rpc $RPC_URL`
    """
    settings = browsing_settings(config, rpc)
    status = asyncio.run(_inspect(settings, _choose(settings, pool)))
    if as_json:
        print_json(status)
    else:
        _print(status)


def _choose(settings: Settings, wanted: str | None) -> DerionSettings:
    pools = settings.tables(DerionSettings)
    if wanted is None and len(pools) == 1:
        return pools[0]
    for pool in pools:
        if wanted == pool.name or (wanted or "").strip().lower() == pool.pool:
            return pool
    if not wanted or not wanted.strip().lower().startswith("0x"):
        names = ", ".join(pool.name for pool in pools) or "it has none"
        raise ConfigError(f"give a pool's address, or the name of a pool in the config ({names})")
    address = parsed(parse_address, wanted, "POOL")
    return DerionSettings.model_validate({"name": address, "pool": address, "max_deployed": 0})


async def _inspect(settings: Settings, pool: DerionSettings) -> dict[str, Any]:
    from keeper.assembly import assemble
    from keeper.runtime.oneoff import read_market

    configured = pool in settings.tables(DerionSettings)
    pool = pool if configured else await _like_a_sibling(settings, pool)
    async with assemble(settings.with_only(pool), live=False) as parts:
        market, head = parts.markets[pool.name], parts.ctx.chain.head
        await read_market(parts, market, head)
        status = {"name": pool.name, "block": head.number, **market.status()}
    if not configured:  # it has no budget, and we have no books on it
        status |= status.get("without_budget", {})
        status |= dict.fromkeys(("budget", "buffer", "exhausting_move", "net_deposits", "profit"))
    return status


async def _like_a_sibling(settings: Settings, pool: DerionSettings) -> DerionSettings:
    """What the config states of one pool's logic holds for every pool with that logic."""
    from keeper.assembly import connect

    async with connect(settings) as chain:
        logic = logic_of(await chain.code(pool.pool))
        for sibling in settings.tables(DerionSettings):
            if sibling.version and logic_of(await chain.code(sibling.pool)) == logic:
                return pool.model_copy(update=sibling.model_dump(include={"version", "token", "fee_rate"}))
    return pool


def _print(status: Mapping[str, Any]) -> None:
    print_table((), _pool_facts(status), f"{status['name']} at block {status['block']:,}")
    if "price" not in status:
        say(f"\nThe rest needs a price, and there is none: {status['price_fault_detail']}", "yellow")
        return
    say()
    long, short = (_side(status[side], status["symbol"]) for side in ("long", "short"))
    print_table(("", "long", "short"), [(fact, long[fact], short[fact]) for fact in long])
    say()
    print_table((), _lp_facts(status), "For an LP")


def _pool_facts(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "pool", f"{status['pool']} ({status['version']})"
    yield "model", ": ".join(filter(None, (status["model"], status["model_detail"])))
    yield "index", f"{status['index']} at {status['leverage']:g}× leverage"
    yield "price source", status["price_source"]
    if status["fetcher"]:
        yield "fetcher", f"{status['fetcher']}, chosen by the pool's creator: it sets the price, so check it"
    if "price" in status:
        warning = f"; not trusted: {status['price_fault_detail']}" if status["price_fault"] else ""
        yield "price", f"{_number(status['price'])} (TWAP {_number(status['twap'])}){warning}"
    yield "reserve", f"{_number(status['reserve'])} {status['symbol']} ({status['reserve_token']})"
    yield "maturity", _duration(status["maturity_seconds"]) if status["maturity_seconds"] else "none"


def _side(side: Mapping[str, Any], symbol: str) -> dict[str, str]:
    return {
        "reserve": f"{_number(side['reserve'])} {symbol}",
        "regime": "deleveraged" if side["deleveraged"] else "full leverage",
        "effective leverage": f"{side['effective_leverage']:.2f}×",
        "deleverage price": _number(side["deleverage_price"]),
        "pays in interest, yearly": f"{side['interest_rate']:,.1%}",
        "pays in premium, yearly": f"{side['premium_rate']:+,.1%}",
    }


def _lp_facts(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    def tokens(key: str) -> str:
        return f"{_number(status[key])} {status['symbol']}"

    yield "liquidity", f"{tokens('liquidity')}, greatest at a price of {_number(status['deepest_price'])}"
    yield "interest received, yearly", f"{status['liquidity_rate']:,.1%}, before losses to price moves"
    if status["break_even_volatility"] is not None:
        yield "breaks even at", f"{status['break_even_volatility']:,.0%} yearly volatility, if it ratchets"
    if "target" in status:
        yield f"{status['strategy']} target", _course(status, status["symbol"])
        if status["without_budget"]["target"] != status["target"]:
            yield "with funds to spare", _course(status["without_budget"], status["symbol"])
    if status.get("exhausting_move") is not None:
        yield "buffer", f"{tokens('buffer')}, enough for a price move of {status['exhausting_move']:+,.1%}"
    yield "our share", f"{status['share']:.2%}, worth {tokens('position_value')}"
    if status["profit"] is not None:
        yield "our net deposits", tokens("net_deposits")
        yield "our profit before gas", tokens("profit")


def _course(course: Mapping[str, float], symbol: str) -> str:
    target, rest, time = course["target"], course["resting_reserve"], _duration(course["seconds_to_target"])
    if rest == target:
        return f"{_number(target)} {symbol}, reached in {time}"
    return f"{_number(target)} {symbol}, which falls as R rises: they meet at {_number(rest)} in {time}"


def _number(value: float) -> str:
    return f"{value:,.2f}" if 100 <= abs(value) < 1e15 else f"{value:.5g}"


def _duration(seconds: float) -> str:
    unit, size = next(
        pair for pair in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1)) if max(seconds, 1) >= pair[1]
    )
    return f"{seconds / size:.3g} {unit}"
