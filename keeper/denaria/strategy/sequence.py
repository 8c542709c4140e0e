"""The bites that earn most from one account, without earning from bad debt. No I/O and no clock.

Smaller bites slip less, but each moves the account's ratio, and with it the tier and the discount of the
next. So the search goes from the whole position down, and keeps the best way to each amount that is left.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from keeper.denaria.strategy.sketch import Sketch, Stage

LEAST_GAIN = 1.0  # dollars that a bite must add if it is smaller than it could be
CUSHION = 2e-5  # the least margin ratio at which we leave a solvent account, so that funding does not sink it
DRIFT = 1e-5  # of a position: more than funding moves its equity before a transaction lands
_EDGE = 5e-5  # how far inside a tier a bite aims
_PARTS = (1.25, 1.5, 2, 3, 4, 6, 8, 11, 16, 23)  # bites are tried that take one part in so many of the rest
_MOST_BUCKETS = 36
_FEW_BITES = 4
_FEES = 3e-4  # more than the fund gets of a close


class Bounds(NamedTuple):
    """In dollars, but for `most_bites`."""

    largest: float  # for one bite, by our own limits
    cost: float  # of one more bite with its close: gas, and ending the curve's run
    min_profit: float
    most_bites: int
    least_gain: float = LEAST_GAIN
    allowance: float | None = None  # what the fund may still lose, if earlier bites began this sequence
    spares_lps: bool = False  # sizes are not clamped on chain, so an LP's limit may move under us
    may_dip: bool = False  # all is one transaction, so the account may go under water on the way to its end


class Step(NamedTuple):
    size: float
    is_largest: bool


class _Path(NamedTuple):
    stage: Stage
    steps: tuple[Step, ...]
    score: float


def allowance(sketch: Sketch) -> float:
    """What the insurance fund would lose if the account were taken at its largest size at once, at spot."""
    start = sketch.start
    if start.ratio > sketch.mmr / 2:
        return 0
    # An account under water has to be cleared, so the fees of our closes are the slack that lets us slice it.
    # An LP has more: taken at once, it pays the highest fee to leave the pool.
    at_once = sketch.bite(start, start.left, may_use_curve=False) if start.equity > 0 or start.share else None
    return max(0, start.fund - (at_once.fund if at_once else sketch.fund_if_taken(start)))


def is_at_once(steps: Sequence[Step], is_solvent: bool) -> bool:
    """Or as near to that as our limits allow, for an account that is under water already."""
    return all(step.is_largest for step in steps) and (len(steps) == 1 or not is_solvent)


def lp_spare(left: float, part_of_pool: float) -> float:
    """What to leave of an LP's limit. Any trade that lands first moves its position, by its part of that."""
    return 0 if left < 100 else min(max(left / 100, 250 * part_of_pool), left / 4)


def search(sketch: Sketch, bounds: Bounds) -> tuple[Step, ...]:
    """Empty if no sequence that keeps the rules pays."""
    return _Search(sketch, bounds).best()


