"""Turn the command line's text into checked values. Every refusal names its flag."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import Field
from rich.console import Console

from keeper.cli.flags import Flags, from_flags, refuse
from keeper.config.loader import load_settings
from keeper.config.types import Duration, Interval, Section, Share, parse_duration
from keeper.derion.backtest.flow import MOST_OPEN_FEE, Flow
from keeper.derion.backtest.pricefile.reader import read_prices
from keeper.derion.backtest.prices import PricePath
from keeper.derion.backtest.scenario import Scenario, Sketch
from keeper.derion.backtest.study import FIXED, STRATEGIES, Trial
from keeper.derion.backtest.synthetic import Synthetic
from keeper.derion.settings import DerionSettings, StrategySettings
from keeper.errors import ConfigError

_BUDGET_IN_RESERVES = 3
_FILE_FLAGS = ("time_column", "price_column", "date_order", "decimal")
_NOT_REPLAYED = ("allow_shallow_pair", "max_unexplained_loss")  # no other LP acts in a replay


class Comparison(Section):
    cex_funding: Share = Field(0.0001, le=1)
    window: Interval | None = None
    jobs: int | None = Field(None, ge=1, le=256)


class Others(Section):
    """What goes on around us. None leaves it as the pool has it."""

    flow: Share = Field(0, le=1000)
    trades: float = Field(24, ge=0.01, le=10_000)
    open_fee: Share | None = Field(None, le=MOST_OPEN_FEE)
    twap: Duration | None = Field(None, le=86400)
    seed: int = Field(1, ge=0)


def sketched(flags: Flags) -> Scenario:
    sketch = from_flags(Sketch, flags)
    return sketch.scenario(StrategySettings(max_deployed=sketch.reserve * _BUDGET_IN_RESERVES))


def configured(config: Path, name: str, flags: Flags) -> Scenario:
    from keeper.derion.backtest.configured import read_scenario

    refuse(flags, [n for n in Sketch.model_fields if n != "gas"], "with --pool, this is read from the chain")
    settings = load_settings(config)
    pools = {pool.name: pool for pool in settings.tables(DerionSettings)}
    if name not in pools:
        raise ConfigError(f"--pool: the config has no such Derion pool, only: {', '.join(pools) or 'none'}")
    gas = None if flags["gas"] is None else from_flags(Sketch, flags).gas
    return asyncio.run(read_scenario(settings, pools[name], gas))


def with_others(scenario: Scenario, flags: Flags) -> Scenario:
    others = from_flags(Others, flags)
    if not others.flow:
        refuse(flags, ("trades", "open_fee"), "this needs --flow")
    fee = scenario.flow.open_fee if others.open_fee is None else others.open_fee
    window = scenario.twap_window if others.twap is None else round(others.twap)
    return replace(scenario, flow=Flow(others.flow, others.trades, fee, others.seed), twap_window=window)


def price_path(file: Path | None, flags: Flags) -> PricePath:
    if file is None:
        refuse(flags, _FILE_FLAGS, "this needs --prices")
        return from_flags(Synthetic, flags).path()
    unused = [name for name in Synthetic.model_fields if name != "seed" or flags["flow"] is None]
    refuse(flags, unused, "this is for synthetic prices, without --prices")
    with Console(stderr=True).status("Reading the prices"):
        return read_prices(file, **{name: flags[name] for name in _FILE_FLAGS})


def with_overrides(settings: StrategySettings, assignments: Sequence[str]) -> StrategySettings:
    """`assignments` are KEY=VALUE, with the keys of a `[[derion]]` table."""
    known = [name for name in StrategySettings.model_fields if name not in ("strategy", *_NOT_REPLAYED)]
    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if key in _NOT_REPLAYED:
            raise ConfigError(f"--set {key}: this has no effect on a replay")
        if key not in known or not equals:
            nearest = get_close_matches(key, known, n=1) or known
            raise ConfigError(f"--set {assignment}: expected KEY=VALUE; try {', '.join(nearest)}")
        is_lifted = value == "off" and StrategySettings.model_fields[key].default is None
        changes[key] = None if is_lifted else value.strip("\"'")
    # The model checks a few settings against each other, so these go in with the changes.
    related = {"preserve": settings.preserve, "max_gift": settings.max_gift and f"{settings.max_gift:%}"}
    checked = from_flags(StrategySettings, related | changes, prefix="--set ")
    settings = settings.model_copy(update={key: getattr(checked, key) for key in changes})
    if changes.get("on_stop_loss") == "exit" and settings.stop_loss is None:
        raise ConfigError("--set on_stop_loss: this needs stop_loss")
    return settings


def plan_trials(strategies: str, sweep: str | None, own_time: float) -> list[Trial]:
    """By default T₀ is tried at a quarter of the settings' own, at that, and at four times it."""
    names = [name.strip().lower() for name in strategies.split(",")]
    if not set(names) <= set(STRATEGIES):
        raise ConfigError(f"--strategy: expected some of {','.join(STRATEGIES)}")
    try:
        given = None if sweep is None else [parse_duration(time) for time in sweep.split(",")]
    except ValueError as error:
        raise ConfigError(f"--sweep: {error}, or several with commas between") from None
    times = given or [own_time / 4, own_time, own_time * 4]
    return list(dict.fromkeys(Trial(name, None if name == FIXED else t) for name in names for t in times))
