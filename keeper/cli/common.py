"""Options and output that the commands share."""

import json
import os
import signal
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from keeper.config.secrets import scrub, scrub_json
from keeper.config.settings import Settings
from keeper.errors import ConfigError
from keeper.telemetry.cells import printable

T = TypeVar("T")
ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", envvar="KEEPER_CONFIG", metavar="FILE", help="The config file.")
]
DEFAULT_CONFIG = Path("keeper.toml")
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
YesOption = Annotated[bool, typer.Option("--yes", "-y", help="Send without asking.")]


def parsed(parse: Callable[[str], T], text: str, name: str) -> T:
    """An argument, read as the config would read it. A refusal names the argument."""
    try:
        return parse(text)
    except ValueError as error:
        raise ConfigError(f"{name}: {str(error).replace(' in quotes', '')}") from None


def chosen_markets(settings: Settings, market: str | None) -> list[str]:
    names = list(dict(settings.contracts()))
    if market is not None and market not in names:
        raise ConfigError(f"the config has no market {market!r}, only {', '.join(names)}")
    return [market] if market else names


def plain(value: object) -> str:
    """Text that is safe to print: no secrets, and no control codes from a config or a contract."""
    return "\n".join(map(printable, scrub(str(value)).split("\n")))


def _console(stderr: bool = False) -> Console:
    # A pipe has no width, and a wrapped address could not be copied or searched for.
    on_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, highlight=False, width=None if on_terminal else 250)


def say(text: object = "", style: str = "", *, stderr: bool = False) -> None:
    _console(stderr).print(Text(plain(text), style), soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """Cells are printed as text, never as markup. With no headings it is a list of names and values."""
    table = Table(box=box.SIMPLE_HEAD if headings else None, show_header=bool(headings), show_edge=False)
    rows = list(rows)
    for heading in headings or [""] * max(map(len, rows), default=0):
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*[Text(plain("" if cell is None else cell)) for cell in row])
    if title:
        say(title, "bold")
    _console().print(table)


def print_json(document: Any) -> None:
    print(json.dumps(scrub_json(document), indent=2))


def write_new(path: Path, text: str, mode: int = 0o666) -> None:
    """Never over an existing file."""
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {error.strerror}") from None


def confirm(question: str, yes: bool) -> None:
    if yes:
        return
    if not sys.stdin.isatty():
        raise ConfigError("nothing was sent: there is no terminal to ask on, so add --yes")
    typer.confirm(question, abort=True)


def stop_on_sigterm() -> None:
    """Treat SIGTERM as Ctrl-C, so that child processes are stopped too."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
