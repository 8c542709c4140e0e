"""The planner against a brute-force search. Its bites are played in the search's own world."""

import math
import random
from typing import NamedTuple

import numpy as np
import pytest

from keeper.denaria.model import margin
from keeper.denaria.model.state import PPM, WAD, Liquidity
from keeper.denaria.strategy import planner
from keeper.denaria.strategy.batch import Target
from keeper.denaria.strategy.sizing import Limits
from tests.denaria.markets import account_at, address, even_market
from tests.denaria.strategy import brute_force

GAS, MOST_BITES = 0.05, 16  # dollars for a bite and its close, and how many a transaction has gas for


class Case(NamedTuple):
    position: float
    ratio: float
    stable: float = 1e6
    asset: float = 1e6
    tolerance: float = 0
    fund: float = 0
    largest: float = 1e6
    lp: tuple[float, float] = (0, 0)

    @property
    def world(self):
        free = self.position - self.lp[1] if any(self.lp) else 0
        equity = abs(self.position) * self.ratio
        return brute_force.world(
            self.position, equity, self.stable, self.asset, self.fund, self.tolerance / 10, *self.lp, free
        )


ROWS = [
    Case(position, ratio, side, side, tolerance, fund)
    for position, ratio, side in (
        (1e5, 0.015, 1e6),
        (-12e3, 0.015, 1e5),
        (-8e3, 0.015, 1e5),
        (25e4, 0.01, 1e6),
    )
    for tolerance, fund in ((0, 0), (0.0012, 500))
]


def seeded(seed):
    rng = random.Random(f"market/{seed}")
    kind = ("long", "short", "lp", "thin", "lopsided")[seed % 5]
    side = rng.uniform(5e3, 3e4) if kind == "thin" else 10 ** rng.uniform(5, 6.3)
    stable, asset = side, side * (rng.choice((0.2, 0.4, 2.5, 5)) if kind == "lopsided" else 1)
    sign = {"long": 1, "short": -1}.get(kind) or rng.choice((-1, 1))
    size = min(stable, asset) * rng.uniform(0.02, 0.3)
    part = rng.uniform(0.05, 0.3) if kind == "lp" else 0
    lp = (
        (part * stable / 2, part * asset + size / 2)
        if sign > 0
        else (part * stable + size / 2, part * asset / 2)
    )
    return Case(
        sign * size,
        rng.uniform(-0.005, 0.039),
        stable,
        asset,
        tolerance=rng.choice((0, 1, 1, 1)) * 10 ** rng.uniform(-3.7, -2),
        fund=rng.choice((0, 250, 500)),
        largest=size * rng.choice((0.3, 2, 2)),
        lp=lp if part else (0, 0),
    )


def proposals(case):
    market = even_market()
    market = market._replace(
        pool_stable=int(case.stable * WAD),
        pool_asset=market.size(int(case.asset * WAD)),
        insurance=int(case.fund * WAD),
    )
    account = account_at(market, case.position, round(case.ratio * PPM))
    if any(case.lp):
        held = market.size(int(case.lp[1] * WAD))
        account = account._replace(liquidity=Liquidity(int(case.lp[0] * WAD), held, account.asset - held))
    room, gas = int(case.largest * WAD), int(GAS / 2 * WAD)
    limits = Limits(room, room, 0, 100 * WAD, gas, gas, MOST_BITES)
    target = Target(address(1), account, margin.margin_ratio(market, account))
    return planner.candidates(market, [target], limits)[0]


def played(case, batch):
    """As the executor would run it: sizes are clamped, and a bite that sinks the account reverts all."""
    w, held, closes = case.world, 0, 0
    for take in batch.takes:
        wanted = batch.market.value(take.size) / WAD * (1.02 if take.done.fraction == PPM else 1)
        if (size := np.minimum(wanted, w.limit))[0]:
            w, held = brute_force.liquidate(w, size), held + size
            w = w._replace(profit=w.profit - GAS / 2)
            if case.ratio > 0 and w.position[0] and w.equity[0] <= 0 and not batch.dipping:
                return None
        if np.any(held) and (take.closes or take is batch.takes[-1]):
            w = brute_force.close(w, held, case.position > 0)
            w = w._replace(profit=w.profit - GAS / 2 - brute_force.END_OF_RUN * (closes > 0))
            held, closes = 0, closes + 1
    room = planner.fund_room(batch)
    return w if room is None or w.fund[0] >= case.fund - room / WAD else None


def ours(case):
    """What simulation would pick."""
    results = [(w, batch) for batch in proposals(case) if (w := played(case, batch)) and w.profit[0] > 0]
    return max(results, key=lambda result: result[0].profit[0], default=(case.world, None))


def compare(cases, grid):
    found, best = [], []
    for case in cases:
        end, batch = ours(case)
        if batch and len(batch.takes) > 1 and case.ratio > 0:
            assert brute_force.keeps_the_rule(case.world, end)[0], case
        found.append(end.profit[0])
        best.append(brute_force.best_profit(case.world, case.largest, GAS, MOST_BITES, grid=grid))
    shares = [mine / most if most else math.inf for mine, most in zip(found, best, strict=True)]
    print(f"{len(cases)} markets: at least {min(shares):.2%} in each, {sum(found) / sum(best):.2%} over all")
    assert sum(found) >= 0.99 * sum(best)
    return [(case, share) for case, share in zip(cases, shares, strict=True) if share < 0.97]


@pytest.mark.parametrize("grid", [40, pytest.param(120, marks=pytest.mark.long)])
def test_it_earns_what_a_brute_force_search_finds(grid):
    assert compare([*ROWS, *map(seeded, range(30))], grid) == []


@pytest.mark.long
def test_two_of_seventy_more_markets_fall_short():
    """Simulation cannot try every tolerance, and in these the engine's lies between two that it tries."""
    short = compare([*map(seeded, range(30, 100))], grid=120)
    assert len(short) <= 2
    assert all(share > 0.9 for _, share in short)
