"""Days sum to the total, and thinning keeps what the days and the charts need."""

from itertools import pairwise

import pytest

from keeper.actions import USD, Kind
from keeper.profit.mark import Mark
from keeper.profit.periods import summarise
from keeper.profit.samples import HOUR, WEEK, Sample, thinned
from keeper.profit.statement import Standing
from keeper.store.ledger import DAY, Charge
from keeper.telemetry.activity import grouped


def sample(time, gain, usd=1.0):
    return Sample(time, Standing(0, 0, Mark(gain, "WETH", usd)), {})


def test_each_day_has_its_own_receipts_and_the_change_in_the_marks():
    charges = [
        Charge(10, "btc", 50 * USD, USD),
        Charge(DAY + 5, "eth", 0, 2 * USD),
        Charge(3 * DAY, "btc", -7 * USD, 0),
    ]
    samples = {
        "eth": [
            sample(100, 1, 2000),
            sample(200, 2, 2000),
            sample(2 * DAY, 2, 2500),
            sample(3 * DAY, 1, 3000),
        ]
    }
    profit, days = summarise(charges, samples, 0)
    assert [(day["day"][-2:], day["market"], day["usd"]) for day in days] == [
        *(("01", "btc", 49), ("01", "eth", 4000), ("02", "eth", -2)),
        *(("03", "eth", 1000), ("04", "btc", -7), ("04", "eth", -2000)),
    ]
    assert (profit["usd"], profit["unvalued"]) == (3040, ["btc"])

    profit, days = summarise(charges[2:], samples, 2 * DAY)
    assert profit["usd"] == pytest.approx(sum(day["usd"] for day in days)) == 3000 - 4000 - 7


def test_a_month_of_minutes_is_a_few_hundred_samples_with_every_days_close():
    series = []
    for time in range(0, 30 * DAY, 300):
        series = thinned([*series, sample(time, time)], time)
    times = [each.time for each in series]
    assert times == sorted(times) and len(times) < 360
    assert {day * DAY - 300 for day in range(1, 31)} <= set(times)
    recent = [time for time in times if time > times[-1] - WEEK]
    assert max(later - earlier for earlier, later in pairwise(recent)) == HOUR


def test_routine_steps_fold_but_never_a_liquidation_or_a_failure():
    add, sunk = ("eth", Kind.ADD_LIQUIDITY, "confirmed"), ("btc", Kind.LIQUIDATE, "confirmed")
    steps = [*[add] * 30, sunk, sunk, *[add] * 20, ("eth", Kind.ADD_LIQUIDITY, "reverted"), add]
    rows = [
        {"time": -at, "market": market, "kind": kind, "outcome": outcome, "gas_usd": 1}
        for at, (market, kind, outcome) in enumerate(steps)
    ]
    groups = grouped(rows)
    assert [(each["market"], each["steps"]) for each in groups] == [
        ("eth", 50),
        ("btc", 1),
        ("btc", 1),
        ("eth", 1),
        ("eth", 1),
    ]
    assert (groups[0]["gas_usd"], groups[0]["time"], groups[0]["since"]) == (50, 0, -51)
