from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from keeper.cli.browsing import progress
from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption
from keeper.cli.flags import Text, flag, from_flags
from keeper.errors import ConfigError

_FILE, _SYNTHETIC, _POOL, _RUNS = "Prices from a file", "Synthetic prices", "The pool", "What to compare"
_OTHERS = "Traders and the oracle"


def command(
    ctx: typer.Context,
    prices: Annotated[Path | None, flag(_FILE, "FILE", "Times and prices: CSV or JSON, also zipped.")] = None,
    time_column: Annotated[Text, flag(_FILE, "NAME", "By name or number, where it is not clear.")] = None,
    price_column: Annotated[Text, flag(_FILE, "NAME", "By name or number. Default: the close.")] = None,
    date_order: Annotated[Literal["dmy", "mdy"] | None, flag(_FILE, "dmy|mdy", "Of 01/02/2025.")] = None,
    decimal: Annotated[Literal["point", "comma"] | None, flag(_FILE, "point|comma", "In 1,234.")] = None,
    days: Annotated[Text, flag(_SYNTHETIC, "14", "The path's length.")] = None,
    volatility: Annotated[Text, flag(_SYNTHETIC, "60%", "Yearly, apart from jumps.")] = None,
    jumps: Annotated[Text, flag(_SYNTHETIC, "12", "Jumps a year.")] = None,
    jump_size: Annotated[Text, flag(_SYNTHETIC, "5%", "A jump's standard deviation.")] = None,
    seed: Annotated[Text, flag(_SYNTHETIC, "1", "The same seed gives the same path and traders.")] = None,
    pool: Annotated[Text, flag(_POOL, "NAME", "Start from this configured pool as it is now.")] = None,
    leverage: Annotated[Text, flag(_POOL, "4", "k.")] = None,
    version: Annotated[Text, flag(_POOL, "v2", "Or v1, v1-arb, v1-pol.")] = None,
    interest: Annotated[Text, flag(_POOL, "RATE", "Yearly. Default: as real pools, 175% at 4×.")] = None,
    premium: Annotated[Text, flag(_POOL, "RATE", "Yearly, at most. Default: as real pools.")] = None,
    reserve: Annotated[Text, flag(_POOL, "100000", "R, in tokens.")] = None,
    long: Annotated[Text, flag(_POOL, "50%", "The long side's part of R.")] = None,
    short: Annotated[Text, flag(_POOL, "15%", "The short side's part of R.")] = None,
    share: Annotated[Text, flag(_POOL, "100%", "Our part of the LP side.")] = None,
    gas: Annotated[Text, flag(_POOL, "0.05", "One transaction's cost, in tokens.")] = None,
    flow: Annotated[Text, flag(_OTHERS, "10%", "Opened a day, as a share of R. Default: none.")] = None,
    trades: Annotated[Text, flag(_OTHERS, "24", "Opens a day; as many close.")] = None,
    open_fee: Annotated[Text, flag(_OTHERS, "0.3%", "What traders pay the LPs to open.")] = None,
    twap: Annotated[Text, flag(_OTHERS, "2m", "The TWAP's window. Default: a --pool's own, or 0.")] = None,
    window: Annotated[Text, flag(_RUNS, "30d", "Start afresh this often, and show the spread.")] = None,
    jobs: Annotated[Text, flag(_RUNS, "N", "Runs at once. Default: one for each core.")] = None,
    strategy: Annotated[str, flag(_RUNS, "NAMES", "The strategies.")] = "fixed,pin,ratchet",
    sweep: Annotated[Text, flag(_RUNS, "15m,1h,4h", "The base doubling times, T₀.")] = None,
    overrides: Annotated[
        list[str] | None, flag(_RUNS, "KEY=VALUE", "A pool setting, like max_deployed=50000.", "--set")
    ] = None,
    cex_funding: Annotated[Text, flag(_RUNS, "0.01%", "An exchange's funding per 8 hours.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For report.html and report.json.")] = Path(
        "backtest-report"
    ),
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Replay prices through the daemon's planner, and compare a fixed R, pin and ratchet.

    Example: `keeper backtest --prices btc.csv --leverage 8 --sweep 30m,2h`
    """
    from keeper.derion.backtest import options, output, study, windows

    how = from_flags(options.Comparison, ctx.params)
    if pool is None and (source := ctx.get_parameter_source("config")) and source.name == "COMMANDLINE":
        raise ConfigError("--config: also say which of its pools to replay, with --pool NAME")
    scenario = options.sketched(ctx.params) if pool is None else options.configured(config, pool, ctx.params)
    scenario = replace(scenario, settings=options.with_overrides(scenario.settings, overrides or []))
    scenario = options.with_others(scenario, ctx.params)
    trials = options.plan_trials(strategy, sweep, scenario.settings.base_doubling_time)
    path = options.price_path(prices, ctx.params)
    parts = windows.cut(path, how.window) if how.window else None
    output.make_folder(out)
    with progress("Replaying", (sum(map(len, parts)) if parts else len(path)) * len(trials)) as advance:
        outcomes = study.run_trials(scenario, path, trials, parts, how.jobs, advance)
    output.publish(study.Study(scenario, path, how.cex_funding, parts, outcomes), out, as_json)
