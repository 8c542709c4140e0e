import re
from typing import Annotated

import typer

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json, print_table, say
from keeper.errors import ConfigError
from keeper.operations.remote import fetch_own_status, fetch_status
from keeper.telemetry.cells import Cell, Tone, printable
from keeper.telemetry.view import View, build_view

_COLOURS = {Tone.PLAIN: "", Tone.GOOD: "green", Tone.WARN: "yellow", Tone.BAD: "red"}


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    url: Annotated[
        str | None, typer.Option(metavar="URL", help="Where it listens. Default: the config's http.listen.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show what a running keeper is doing. Fails if none answers, or if another than the config's does.

    Examples: `keeper status -c keeper.toml`, `keeper status --url http://127.0.0.1:9464 --json`
    """
    report = fetch_own_status(config) if url is None else fetch_status(_base(url))
    if as_json:
        print_json(report)
    else:
        _print(build_view(report))


def _base(url: str) -> str:
    found = re.fullmatch(r"(https?://)?([\w.:\[\]-]+(?:/[\w/.-]*?)??)(?:/status)?/*", url.strip())
    if not found:
        raise ConfigError("--url: expected an address such as http://127.0.0.1:9464")
    return (found[1] or "http://") + found[2]


def _print(view: View) -> None:
    for state in (view.health, view.mode):
        say(state, f"bold {_COLOURS[state.tone]}")
    print_table((), view.facts.items())
    for section in (*([view.trouble] if view.trouble.rows else []), *view.sections):
        say(f"\n{section.title}", "bold")
        if section.rows:
            print_table(section.headings, [[_text(cell) for cell in row] for row in section.rows])
        else:
            say(f" {section.when_empty}")
    say(f"\n{view.footer}", "dim")


def _text(cell: Cell) -> str:
    text = f"{cell.text[:10]}…" if cell.is_hash else cell.text  # --json has all of it
    return "\n".join(printable(line) for line in (text, cell.note) if line)
