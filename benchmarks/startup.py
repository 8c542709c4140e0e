"""The first sync, a restart from its checkpoint, and the memory that each takes, at two sizes."""

import time
from dataclasses import replace

from benchmarks.figures import Figure, Results
from benchmarks.rig import MARKET, ROUND_TRIP, Rig, megabytes, open_rig, repeating
from keeper.errors import KeeperError


def measure(rig: Rig) -> Results:
    """Must be the first to start the daemon."""
    sizes = rig.sizes
    with open_rig(replace(sizes, accounts=sizes.accounts // 10), seeded=sizes.is_seeded) as tenth:
        smaller = _figures(tenth)
    first, restart, *peaks = figures = _figures(rig)
    return {
        "From launch to ready": [
            first,
            restart,
            Figure(
                "first sync ÷ restart",
                first.value / restart.value,
                "×",
                at_least=20 if sizes.is_seeded else 10,
            ),
            *(replace(peak, at_most=sizes.most_megabytes) for peak in peaks),
            *(replace(each, name=f"{each.name}, with a tenth") for each in smaller),
            *(
                Figure(f"{ours.name} ÷ with a tenth", ours.value / theirs.value, "×", at_most=11)
                for ours, theirs in zip(figures, smaller, strict=True)
            ),
        ]
    }


def _figures(rig: Rig) -> list[Figure]:
    rig.configure()
    rig.proxy.round_trip = ROUND_TRIP
    with repeating(rig.chain.mine, 1):
        (first, first_peak), *restarts = [_start(rig) for _ in range(1 + rig.sizes.repeats)]
    return [
        Figure("first sync", first, "s"),
        Figure.of("restart", [seconds for seconds, _ in restarts], "s"),
        Figure("peak memory, first sync", first_peak, "MB"),
        Figure("peak memory, restart", max(peak for _, peak in restarts), "MB"),
    ]


def _start(rig: Rig) -> tuple[float, float]:
    def manifest() -> list[object]:
        return list(rig.stored("SELECT value FROM keeper_checkpoints WHERE key = 'manifest'"))

    earlier, started = manifest(), time.monotonic()
    with rig.launch() as daemon:
        daemon.wait_ready(timeout=900)
        seconds = time.monotonic() - started
        if (known := daemon.market(MARKET)["accounts"]) < rig.sizes.accounts:
            raise KeeperError(f"the daemon was ready with only {known} of {rig.sizes.accounts} accounts")
        # It saves a checkpoint as soon as it has synced, and that belongs in the peak.
        daemon.wait_for(lambda: manifest() != earlier, "its checkpoint", timeout=300)
        daemon.wait_for(lambda: rig.stream.sockets, "its price stream")
        peak = megabytes(daemon.process.pid)
        daemon.stop()
    return seconds, peak
