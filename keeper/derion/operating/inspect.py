"""A pool's part of `keeper inspect`."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

from contracts_abi.derion import logic_of
from keeper.cli.browsing import NO_COIN_PRICE, Inspector, Report, configured
from keeper.cli.common import parsed, print_table, say
from keeper.cli.flags import Text, flag
from keeper.config.settings import Settings
from keeper.config.types import parse_address
from keeper.derion.operating import traders_view
from keeper.derion.operating.traders_view import number
from keeper.derion.settings import DerionSettings
from keeper.errors import ConfigError

if TYPE_CHECKING:
    from keeper.chain.client import Chain

_PANEL = "For a pool's traders"


async def _recognises(chain: "Chain", address: str) -> bool:
    return logic_of(await chain.code(address)) is not None


async def _report(
    settings: Settings,
    wanted: str,
    *,
    volatility: Annotated[Text, flag(_PANEL, "60%", "Yearly, for the price at which shorts leave.")] = None,
    rate: Annotated[Text, flag(_PANEL, "4%", "The yearly risk-free rate, likewise.")] = None,
    split: Annotated[Text, flag(_PANEL, "AMOUNT", "Reserve tokens to split between two pools.")] = None,
    other: Annotated[Text, flag(_PANEL, "POOL", "The second pool, by name or address.")] = None,
    leverage: Annotated[Text, flag(_PANEL, "K", "The leverage that the split should have.")] = None,
    hedge: Annotated[Text, flag(_PANEL, "VALUE", "A Uniswap position to hedge, in quote tokens.")] = None,
    low: Annotated[Text, flag(_PANEL, "PRICE", "The bottom of its range. Default: none.")] = None,
    high: Annotated[Text, flag(_PANEL, "PRICE", "The top of its range. Default: none.")] = None,
) -> Report:
    questions = traders_view.ask(locals())
    pool = _table(settings, wanted, "MARKET")
    second = None if other is None else await _inspect(settings, _table(settings, other, "--other"))
    status = await _inspect(settings, pool)
    return status | traders_view.answer(questions, status, second)


def _table(settings: Settings, wanted: str, flag: str) -> DerionSettings:
    pools = settings.tables(DerionSettings)
    if pool := configured(pools, "pool", wanted):
        return pool
    if not wanted.strip().lower().startswith("0x"):
        names = ", ".join(pool.name for pool in pools) or "it has none"
        raise ConfigError(f"{flag}: give a pool's address, or the name of a pool in the config ({names})")
    address = parsed(parse_address, wanted, flag)
    return DerionSettings.model_validate({"name": address, "pool": address, "max_deployed": 0})


async def _inspect(settings: Settings, pool: DerionSettings) -> dict[str, Any]:
    from keeper.assembly import assemble
    from keeper.runtime.oneoff import read_market

    is_ours = pool in settings.tables(DerionSettings)
    pool = pool if is_ours else await _like_a_sibling(settings, pool)
    async with assemble(settings.with_only(pool), live=False) as parts:
        market, head = parts.markets[pool.name], parts.ctx.chain.head
        await read_market(parts, market, head)
        status = {"name": pool.name, "block": head.number, **market.status()}
    if not is_ours:  # it has no budget, and we have no books on it
        status |= status.get("without_budget", {})
        status |= dict.fromkeys(("budget", "buffer", "exhausting_move", "net_deposits", "profit"))
    is_node_alone = not is_ours and settings.chain.native_usd == NO_COIN_PRICE
    return without_coin_price(status) if is_node_alone else status


def without_coin_price(status: Report) -> Report:
    """A pair's depth is put in a reserve token from outside it through dollar prices, which we lack."""
    if status["exposure"] is None or status["symbol"] in status["index"].split("/"):
        return status
    why = "this needs chain.native_usd, so inspect the pool with a config"
    return status | dict.fromkeys(("exposure", "pair_depth", "shallow_pair")) | {"exposure_detail": why}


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
    traders_view.show(status)


def _pool_facts(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "pool", f"{status['pool']} ({status['version']})"
    yield "model", ": ".join(filter(None, (status["model"], status["model_detail"])))
    yield "index", f"{status['index']} at {status['leverage']:g}× leverage"
    yield "price source", status["price_source"]
    if status["fetcher"]:
        yield "fetcher", f"{status['fetcher']}, chosen by the pool's creator: it sets the price, so check it"
    if "price" in status:
        warning = f"; not trusted: {status['price_fault_detail']}" if status["price_fault"] else ""
        yield "price", f"{number(status['price'])} (TWAP {number(status['twap'])}){warning}"
    yield "reserve", f"{number(status['reserve'])} {status['symbol']} ({status['reserve_token']})"
    yield "maturity", _duration(status["maturity_seconds"]) if status["maturity_seconds"] else "none"


def _side(side: Mapping[str, Any], symbol: str) -> dict[str, str]:
    return {
        "reserve": f"{number(side['reserve'])} {symbol}",
        "regime": "deleveraged" if side["deleveraged"] else "full leverage",
        "effective leverage": f"{side['effective_leverage']:.2f}×",
        "deleverage price": number(side["deleverage_price"]),
        "pays in interest, yearly": f"{side['interest_rate']:,.1%}",
        "pays in premium, yearly": f"{side['premium_rate']:+,.1%}",
    }


def _lp_facts(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    def tokens(key: str) -> str:
        return f"{number(status[key])} {status['symbol']}"

    yield "liquidity", f"{tokens('liquidity')}, greatest at a price of {number(status['deepest_price'])}"
    yield "interest received, yearly", f"{status['liquidity_rate']:,.1%}, before losses to price moves"
    if status["break_even_volatility"] is not None:
        yield "breaks even at", f"{status['break_even_volatility']:,.0%} yearly volatility, if it ratchets"
    if status["week_volatility"] is not None:
        yield "last week's volatility", f"{status['week_volatility']:,.0%}"
    if status["exposure_detail"]:
        margin = "" if status["exposure"] is None else f"{status['exposure']:,.2f} of the line, so "
        yield "exposure to the pair", margin + status["exposure_detail"]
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
        return f"{number(target)} {symbol}, reached in {time}"
    return f"{number(target)} {symbol}, which falls as R rises: they meet at {number(rest)} in {time}"


def _duration(seconds: float) -> str:
    unit, size = next(
        pair for pair in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1)) if max(seconds, 1) >= pair[1]
    )
    return f"{seconds / size:.3g} {unit}"


INSPECTOR = Inspector(_recognises, _report, _print)