class _Search:
    def __init__(self, sketch: Sketch, bounds: Bounds) -> None:
        self._sketch, self._bounds, start = sketch, bounds, sketch.start
        self._is_solvent = start.equity > 0
        self._floor = start.fund - (allowance(sketch) if bounds.allowance is None else bounds.allowance)
        # Slippage grows with the square of size, which tells about how many bites are best.
        trial = min(
            start.left, bounds.largest, (start.pool_stable if sketch.is_long else start.pool_asset) / 8
        )
        whole = (
            sketch.slippage(start.pool_stable, start.pool_asset, trial) * (start.left / max(trial, 1)) ** 2
        )
        cost = bounds.cost + bounds.least_gain
        count = max(math.sqrt(min(whole / cost, 1e6)), start.left / bounds.largest)
        self._least = start.left / min(count + 1, bounds.most_bites) / 2
        self._bucket = start.left / min(8 + 3 * count, _MOST_BUCKETS)
        # Where the transaction has room for fewer, a path that has used more of them ranks lower.
        self._crowding = max(0, min(whole, start.left) / bounds.most_bites**2 - cost)

    def best(self) -> tuple[Step, ...]:
        best = _Path(self._sketch.start, (), 0)
        leaders = {(0, 0.0): (0.0, best)}
        queue, seen = [(0, 0.0)], {(0, 0.0)}
        while queue:
            _, path = leaders.pop(heapq.heappop(queue))
            for kind, after in self._next(path):
                if after.score > best.score and self._may_stop(after):
                    best = after
                stage = after.stage
                if (
                    stage.left
                    and stage.ratio <= self._sketch.mmr
                    and len(after.steps) < self._bounds.most_bites
                ):
                    key = int((self._sketch.start.left - stage.left) / self._bucket), kind
                    if kind < 0:  # the chain of largest bites, which is the one that is always allowed
                        key = key[0], -len(after.steps)
                    elif stage.ratio < CUSHION:  # the fewer the bites, the likelier that the rule allows them
                        key = key[0], min(len(after.steps), _FEW_BITES)
                    if key not in seen:
                        seen.add(key)
                        heapq.heappush(queue, key)
                    elif key not in leaders:
                        continue
                    rank = after.score + stage.left * self._sketch.rate(stage)
                    rank -= len(after.steps) * self._crowding
                    if key not in leaders or rank > leaders[key][0]:
                        leaders[key] = rank, after
        return best.steps

    def _next(self, path: _Path) -> Iterator[tuple[float, _Path]]:
        """Each bite worth trying, with its kind: only paths of a kind compete with each other."""
        sketch, bounds, stage = self._sketch, self._bounds, path.stage
        largest = self._largest(stage)
        whole = sketch.bite(stage, largest)
        tried = [(-1.0 if all(step.is_largest for step in path.steps) else 0.0, largest, whole)]
        sizes = [stage.left / parts for parts in _PARTS]
        sizes = [size for size in sizes if self._least <= size < largest][-5:] or [largest / 2]
        if 0 < sketch.tolerance < math.inf and (size := self._largest_on_curve(stage, largest)) < largest:
            sizes.append(size)
        edges = (1.3 * CUSHION, sketch.mmr / 2 - _EDGE, sketch.mmr - _EDGE) if self._is_solvent else ()
        for edge in edges:
            if whole and (found := self._reach(stage, edge, largest, whole)):
                tried.append((edge, *found))
                sizes += [found[0] / parts for parts in (2, 3) if found[0] / parts > self._least / 3]
        if stage.ratio > sketch.mmr / 2 and (size := self._best_last(stage, largest)) < largest:
            sizes.append(size)
        tried += [(0.0, size, sketch.bite(stage, size)) for size in sizes]
        for kind, size, after in tried:
            if not after or (self._has_sunk(after) and not self._may_finish(after)):
                continue
            if (earned := after.profit - stage.profit - bounds.cost) >= bounds.min_profit:
                score = (
                    path.score
                    + earned
                    - (min(0, bounds.min_profit) if size == largest else bounds.least_gain)
                )
                yield kind, _Path(after, (*path.steps, Step(size, size == largest)), score)

    def _has_sunk(self, stage: Stage) -> bool:
        return self._is_solvent and stage.left > 0 and stage.ratio < CUSHION

    def _may_finish(self, stage: Stage) -> bool:
        """At best the fund bears no slippage, and gets its part of our closes' fees."""
        return self._bounds.may_dip and self._sketch.fund_if_taken(stage) + stage.left * _FEES >= self._floor

    def _largest(self, stage: Stage) -> float:
        allowed = stage.left if stage.ratio <= self._sketch.mmr / 2 else stage.left / 2
        if stage.share and self._bounds.spares_lps:
            allowed -= lp_spare(allowed, sum(stage.share[:2]) / (stage.pool_stable + stage.pool_asset))
        return min(allowed, self._bounds.largest, math.inf if self._sketch.is_long else stage.pool_asset / 2)

    def _largest_on_curve(self, stage: Stage, size: float) -> float:
        for _ in range(3):
            if slip := self._sketch.slippage(stage.pool_stable, stage.pool_asset, size) / size:
                size *= max(self._sketch.tolerance / slip, 0.1) ** 0.8
        return size * 0.99

    def _best_last(self, stage: Stage, size: float) -> float:
        """At spot, the size from which one more dollar would slip as much as it earns."""
        for _ in range(3):
            slips = [self._sketch.slippage(stage.pool_stable, stage.pool_asset, size * k) for k in (1, 0.99)]
            if 0 < (marginal := (slips[0] - slips[1]) / (size / 100)) < math.inf:
                size *= max(self._sketch.rate(stage) / marginal, 0.1) ** 0.7
        return size

    def _reach(self, stage: Stage, ratio: float, high: float, at_high: Stage) -> tuple[float, Stage] | None:
        """The bite that leaves the account at this ratio, by false position."""
        low, at_low, above = 0.0, stage.equity - ratio * stage.left, at_high.equity - ratio * at_high.left
        if at_low * above >= 0 or abs(stage.ratio - ratio) < _EDGE:
            return None
        for _ in range(8):
            size = (low * above - high * at_low) / (above - at_low)
            if not (after := self._sketch.bite(stage, size)):
                return None
            miss = after.equity - ratio * after.left
            if abs(miss) < after.left * CUSHION / 6:
                break
            if miss * at_low > 0:
                low, at_low, above = size, miss, above / 2
            else:
                high, above, at_low = size, miss, at_low / 2
        return (size, after) if after else None

    def _may_stop(self, path: _Path) -> bool:
        """The rule on bad debt."""
        stage, sketch = path.stage, self._sketch
        if self._has_sunk(stage):
            return False
        if self._bounds.allowance is None and is_at_once(path.steps, self._is_solvent):
            return True
        if self._is_solvent:
            return (
                bool(stage.left) or stage.equity > 0 or stage.fund >= self._floor + sketch.start.left * DRIFT
            )
        if stage.left:  # nothing on chain would show who bore the slippage, so suppose that the fund will
            return sketch.fund_if_taken(stage) - stage.slippage_borne >= self._floor
        return stage.fund >= self._floor
