"""Kill the real daemon at random under load, then run it over many blocks. Exits with 1 if a check fails."""

import argparse
import json
import signal
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from multiprocessing import get_context
from multiprocessing.connection import wait
from pathlib import Path

from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain
from tests.denaria.rig import executor_of
from tests.faults import world
from tests.faults.rig import Rig
from tests.soak.endurance import run_blocks
from tests.soak.kills import run_kills
from tests.support.audit import Audit
from tests.support.daemon import Keeper
from tests.support.node_rules import exact_pins


@contextmanager
def new_rig(folder, route):
    folder.mkdir(parents=True)
    with ExitStack() as stack:
        parent = world.stage(DevChain(stack.enter_context(run_anvil())), **route)
        # anvil would otherwise keep every block's state.
        rig = Rig(parent, Keeper(folder), stack, 31337, "--prune-history", "64")
        if route:
            rig.audit = Audit(rig.world, executor_of(rig.market).address)
        rig.proxy.rules.append(exact_pins)
        stack.callback(lambda: rig.daemon and rig.daemon.kill())
        yield rig


def tell(line):
    print(line, file=sys.stderr, flush=True)


def kill_in_lanes(count, lanes, seed, folder):
    """Each lane is a process with a chain and a store of its own. Every fourth has no executor."""

    def run_lane(lane):
        route = {} if lane % 4 == 3 else world.WITH_EXECUTOR
        with new_rig(folder / str(lane), route) as rig:
            share = len(range(lane, count, lanes))
            report = run_kills(rig, share, f"{seed}/{lane}", lambda line: tell(f"lane {lane}: {line}"), route)
        (folder / f"{lane}.json").write_text(json.dumps(report))

    processes = [get_context("fork").Process(target=run_lane, args=(lane,)) for lane in range(lanes)]
    with ExitStack() as stack:
        for process in processes:
            process.start()
            stack.callback(process.join)
            stack.callback(process.terminate)
        while running := [process.sentinel for process in processes if process.exitcode is None]:
            wait(running)
            assert not any(process.exitcode for process in processes), "a lane has failed"
    return summed([json.loads((folder / f"{lane}.json").read_text()) for lane in range(lanes)])


def summed(reports):
    if not isinstance(reports[0], dict):
        return sum(reports)
    names = dict.fromkeys(name for report in reports for name in report)
    return {name: summed([report[name] for report in reports if name in report]) for name in names}


def main():
    parser = argparse.ArgumentParser("python -m tests.soak", description=__doc__)
    parser.add_argument("--kills", type=int, default=200, help="default 200; 0 skips this part")
    parser.add_argument("--blocks", type=int, default=10_000, help="default 10,000; 0 skips this part")
    parser.add_argument(
        "--lanes", type=int, default=4, help="chains that share the kills, at once; default 4"
    )
    parser.add_argument("--seed", type=int, default=1, help="fixes the load and the moments of the kills")
    parser.add_argument("--dir", type=Path, help="a new folder in which to keep the logs and stores")
    options = parser.parse_args()
    if options.dir and options.dir.exists():
        parser.error(f"{options.dir} exists already")
    if not __debug__:
        parser.error("the checks are assertions, so run it without -O")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that anvil is stopped too

    report = {"seed": options.seed}
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.dir or Path(scratch)).absolute()
        if options.kills > 0:
            lanes = max(min(options.lanes, options.kills), 1)
            report["kills"] = kill_in_lanes(options.kills, lanes, options.seed, folder / "kills")
        if options.blocks > 0:
            with new_rig(folder / "blocks", {}) as rig:
                report["blocks"] = run_blocks(rig, options.blocks, options.seed, tell)
    print(json.dumps(report, indent=2))


main()
