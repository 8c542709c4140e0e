from typing import Annotated, Any

import typer

from keeper.cli.common import JsonOption, print_json, print_table, say, stop_on_sigterm
from keeper.errors import KeeperError
from keeper.telemetry.profit_view import headline


def command(
    as_json: JsonOption = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Watch the same story, sending nothing.")
    ] = False,
) -> None:
    """Watch the real daemon work a rally and a crash on a local chain. Ends by itself.

    Example: `keeper demo`
    """
    from keeper.devnet.demo import run_demo

    stop_on_sigterm()
    summary = run_demo(lambda line, style: say(line, style, stderr=as_json), live=not dry_run)
    if as_json:
        print_json(summary)
    else:
        _print(summary)
    if summary["reverted"] or not summary["flat"]:
        raise KeeperError("the demo ended with a reverted transaction or an open position")


def _print(summary: dict[str, Any]) -> None:
    rows = [("transactions", summary["transactions"]), ("reverted", summary["reverted"])]
    rows += [(f"{kind} confirmed", count) for kind, count in summary["confirmed"].items()]
    rows += [(f"{kind} intended", count) for kind, count in summary["intended"].items()]
    rows += [
        ("booked profit", f"${summary['profit_usd']:,.2f}"),
        ("gas", f"${summary['gas_usd']:,.2f}"),
        ("on paper" if summary["paper"] else "all profit", headline(summary["paper"] or summary["profit"])),
        ("inherited position", "flat" if summary["flat"] else "open"),
    ]
    say()
    print_table((), rows, "From the receipts")
