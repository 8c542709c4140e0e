"""The `keeper` command. Each command lives in the module of its name, and imports what it needs late."""

import sys
import traceback
from importlib import import_module
from typing import Annotated

import typer

from contracts_abi.codec import BadReply
from keeper import __version__
from keeper.cli.common import say
from keeper.errors import KeeperError

COMMANDS = {
    "Run": ("run", "plan", "setup", "exit"),
    "Try": ("demo", "devnet"),
    "Research": ("pools", "inspect", "backtest"),
    "Operate": ("init", "doctor", "status", "history", "pause", "resume"),
}

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for panel, names in COMMANDS.items():
    for name in names:
        app.command(name, rich_help_panel=panel)(import_module(f"keeper.cli.{name}").command)


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"keeper {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Ratchets Derion pools, liquidates on Denaria markets, and settles funding on both.

    Examples:

    * `keeper demo` works a rally and a crash on a local chain
    * `keeper plan -c keeper.toml` shows what it would do now
    * `keeper run -c keeper.toml` is a dry run; add `--live` to send transactions
    """
    from keeper.telemetry.logs import configure_logging

    configure_logging("error")  # a command reports through its own output; `run` turns the logs up


def main() -> None:
    try:
        app(prog_name="keeper")
    except (KeeperError, BadReply) as error:
        say(f"error: {error}", "red", stderr=True)
        sys.exit(getattr(error, "exit_code", 1))
    except Exception:  # a bug of ours; printed here so that it is scrubbed
        say(traceback.format_exc(), stderr=True)
        sys.exit(1)
