import asyncio
import sys
import time
from typing import Annotated, Any

import typer

from keeper.actions import Kind
from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, parsed, print_json, print_table, say
from keeper.config.loader import load_local_settings
from keeper.config.types import parse_duration
from keeper.errors import ConfigError
from keeper.telemetry.cells import dollars, printable

_TABLE_ROWS = 50


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    market: Annotated[str | None, typer.Option(metavar="NAME", help="Only this market.")] = None,
    since: Annotated[str | None, typer.Option(metavar="7d", help="Only this far back.")] = None,
    as_json: JsonOption = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """List the transactions sent, with their profit and gas. Needs neither the node nor the daemon.

    Example: `keeper history --since 30d --csv > ledger.csv`
    """
    from keeper.operations import history
    from keeper.operations.store import store_name

    if as_json and as_csv:
        raise ConfigError("give either --json or --csv")
    store = load_local_settings(config, "store").store
    start = 0 if since is None else time.time() - parsed(parse_duration, since, "--since")
    rows = [history.describe(tx) for tx in asyncio.run(history.read_history(store, market, start))]
    if as_json:
        print_json({"transactions": rows, "totals": history.totals(rows)})
    elif as_csv:
        history.write_csv(rows, sys.stdout)
    elif rows:
        _print(rows, history.totals(rows))
    else:
        which = "such " if market or since else ""
        say(f"No {which}transactions are in {store_name(store)}. A dry run records none.")


def _print(rows: list[dict[str, Any]], totals: dict[str, float]) -> None:
    print_table(
        ("time", "market", "what", "outcome", "profit", "gas"),
        [
            [printable(row[key]) for key in ("time", "market", "summary", "outcome")]
            + [dollars(row["profit_usd"]), dollars(row["gas_usd"])]
            for row in rows[-_TABLE_ROWS:]
        ],
    )
    if len(rows) > _TABLE_ROWS:
        say(f"\nThese are the last {_TABLE_ROWS}; --csv and --json list them all.")
    profit, gas, net = (dollars(totals[key]) for key in ("profit_usd", "gas_usd", "net_usd"))
    count = "1 transaction" if len(rows) == 1 else f"{len(rows):,} transactions"
    say(f"\n{count}: profit {profit}, gas {gas}, net {net}", "bold")
    if any(row["kind"] in (Kind.ADD_LIQUIDITY, Kind.REMOVE_LIQUIDITY) for row in rows):
        say("A pool's own profit moves with the price and is not booked here: `keeper status` shows it.")
