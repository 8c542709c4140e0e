"""Measure the daemon's speed from outside, on a local chain. See docs/performance.md."""

import argparse
import json
import os
import platform
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, fields, replace

from rich.console import Console

from benchmarks import book_alone, crash, finding, postgres, quiet, reaction, rivals, startup
from benchmarks.figures import Results, as_json, as_table
from benchmarks.rig import Rig, Sizes, open_rig
from keeper.devnet.anvil import VERSION
from keeper.errors import KeeperError

QUICK = Sizes(accounts=5_000, samples=20, pools=10, blocks=20, crash=100, repeats=2)
# In this order, each leaves the chain fit for the next.
PARTS = ("startup", "book", "finding", "reaction", "busy", "quiet", "crash", "postgres")


def run(sizes: Sizes, parts: Sequence[str], with_peer: bool) -> Iterator[Results]:
    measures: dict[str, Callable[[Rig], Results]] = {
        "startup": startup.measure,
        "book": book_alone.measure,
        "finding": finding.measure,
        "reaction": lambda rig: reaction.measure(rig, with_peer),
        "busy": reaction.measure_busy,
        "quiet": quiet.measure,
        "crash": crash.measure,
        "postgres": postgres.measure,
    }
    if with_peer and "reaction" in parts:
        rivals.peer_environment()  # so that a failure comes now, and not after minutes of work
    _say(f"staging {sizes.accounts:,} accounts")
    with open_rig(sizes) as rig:
        for part in sorted(set(parts), key=PARTS.index):
            _say(f"measuring {part}")
            yield measures[part](rig)


def _say(step: str) -> None:
    print(time.strftime("%H:%M:%S"), step, file=sys.stderr)


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.run", description=__doc__)
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--quick", action="store_true", help="small sizes, at which the targets mean little")
    parser.add_argument("--no-peer", action="store_true", help="leave out Silverback, and its installation")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="run just these parts")
    for size in fields(Sizes):
        parser.add_argument(f"--{size.name}", type=positive, metavar="N", help=f"default {size.default:,}")
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> None:
    options = parse(arguments)
    if sys.platform != "linux":
        sys.exit("error: the benchmarks read memory from /proc, so they need Linux")
    given = {size.name: value for size in fields(Sizes) if (value := getattr(options, size.name))}
    sizes = replace(QUICK if options.quick else Sizes(), **given)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the nodes are stopped either way
    results: Results = {}
    try:
        for part in run(sizes, options.only, with_peer=not options.no_peer):
            results |= part
    except KeeperError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("interrupted")
    finally:
        if results:  # a late failure should not cost the parts that were measured
            _show(results, sizes, options.json)


def _show(results: Results, sizes: Sizes, in_json: bool) -> None:
    machine = (
        f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}, anvil {VERSION}"
    )
    if in_json:
        print(json.dumps({"machine": machine, "sizes": asdict(sizes), "results": as_json(results)}, indent=1))
    else:
        Console(width=110).print(as_table(results, f"{sizes.accounts:,} accounts; {machine}"))


if __name__ == "__main__":
    main()
