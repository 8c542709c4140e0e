"""Time `keeper backtest` on files of minute candles, from its start to its report. See docs/backtest.md."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from rich.console import Console

from benchmarks.figures import Figure, Results, as_json, as_table
from keeper.derion.backtest.synthetic import Synthetic
from keeper.devnet.process import KEEPER

YEAR_DAYS = 365
MOST_SECONDS, MOST_MEGABYTES = 30, 300  # for a year
MOST_GROWTH = 2.3  # of the time, when the rows double: 2 is linear, and the rest allows for noise
MOST_MEMORY = 1.05  # of a run in a parallel sweep, to that of one in turn


class Cost(NamedTuple):
    rows: int
    wall: float
    cpu: float
    megabytes: float


def write_candles(file: Path, days: float) -> None:
    path = Synthetic(days=days).path()
    with file.open("w") as out:
        out.write("timestamp,open,high,low,close,volume\n")
        for moment, (first, last) in zip(path.times, pairwise(map(float, path.prices)), strict=False):
            out.write(f"{moment},{first:.4f},{max(first, last):.4f},{min(first, last):.4f},{last:.4f},1.5\n")


def measure(days: float, *flags: str) -> Cost:
    """The memory is that of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1) as apart:  # a child's peak memory starts from its parent's
            apart.submit(write_candles, Path(folder, "prices.csv"), days).result()
        options = ["--prices", "prices.csv", *flags, "--out", "."]
        began = time.perf_counter()
        with subprocess.Popen(
            [*KEEPER, "backtest", *options], cwd=folder, stdout=subprocess.DEVNULL
        ) as child:
            _, status, usage = os.wait4(child.pid, 0)
        wall = time.perf_counter() - began
        if status:
            sys.exit("error: keeper backtest failed")
        rows = json.loads(Path(folder, "report.json").read_text())["prices"]["rows"]
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(rows, wall, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6)


def run(days: float, strategy: str) -> Results:
    results: Results = {}
    costs = []
    for length in (days / 2, days, days * 2):
        print(f"replaying {length:g} days", file=sys.stderr)
        costs.append(cost := measure(length, "--strategy", strategy, "--sweep", "1h"))
        seconds, megabytes = (MOST_SECONDS, MOST_MEGABYTES) if length == YEAR_DAYS else (None, None)
        results[f"{length:g} days, {cost.rows:,} rows"] = [
            Figure("wall time", cost.wall, "s", at_most=seconds),
            Figure("CPU time", cost.cpu, "s", at_most=seconds),
            Figure("peak memory", cost.megabytes, "MB", at_most=megabytes),
        ]
    _, once, twice = costs
    results["growth"] = [
        Figure("CPU time, for twice the rows", twice.cpu / once.cpu, "×", at_most=MOST_GROWTH),
        Figure("memory a row", (twice.megabytes - once.megabytes) * 1e6 / (twice.rows - once.rows), "B"),
    ]
    return results | compare_sweeps(days / 4)


def compare_sweeps(days: float) -> Results:
    """The default sweep's seven runs, in turn and on every core."""
    cores = max(os.cpu_count() or 1, 2)
    print(f"sweeping {days:g} days", file=sys.stderr)
    in_turn, at_once = (measure(days, "--jobs", str(jobs)) for jobs in (1, cores))
    return {
        "sweep": [
            Figure("wall time, in turn", in_turn.wall, "s"),
            Figure(f"wall time, {cores} at once", at_once.wall, "s"),
            Figure("speed-up", in_turn.wall / at_once.wall, "×"),
            Figure("CPU time ÷ in turn", at_once.cpu / in_turn.cpu, "×"),
            Figure(
                "memory of a run ÷ in turn", at_once.megabytes / in_turn.megabytes, "×", at_most=MOST_MEMORY
            ),
        ]
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.backtest", description=__doc__)
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--days", type=float, default=YEAR_DAYS, help="half and twice this are run too")
    parser.add_argument("--strategy", choices=("fixed", "pin", "ratchet"), default="ratchet")
    options = parser.parse_args(arguments)
    if not 0.01 <= options.days <= 10 * YEAR_DAYS:
        parser.error(f"--days must be from 0.01 to {10 * YEAR_DAYS}")
    results = run(options.days, options.strategy)
    machine = f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}"
    if options.json:
        print(json.dumps({"machine": machine, "results": as_json(results)}, indent=1))
    else:
        Console(width=110).print(as_table(results, f"{options.strategy}; {machine}"))


if __name__ == "__main__":
    main()
