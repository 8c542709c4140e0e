"""The first sync, a restart from its checkpoint, and the memory that each takes."""

import time

from benchmarks.figures import Figure, Results
from benchmarks.rig import MARKET, ROUND_TRIP, Rig, megabytes, repeating
from keeper.errors import KeeperError


def measure(rig: Rig) -> Results:
    """Must be the first to start the daemon."""
    rig.configure()
    rig.proxy.round_trip = ROUND_TRIP
    with repeating(rig.chain.mine, 1):
        (first, first_peak), *restarts = [_start(rig) for _ in range(1 + rig.sizes.repeats)]
    restart = Figure.of("restart", [seconds for seconds, _ in restarts], "s")
    return {
        "From launch to ready": [
            Figure("first sync", first, "s"),
            restart,
            Figure("first sync ÷ restart", first / restart.value, "×", at_least=10),
            Figure("peak memory, first sync", first_peak, "MB", at_most=250),
            Figure("peak memory, restart", max(peak for _, peak in restarts), "MB", at_most=250),
        ]
    }


def _start(rig: Rig) -> tuple[float, float]:
    started = time.monotonic()
    with rig.launch() as daemon:
        daemon.wait_ready(timeout=900)
        seconds = time.monotonic() - started
        if (known := daemon.market(MARKET)["accounts"]) < len(rig.accounts):
            raise KeeperError(f"the daemon was ready with only {known} of {len(rig.accounts)} accounts")
        # It copies the book for a checkpoint as soon as it is ready, and that belongs in the peak.
        daemon.wait_for(lambda: rig.stream.sockets, "its price stream")
        rig.catch_up(daemon)
        peak = megabytes(daemon.process.pid)
        daemon.stop()
    return seconds, peak
