"""The commands, each in the module of its name or in a protocol's folder. They import what they need late."""

from pkgutil import resolve_name
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from keeper import __version__
from keeper.cli.common import say
from keeper.protocols import PROTOCOLS
from keeper.telemetry.logs import configure_logging

_OF_PROTOCOLS = {name: function for plugin in PROTOCOLS for name, function in plugin.commands.items()}
COMMANDS = {
    "Run": ("run", "plan", "setup", "exit"),
    "Try": ("demo", "devnet"),
    "Research": tuple(dict.fromkeys(("inspect", *_OF_PROTOCOLS))),
    "Operate": ("init", "key", "doctor", "status", "history", "pause", "resume", "resync"),
}


def _without_flag_types(params: list[Any]) -> list[Any]:
    """Typer would show a flag as `--live <bool>`, though it takes no value."""
    for param in params:
        if getattr(param, "is_flag", False):
            param.metavar = ""
    return params


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for panel, names in COMMANDS.items():
    for name in names:
        app.command(name, cls=_Command, rich_help_panel=panel)(
            resolve_name(_OF_PROTOCOLS.get(name, f"keeper.cli.{name}:command"))
        )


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
    """Ratchets perpetual pools, liquidates under-margined accounts, and settles funding.

    Examples:

    * `keeper demo` works a rally and a crash on a local chain
    * `keeper plan -c keeper.toml` shows what it would do now
    * `keeper run -c keeper.toml` is a dry run; add `--live` to send transactions
    """
    configure_logging("error")  # a command reports through its own output; `run` turns the logs up
