"""The estimate behind `max_volatility`, and its gate."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from math import exp, inf, log, sqrt
from random import Random

import pytest

from keeper.derion.model.economics import YEAR
from keeper.derion.model.pool import Q, Snapshot, State, Terms, Version
from keeper.derion.strategy.volatility import (
    DAY,
    SAMPLE,
    WEEK,
    Verdict,
    VolatilityGate,
    WeekOfPrices,
    break_even_volatility,
)

TERMS = Terms(Version.V2, 4, Q, False, interest_half_life=round(log(2) * YEAR / 1.752), premium_half_life=0)


def walk(volatility, days, seed, start=0, gaps=(SAMPLE,)) -> Iterator[tuple[int, float]]:
    random, time, price = Random(seed), start, 1.0
    while time < start + days * DAY:
        yield time, price
        time += (gap := random.choice(gaps))
        price *= exp(random.gauss(0, volatility * sqrt(gap / YEAR)))


def zigzag(volatility, days, start=0) -> Iterator[tuple[int, float]]:
    """Every return is exactly that volatility's."""
    for index, time in enumerate(range(start, start + int(days * DAY), SAMPLE)):
        yield time, exp(volatility * sqrt(SAMPLE / YEAR) * (index % 2))


def snapshot(time, price, long=400, short=100, spot=None) -> Snapshot:
    return Snapshot(time, State(10**9, long * 10**6, short * 10**6, 0, 0, 1), int(price * Q), spot or Q)


def verdicts(gate, prices, **pool) -> list[Verdict]:
    seen = []
    for time, price in prices:
        gate.see(snapshot(time, price, **pool))
        seen.append(gate.verdict)
    return seen


@pytest.mark.parametrize("gaps", [(60,), (SAMPLE,), (5, 700, 3600, 9000)])
def test_it_finds_a_random_walks_volatility_however_the_prices_are_spaced(gaps):
    estimates = []
    for seed in range(12):
        prices = WeekOfPrices()
        prices.seed(walk(0.6, 8, seed, gaps=gaps))
        estimates.append(prices.yearly)
    assert sum(estimates) / len(estimates) == pytest.approx(0.6, rel=0.05)


def test_a_root_price_moves_half_as_much_as_the_price():
    prices = WeekOfPrices(root_price=True)
    prices.seed((time, sqrt(price)) for time, price in zigzag(0.6, 2))
    assert prices.yearly == pytest.approx(0.6)


def test_only_the_last_week_counts():
    prices = WeekOfPrices()
    prices.seed([*zigzag(3.0, 2), *zigzag(0.2, 7.1, start=2 * DAY)])
    assert prices.yearly == pytest.approx(0.2)
    assert len(prices.points) == WEEK // SAMPLE + 1


def test_the_break_even_is_the_formulas():
    assert break_even_volatility(TERMS, longs_dominate=True) == pytest.approx(0.483, abs=0.0005)
    assert break_even_volatility(TERMS, longs_dominate=False) == pytest.approx(sqrt(1.752 * 0.8 / 10))
    assert break_even_volatility(replace(TERMS, power=1), longs_dominate=True) == inf
    assert break_even_volatility(replace(TERMS, interest_half_life=0), longs_dominate=True) == 0


def test_the_break_even_line_is_that_of_the_larger_side():
    prices = list(zigzag(0.42, 1))
    assert verdicts(VolatilityGate(TERMS, "break_even"), prices)[-1] is Verdict.UNDER
    assert verdicts(VolatilityGate(TERMS, "break_even"), prices, long=100, short=400)[-1] is Verdict.OVER


def test_without_a_limit_it_never_shuts():
    assert set(verdicts(VolatilityGate(TERMS, None), zigzag(5.0, 1))) == {Verdict.UNDER}


def test_it_gives_no_verdict_until_it_has_history_and_the_oracles_will_do():
    gate = VolatilityGate(TERMS, 0.5)
    assert set(verdicts(gate, zigzag(0.1, 0.2, start=WEEK))) == {Verdict.UNKNOWN}
    gate.seed((time, price * Q) for time, price in zigzag(0.1, 7))
    assert verdicts(gate, [(WEEK + DAY // 5, 1.0)]) == [Verdict.UNDER]


def test_spot_cannot_move_it():
    gate = VolatilityGate(TERMS, 0.5)
    for index, (time, price) in enumerate(zigzag(0.1, 1)):
        gate.see(snapshot(time, price, spot=Q * (1 + index % 2)))
    assert gate.prices.yearly == pytest.approx(0.1)


@pytest.mark.parametrize("seed", range(5))
def test_it_does_not_flap_at_the_line(seed):
    gate, changes, crossings = VolatilityGate(TERMS, 0.6), [], []
    prices = list(walk(0.6, 67, seed))
    verdicts(gate, prices[: WEEK // SAMPLE])
    for time, price in prices[WEEK // SAMPLE :]:
        gate.see(snapshot(time, price))
        changes.append(gate.verdict)
        crossings.append(gate.prices.yearly > 0.6)
    assert sum(a != b for a, b in pairwise(crossings)) > 10
    assert sum(a != b for a, b in pairwise(changes)) <= 3


def test_it_opens_again_after_a_day_well_under_the_line():
    gate = VolatilityGate(TERMS, 0.5)
    assert verdicts(gate, zigzag(0.6, 7))[-1] is Verdict.OVER
    assert set(verdicts(gate, zigzag(0.47, 10, start=WEEK))) == {Verdict.OVER}
    calm_at = None
    for time, price in zigzag(0.2, 7, start=17 * DAY):
        gate.see(snapshot(time, price))
        calm_at = calm_at or (time if gate.prices.yearly <= 0.45 else None)
        assert (gate.verdict is Verdict.UNDER) == bool(calm_at and time >= calm_at + DAY)
    assert gate.verdict is Verdict.UNDER


def test_a_restart_changes_nothing_but_a_new_limit_is_judged_afresh():
    gate = VolatilityGate(TERMS, 0.5)
    verdicts(gate, [*zigzag(0.6, 7), *zigzag(0.47, 8, start=WEEK)])
    saved, later = json.loads(json.dumps(gate.dump())), [(15 * DAY, 1.0)]
    same, raised = VolatilityGate(TERMS, 0.5), VolatilityGate(TERMS, 0.49)
    for restarted in (same, raised):
        restarted.restore(saved)
        assert restarted.prices.yearly == pytest.approx(gate.prices.yearly)
    assert verdicts(same, later) == [Verdict.OVER]
    assert verdicts(raised, later) == [Verdict.UNDER]


def test_a_long_outage_does_not_open_a_shut_gate():
    gate = VolatilityGate(TERMS, 0.5)
    verdicts(gate, zigzag(0.9, 2))
    assert verdicts(gate, [(30 * DAY, 1.0), (32 * DAY, 1.0)]) == [Verdict.OVER, Verdict.OVER]
