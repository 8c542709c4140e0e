"""From a price report to the raw transaction at the proxy, for the keeper and its rivals in turn."""

import random
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

from benchmarks import rivals
from benchmarks.figures import Figure, Results
from benchmarks.ladder import WARM_UP, Rung, Timing, stage_ladder, time_liquidation
from benchmarks.rig import BLOCK_TIME, ROUND_TRIP, Rig, megabytes, repeating
from benchmarks.rivals import Rival
from keeper.devnet.process import DaemonProcess

KEEPER, FLOOR, PEER = "keeper", "floor", "Silverback"
_TITLE = "Price to raw transaction"


def measure(rig: Rig, with_peer: bool) -> Results:
    with _rivals(rig, with_peer) as others:
        far, near = (_race(rig, others, round_trip) for round_trip in (ROUND_TRIP, 0))
    return {
        f"{_TITLE}, {ROUND_TRIP * 1000:g} ms round trip": _figures(far, has_targets=True),
        f"{_TITLE}, no added delay": _figures(near, has_targets=False),
    }


def measure_busy(rig: Rig) -> Results:
    """Prices arrive in the middle of whatever else the daemon does, at many times its usual rate."""
    rungs = stage_ladder(rig, 2 * (WARM_UP + rig.sizes.samples))
    with (
        _rivals(rig, with_peer=False) as others,
        rig.daemon(with_pools=True, sweep_interval="5s") as daemon,
        repeating(rig.chain.mine, BLOCK_TIME),
        repeating(lambda: (daemon.get("/metrics"), daemon.get("/")), 1),
    ):
        figures = _figures(_take_turns(rig, daemon, others, rungs, spread=2 * BLOCK_TIME), has_targets=False)
        figures.append(Figure("peak memory", megabytes(daemon.process.pid), "MB", at_most=250))
    return {f"{_TITLE}, amid blocks, sweeps, scrapes and {rig.sizes.pools} pools": figures}


@contextmanager
def _rivals(rig: Rig, with_peer: bool) -> Iterator[dict[str, Rival]]:
    with ExitStack() as stack:
        runners = {FLOOR: rivals.floor} | ({PEER: rivals.peer} if with_peer else {})
        yield {name: stack.enter_context(run(rig)) for name, run in runners.items()}


def _race(rig: Rig, others: Mapping[str, Rival], round_trip: float) -> dict[str, list[Timing]]:
    rungs = stage_ladder(rig, (len(others) + 1) * (WARM_UP + rig.sizes.samples))
    with rig.daemon(round_trip) as daemon:
        return _take_turns(rig, daemon, others, rungs)


def _take_turns(
    rig: Rig, daemon: DaemonProcess, others: Mapping[str, Rival], rungs: Iterator[Rung], **pause: float
) -> dict[str, list[Timing]]:
    timings: dict[str, list[Timing]] = {name: [] for name in (*others, KEEPER)}
    rng = random.Random(1)
    for _ in range(WARM_UP + rig.sizes.samples):
        for name in rng.sample(list(timings), len(timings)):
            rung = next(rungs)
            if rival := others.get(name):
                rival.aim_at(rung.victim)
            timings[name].append(time_liquidation(rig, daemon, (rival or rig).stream, rung, **pause))
    return {name: samples[WARM_UP:] for name, samples in timings.items()}


def _figures(timings: Mapping[str, list[Timing]], has_targets: bool) -> list[Figure]:
    times = {name: Figure.of(name, [each.sent for each in some], "ms") for name, some in timings.items()}
    ours, floor = times[KEEPER], times[FLOOR]
    assert ours.p99 and floor.p99
    ratios = [
        ("keeper ÷ floor", ours.value / floor.value, 1.25),
        ("keeper ÷ floor, at p99", ours.p99 / floor.p99, 2),
    ]
    if peer := times.get(PEER):
        ratios.append(("keeper ÷ Silverback", ours.value / peer.value, 1))
    most_trips = max(each.round_trips for some in timings.values() for each in some)
    return [
        *times.values(),
        *(Figure(name, ratio, "×", at_most=limit if has_targets else None) for name, ratio, limit in ratios),
        Figure("most round trips before a send", most_trips, at_most=1),
    ]
