"""Kill the real daemon at random under load, then run it over many blocks. Exits with 1 if a check fails."""

import argparse
import json
import signal
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain
from tests.faults import world
from tests.faults.rig import Rig
from tests.soak.endurance import run_blocks
from tests.soak.kills import run_kills
from tests.support.daemon import Keeper
from tests.support.node_rules import exact_pins


@contextmanager
def new_rig(parent, folder):
    folder.mkdir(parents=True)
    with ExitStack() as stack:
        # anvil would otherwise keep every block's state.
        rig = Rig(parent, Keeper(folder), stack, 31337, "--prune-history", "64")
        rig.proxy.rules.append(exact_pins)
        stack.callback(lambda: rig.daemon and rig.daemon.kill())
        yield rig


def main():
    parser = argparse.ArgumentParser("python -m tests.soak", description=__doc__)
    parser.add_argument("--kills", type=int, default=200, help="default 200; 0 skips this part")
    parser.add_argument("--blocks", type=int, default=10_000, help="default 10,000; 0 skips this part")
    parser.add_argument("--seed", type=int, default=1, help="fixes the load and the moments of the kills")
    parser.add_argument("--dir", type=Path, help="a new folder in which to keep the logs and stores")
    options = parser.parse_args()
    if options.dir and options.dir.exists():
        parser.error(f"{options.dir} exists already")
    if not __debug__:
        parser.error("the checks are assertions, so run it without -O")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that anvil is stopped too

    def tell(line):
        print(line, file=sys.stderr, flush=True)

    report = {"seed": options.seed}
    with tempfile.TemporaryDirectory() as scratch, run_anvil() as url:
        parent = world.stage(DevChain(url))
        for name, run, size in (("kills", run_kills, options.kills), ("blocks", run_blocks, options.blocks)):
            if size > 0:
                with new_rig(parent, (options.dir or Path(scratch)).absolute() / name) as rig:
                    report[name] = run(rig, size, options.seed, tell)
    print(json.dumps(report, indent=2))


main()
