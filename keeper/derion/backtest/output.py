"""Where a study goes: its progress and tables to the terminal, its report to a folder."""

import json
from pathlib import Path

from keeper.cli.common import print_json, print_table, say
from keeper.derion.backtest import tables
from keeper.derion.backtest.report import render
from keeper.derion.backtest.study import Study
from keeper.errors import ConfigError, KeeperError


def make_folder(out: Path) -> None:
    """Before the replay, so that a long one is not lost to a mistyped path."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"--out: cannot make the folder {out}: {error.strerror}") from None


def publish(study: Study, out: Path, as_json: bool) -> None:
    summary = study.summary()
    try:  # neither a closed pipe nor a full disk should lose a long replay
        (out / "report.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        (out / "report.html").write_text(render(study), encoding="utf-8", errors="replace")
    except OSError as error:
        raise KeeperError(f"cannot write the report to {out}: {error.strerror}") from None
    finally:
        (print_json if as_json else _print)(summary)
    say(f"\nThe report is in {out / 'report.html'}", stderr=as_json)


def _print(summary: tables.Summary) -> None:
    say("\n".join(tables.setting(summary)))
    for warning in tables.warnings(summary):
        say(warning, "yellow")
    second = tables.spread if "windows" in summary else tables.effort
    for title, headings, rows in (tables.results(summary), second(summary), tables.rates(summary)):
        widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
        aligned = [(row[0], *map(str.rjust, row[1:], widths[1:])) for row in (headings, *rows)]
        say()
        print_table(aligned[0], aligned[1:], title)
    say(f"\n{tables.verdict(summary)}", "bold")
