"""Finding who is liquidatable at a new price: the daemon at two sizes, against a margin call for everyone.

The daemon has found the account by the time that its simulation reaches the proxy, so that is what is timed.
"""

import time
from dataclasses import replace

from benchmarks import rivals
from benchmarks.figures import Figure, Results
from benchmarks.ladder import WARM_UP, Rung, report_for, stage_ladder, time_liquidation
from benchmarks.rig import MOST_STORED, Rig, open_rig
from benchmarks.rivals import Rival
from keeper.errors import KeeperError


def measure(rig: Rig) -> Results:
    if rig.sizes.is_seeded:  # the batcher sees only stored accounts
        with open_rig(replace(rig.sizes, accounts=MOST_STORED)) as stored:
            return measure(stored)
    sizes, rounds = rig.sizes, WARM_UP + rig.sizes.samples
    scans, large_times, small_times = [], [], []
    with open_rig(replace(sizes, accounts=sizes.accounts // 10)) as tenth:
        rungs = zip(stage_ladder(rig, rounds), stage_ladder(tenth, rounds), strict=True)
        with tenth.daemon(0) as small, rig.daemon(0) as large, rivals.scanner(rig) as scanner:
            for i, (rung, small_rung) in enumerate(rungs):
                if i < sizes.repeats:
                    scans.append(_time_scan(rig, scanner, rung))
                if i <= sizes.repeats:  # or their newest blocks could be too old to act on by now
                    for each, daemon in (rig, large), (tenth, small):
                        each.catch_up(daemon)
                large_times.append(time_liquidation(rig, large, rig.stream, rung).simulated)
                small_times.append(time_liquidation(tenth, small, tenth.stream, small_rung).simulated)
    scan = Figure.of(f"scan of {sizes.accounts:,}", scans, "ms")
    ours = Figure.of(f"keeper with {sizes.accounts:,}", large_times[WARM_UP:], "ms")
    smaller = Figure.of(f"keeper with {sizes.accounts // 10:,}", small_times[WARM_UP:], "ms")
    return {
        "Price to the liquidatable account, no added delay": [
            scan,
            ours,
            smaller,
            Figure("scan ÷ keeper", scan.value / ours.value, "×", at_least=1000),
            Figure("keeper ÷ keeper with a tenth", ours.value / smaller.value, "×", at_most=2),
        ]
    }


def _time_scan(rig: Rig, scanner: Rival, rung: Rung) -> float:
    scanner.tell({})
    scanner.stream.publish_raw(report_for(rig, rung.price))
    found = scanner.hear()
    milliseconds = (time.monotonic() - scanner.stream.written_at) * 1000
    if found != [rung.victim.address]:
        raise KeeperError(f"the scan found {len(found)} accounts, and not just the one that is under")
    return milliseconds
