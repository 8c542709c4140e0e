"""Consecutive windows of a long path, each a fresh start, and the spread of their results."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from keeper.derion.backtest.prices import PricePath
from keeper.errors import ConfigError

_MOST_WINDOWS = 5000
_SUMMED = ("profit", "price_result", "funding", "fees", "gas", "hedged_profit", "gift")
_QUANTILES = {"worst": 0, "p10": 0.1, "median": 0.5, "p90": 0.9, "best": 1}


def cut(path: PricePath, seconds: float) -> list[range]:
    """Each window's rows. One starts on the row that ended the last, so no move falls between two."""
    if seconds < 2 * path.interval:
        raise ConfigError(f"--window: it must span two rows or more, and they are {path.interval:,} s apart")
    count = int((path.seconds + path.interval) // seconds)  # 30 days of candles span one candle less
    if not 1 <= count <= _MOST_WINDOWS:
        raise ConfigError(
            f"--window: the prices span {path.seconds / 86400:,.4g} days, which makes {count:,} whole "
            f"windows; there must be from 1 to {_MOST_WINDOWS:,}"
        )
    edges = np.searchsorted(path.times, path.times[0] + seconds * np.arange(count + 1), side="right") - 1
    windows = [range(first, last + 1) for first, last in pairwise(edges.tolist()) if last > first]
    if not windows:
        raise ConfigError("--window: no window has two rows; try a longer one")
    return windows


def spread(runs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Of one trial's figures in each window, with amounts summed. With no capital, a return is 0."""
    returns = [run["return"] or 0.0 for run in runs]
    return {
        **{key: sum(run[key] for run in runs) for key in _SUMMED},
        "profitable": sum(run["profit"] > 0 for run in runs) / len(runs),
        "returns": {"mean": float(np.mean(returns))}
        | {name: float(np.quantile(returns, at)) for name, at in _QUANTILES.items()},
        "max_drawdown": max(run["max_drawdown"] for run in runs),
        "reasons": {
            reason: sum(run["reasons"].get(reason, 0) for run in runs) / len(runs)
            for reason in dict.fromkeys(reason for run in runs for reason in run["reasons"])
        },
    }
