import asyncio
import re
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any

import typer

from keeper.actions import USD, Action, Gas
from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json, print_table, say
from keeper.config.loader import load_settings
from keeper.config.settings import Settings
from keeper.errors import ConfigError
from keeper.telemetry.cells import dollars
from keeper.telemetry.view import market_facts


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
    price: Annotated[
        list[str] | None, typer.Option(metavar="NAME=-10%", help="Move a market's price first. Repeatable.")
    ] = None,
) -> None:
    """Show what the keeper would do now, or at another price, and why. Needs no key.

    Example: `keeper plan -c keeper.toml --price btc=-10%`
    """
    settings = load_settings(config)
    factors = _price_factors(price or [], dict(settings.contracts()))
    plan = asyncio.run(_plan(settings, factors))
    if as_json:
        print_json(plan)
    else:
        _print(plan)


def _price_factors(moves: list[str], markets: Collection[str]) -> dict[str, float]:
    factors = {}
    for move in moves:
        found = re.fullmatch(r"(.+)=\s*([+-]?\d{1,6}(?:\.\d+)?)\s*%", move.strip().replace("−", "-"))
        if not found or float(found[2]) <= -100:
            raise ConfigError(
                f"--price {move}: expected NAME=CHANGE with a change above -100%, as in btc=-10%"
            )
        if (name := found[1].strip()) not in markets:
            raise ConfigError(f"--price {move}: the config has no such market, only {', '.join(markets)}")
        factors[name] = 1 + float(found[2]) / 100
    return factors


async def _plan(settings: Settings, factors: Mapping[str, float]) -> dict[str, Any]:
    from keeper.assembly import assemble
    from keeper.runtime.oneoff import preview

    async with assemble(settings, live=False) as parts:
        head, decision = await preview(parts, factors)
        actions = [_row(action, parts.ctx.gas.cost_usd) for action in decision.actions]
        profit, gas = (sum(row[key] or 0 for row in actions) for key in ("profit_usd", "gas_usd"))
        return {
            "block": head.number,
            "markets": [{"name": name, **market.status()} for name, market in parts.markets.items()],
            "actions": actions,
            "totals": {"profit_usd": profit, "gas_usd": gas, "net_usd": profit - gas},
            "held": [{"market": h.market, "reason": h.reason, "detail": h.detail} for h in decision.holds],
        }


def _row(action: Action, cost: Callable[[Gas, bool], int]) -> dict[str, Any]:
    """What cannot be simulated yet has no gas figure, and only what pays at once has a profit."""
    fields = ("market", "kind", "account", "amount", "reason", "summary", "note")
    return {field: getattr(action, field) for field in fields} | {
        "profit_usd": None if action.profit is None else action.profit / USD,
        "gas_usd": cost(action.gas, action.urgent) / USD if action.gas and action.gas.units else None,
    }


def _print(plan: dict[str, Any]) -> None:
    say(f"At block {plan['block']:,}")
    for market in plan["markets"]:
        say()
        print_table((), market_facts(market).items(), market["name"])
    say()
    if plan["actions"]:
        headings = ("market", "action", "what", "why", "profit", "gas")
        print_table(headings, map(_cells, plan["actions"]), "It would send")
        profit, gas, net = map(dollars, plan["totals"].values())
        say(f"\nIn all: profit {profit}, gas {gas}, net {net}", "bold")
    else:
        say("It would send nothing.", "bold")
    if plan["held"]:
        say()
        print_table(
            ("market", "reason", "detail"), [tuple(hold.values()) for hold in plan["held"]], "It holds"
        )


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    what = f"{row['summary']} ({row['note']})" if row["note"] else row["summary"]
    return (
        row["market"],
        row["kind"],
        what,
        row["reason"],
        dollars(row["profit_usd"]),
        dollars(row["gas_usd"]),
    )
