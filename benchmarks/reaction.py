"""From a price report to the raw transaction at the proxy, for the keeper and its rivals in turn."""

import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from typing import NamedTuple

from benchmarks import rivals
from benchmarks.figures import Figure, Results
from benchmarks.ladder import WARM_UP, Rung, Timing, stage_ladder, time_liquidation
from benchmarks.rig import BLOCK_TIME, ROUND_TRIP, Rig, megabytes, repeating
from benchmarks.rivals import TRANSPORTS, Rival
from keeper.devnet.process import DaemonProcess

KEEPER, FLOOR, PEER = "keeper", "floor", "Silverback"
_TITLE = "Price to raw transaction"
_DISTANCES = {ROUND_TRIP: f"{ROUND_TRIP * 1000:g} ms round trip", 0: "no added delay"}
_RATIO, _RATIO_AT_P99, _RATIO_TO_PEER = "keeper ÷ floor", "keeper ÷ floor, at p99", "keeper ÷ Silverback"
_TARGETS: dict[float, dict[str, float]] = {
    ROUND_TRIP: {_RATIO: 1.1, _RATIO_AT_P99: 1.25, _RATIO_TO_PEER: 1},
    0: {_RATIO: 1.5, _RATIO_TO_PEER: 1},
}
_RACE_TO_TRIAL = 10  # samples of a race for each of the trial of transports before it


class Entrant(NamedTuple):
    name: str
    transport: str = ""  # the keeper picks its own


Timings = dict[Entrant, list[Timing]]
Stopwatch = Callable[[Entrant], Timing]


def measure(rig: Rig, with_peer: bool) -> Results:
    with _rivals(rig, with_peer) as others:
        return {
            f"{_TITLE}, {name}": _race(rig, others, far, _TARGETS[far]) for far, name in _DISTANCES.items()
        }


def measure_on(rig: Rig, store: str) -> Results:
    """Against the floor alone, with the journal in the rig's store, which has this name."""
    with _rivals(rig, with_peer=False) as others:
        return {f"{_TITLE}, {store}, {name}": _race(rig, others, far, {}) for far, name in _DISTANCES.items()}


def measure_busy(rig: Rig) -> Results:
    """Prices arrive in the middle of whatever else the daemon does, at many times its usual rate."""
    rungs = stage_ladder(rig, _rungs_needed(rig, rival_count=1))
    with (
        _rivals(rig, with_peer=False) as others,
        rig.daemon(with_pools=True, sweep_interval="5s") as daemon,
        repeating(rig.chain.mine, BLOCK_TIME),
        repeating(lambda: (daemon.get("/metrics"), daemon.get("/")), 1),
    ):
        figures = _compete(rig, list(others), partial(_time, rig, daemon, others, rungs, 2 * BLOCK_TIME), {})
        peak = megabytes(daemon.process.pid)
    figures.append(Figure("peak memory", peak, "MB", at_most=rig.sizes.most_megabytes))
    return {f"{_TITLE}, amid blocks, sweeps, scrapes and {rig.sizes.pools} pools": figures}


@contextmanager
def _rivals(rig: Rig, with_peer: bool) -> Iterator[dict[str, Rival]]:
    with ExitStack() as stack:
        runners = {FLOOR: rivals.floor} | ({PEER: rivals.peer} if with_peer else {})
        yield {name: stack.enter_context(run(rig)) for name, run in runners.items()}


def _race(
    rig: Rig, others: Mapping[str, Rival], round_trip: float, targets: dict[str, float]
) -> list[Figure]:
    rungs = stage_ladder(rig, _rungs_needed(rig, len(others)))
    with rig.daemon(round_trip) as daemon:
        return _compete(rig, list(others), partial(_time, rig, daemon, others, rungs, 0.06), targets)


def _trial_samples(rig: Rig) -> int:
    return max(1, rig.sizes.samples // _RACE_TO_TRIAL)


def _rungs_needed(rig: Rig, rival_count: int) -> int:
    trial = rival_count * len(TRANSPORTS) * (1 + _trial_samples(rig))
    return trial + (rival_count + 1) * (WARM_UP + rig.sizes.samples)


def _compete(rig: Rig, names: list[str], stopwatch: Stopwatch, targets: dict[str, float]) -> list[Figure]:
    """Each rival tries both transports, and races on the one that was faster."""
    trial = _take_turns(
        list(map(Entrant._make, product(names, TRANSPORTS))), stopwatch, 1, _trial_samples(rig)
    )
    tried = {each: _sent(f"trial: {each.name} over {each.transport}", some) for each, some in trial.items()}
    best = [
        min((each for each in tried if each.name == name), key=lambda it: tried[it].value) for name in names
    ]
    race = _take_turns([*best, Entrant(KEEPER)], stopwatch, WARM_UP, rig.sizes.samples)
    return [*_figures(race, targets), *tried.values()]


def _take_turns(entrants: Sequence[Entrant], stopwatch: Stopwatch, warm_up: int, samples: int) -> Timings:
    timings: Timings = {each: [] for each in entrants}
    rng = random.Random(1)
    for _ in range(warm_up + samples):
        for each in rng.sample(entrants, len(entrants)):
            timings[each].append(stopwatch(each))
    return {each: some[warm_up:] for each, some in timings.items()}


def _time(
    rig: Rig,
    daemon: DaemonProcess,
    others: Mapping[str, Rival],
    rungs: Iterator[Rung],
    spread: float,
    who: Entrant,
) -> Timing:
    rung = next(rungs)
    if rival := others.get(who.name):
        rival.aim_at(rung.victim, who.transport)
    return time_liquidation(rig, daemon, (rival or rig).stream, rung, spread)


def _sent(name: str, timings: list[Timing]) -> Figure:
    return Figure.of(name, [each.sent for each in timings], "ms")


def _figures(timings: Timings, targets: dict[str, float]) -> list[Figure]:
    times = {each.name: _sent(each.name, some) for each, some in timings.items()}
    ours, floor = times[KEEPER], times[FLOOR]
    assert ours.p99 and floor.p99
    ratios = {_RATIO: ours.value / floor.value, _RATIO_AT_P99: ours.p99 / floor.p99}
    if peer := times.get(PEER):
        ratios[_RATIO_TO_PEER] = ours.value / peer.value
    most_trips = max(each.round_trips for some in timings.values() for each in some)
    return [
        *times.values(),
        *(Figure(name, ratio, "×", at_most=targets.get(name)) for name, ratio in ratios.items()),
        Figure("most round trips before a send", most_trips, at_most=1),
        *(
            Figure.of(f"{each.name}, until its simulation", [it.simulated for it in some], "ms")
            for each, some in timings.items()
        ),
    ]
