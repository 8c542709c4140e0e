import asyncio
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from rich.console import Console

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json, print_table, say
from keeper.config.loader import load_settings
from keeper.derion.settings import DerionSettings, StrategySettings
from keeper.errors import ConfigError, KeeperError

if TYPE_CHECKING:
    from keeper.derion.backtest.options import Flags
    from keeper.derion.backtest.prices import PricePath
    from keeper.derion.backtest.replay import Outcome
    from keeper.derion.backtest.scenario import Scenario
    from keeper.derion.backtest.study import Study, Trial

_FILE, _SYNTHETIC, _POOL, _RUNS = "Prices from a file", "Synthetic prices", "The pool", "What to compare"
_BUDGET_IN_RESERVES = 3

Text = str | None


def _flag(panel: str, metavar: str, meaning: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=meaning, rich_help_panel=panel)


def command(
    ctx: typer.Context,
    prices: Annotated[Path | None, _flag(_FILE, "FILE", "Times and prices: CSV, also zipped.")] = None,
    time_column: Annotated[Text, _flag(_FILE, "NAME", "By name or number, where it is not clear.")] = None,
    price_column: Annotated[Text, _flag(_FILE, "NAME", "By name or number. Default: the close.")] = None,
    date_order: Annotated[Literal["dmy", "mdy"] | None, _flag(_FILE, "dmy|mdy", "Of 01/02/2025.")] = None,
    decimal: Annotated[Literal["point", "comma"] | None, _flag(_FILE, "point|comma", "In 1,234.")] = None,
    days: Annotated[Text, _flag(_SYNTHETIC, "14", "The path's length.")] = None,
    volatility: Annotated[Text, _flag(_SYNTHETIC, "60%", "Yearly, apart from jumps.")] = None,
    jumps: Annotated[Text, _flag(_SYNTHETIC, "12", "Jumps a year.")] = None,
    jump_size: Annotated[Text, _flag(_SYNTHETIC, "5%", "A jump's standard deviation.")] = None,
    seed: Annotated[Text, _flag(_SYNTHETIC, "1", "The same seed gives the same path.")] = None,
    pool: Annotated[Text, _flag(_POOL, "NAME", "Start from this configured pool as it is now.")] = None,
    leverage: Annotated[Text, _flag(_POOL, "4", "k.")] = None,
    version: Annotated[Text, _flag(_POOL, "v2", "Or v1, v1-arb, v1-pol.")] = None,
    interest: Annotated[Text, _flag(_POOL, "RATE", "Yearly. Default: as real pools, 175% at 4×.")] = None,
    premium: Annotated[Text, _flag(_POOL, "RATE", "Yearly, at most. Default: as real pools.")] = None,
    reserve: Annotated[Text, _flag(_POOL, "100000", "R, in tokens.")] = None,
    long: Annotated[Text, _flag(_POOL, "50%", "The long side's part of R.")] = None,
    short: Annotated[Text, _flag(_POOL, "15%", "The short side's part of R.")] = None,
    share: Annotated[Text, _flag(_POOL, "100%", "Our part of the LP side.")] = None,
    gas: Annotated[Text, _flag(_POOL, "0.05", "One transaction's cost, in tokens.")] = None,
    strategy: Annotated[str, _flag(_RUNS, "NAMES", "The strategies.")] = "fixed,pin,ratchet",
    sweep: Annotated[Text, _flag(_RUNS, "15m,1h,4h", "The base doubling times, T₀.")] = None,
    overrides: Annotated[
        list[str] | None, _flag(_RUNS, "KEY=VALUE", "A pool setting, like max_deployed=50000.", "--set")
    ] = None,
    cex_funding: Annotated[Text, _flag(_RUNS, "0.01%", "An exchange's funding per 8 hours.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For report.html and report.json.")] = Path(
        "backtest-report"
    ),
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Replay prices through the daemon's planner, and compare a fixed R, pin and ratchet.

    Example: `keeper backtest --prices btc.csv --leverage 8 --sweep 30m,2h`
    """
    from keeper.derion.backtest.options import Exchange, from_flags, plan_trials, refuse, with_overrides
    from keeper.derion.backtest.study import Study

    exchange = from_flags(Exchange, {"cex_funding": cex_funding})
    if pool is None and (source := ctx.get_parameter_source("config")) and source.name == "COMMANDLINE":
        raise ConfigError("--config: also say which of its pools to replay, with --pool NAME")
    shape = {"leverage": leverage, "version": version, "interest": interest, "premium": premium}
    shape |= {"reserve": reserve, "long": long, "short": short, "share": share}
    if pool is not None:
        refuse(shape, "with --pool, this is read from the chain")
    scenario = _sketched(shape | {"gas": gas}) if pool is None else _configured(config, pool, gas)
    scenario = replace(scenario, settings=with_overrides(scenario.settings, overrides or []))
    trials = plan_trials(strategy, sweep, scenario.settings.base_doubling_time)
    path = _path(
        prices,
        {
            "time_column": time_column,
            "price_column": price_column,
            "date_order": date_order,
            "decimal": decimal,
        },
        {"days": days, "volatility": volatility, "jumps": jumps, "jump_size": jump_size, "seed": seed},
    )
    _make_folder(out)
    study = Study(scenario, path, exchange.cex_funding, _run(scenario, path, trials))
    summary = study.summary()
    try:  # neither a closed pipe nor a full disk should lose a long replay
        _write(study, summary, out)
    finally:
        (print_json if as_json else _print)(summary)
    say(f"\nThe report is in {out / 'report.html'}", stderr=as_json)


def _sketched(flags: "Flags") -> "Scenario":
    from keeper.derion.backtest.options import from_flags
    from keeper.derion.backtest.scenario import Sketch

    sketch = from_flags(Sketch, flags)
    return sketch.scenario(StrategySettings(max_deployed=sketch.reserve * _BUDGET_IN_RESERVES))


def _configured(config: Path, name: str, gas: str | None) -> "Scenario":
    from keeper.derion.backtest.configured import read_scenario
    from keeper.derion.backtest.options import from_flags
    from keeper.derion.backtest.scenario import Sketch

    settings = load_settings(config)
    pools = {pool.name: pool for pool in settings.tables(DerionSettings)}
    if name not in pools:
        raise ConfigError(f"--pool: the config has no such Derion pool, only: {', '.join(pools) or 'none'}")
    cost = None if gas is None else from_flags(Sketch, {"gas": gas}).gas
    return asyncio.run(read_scenario(settings, pools[name], cost))


def _path(file: Path | None, file_flags: "Flags", synthetic_flags: "Flags") -> "PricePath":

    from keeper.derion.backtest.options import from_flags, refuse
    from keeper.derion.backtest.pricefile.reader import read_prices
    from keeper.derion.backtest.synthetic import Synthetic

    if file is None:
        refuse(file_flags, "this needs --prices")
        return from_flags(Synthetic, synthetic_flags).path()
    refuse(synthetic_flags, "this is for synthetic prices, without --prices")
    with Console(stderr=True).status("Reading the prices"):
        return read_prices(file, **file_flags)


def _make_folder(out: Path) -> None:
    """Before the replay, so that a long one is not lost to a mistyped path."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"--out: cannot make the folder {out}: {error.strerror}") from None


def _run(scenario: "Scenario", path: "PricePath", trials: Sequence["Trial"]) -> dict["Trial", "Outcome"]:
    from rich.progress import Progress

    from keeper.derion.backtest.study import run_trials

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Replaying", total=len(path) * len(trials))
        return run_trials(scenario, path, trials, lambda rows: progress.advance(task, rows))


def _print(summary: Mapping[str, Any]) -> None:
    from keeper.derion.backtest import tables

    say("\n".join(tables.setting(summary)))
    for warning in tables.warnings(summary):
        say(warning, "yellow")
    for title, headings, rows in (tables.results(summary), tables.effort(summary), tables.rates(summary)):
        widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
        aligned = [(row[0], *map(str.rjust, row[1:], widths[1:])) for row in (headings, *rows)]
        say()
        print_table(aligned[0], aligned[1:], title)
    say(f"\n{tables.verdict(summary)}", "bold")


def _write(study: "Study", summary: Mapping[str, Any], out: Path) -> None:
    from keeper.derion.backtest.report import render

    try:
        (out / "report.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        (out / "report.html").write_text(render(study), encoding="utf-8", errors="replace")
    except OSError as error:
        raise KeeperError(f"cannot write the report to {out}: {error.strerror}") from None
