"""Seeded sequences on the EVM, checked after every step against what the chain shows."""

import random
from collections import Counter
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from itertools import accumulate
from math import exp, log, log1p

import pytest

from contracts_abi.common import CREATE2_FACTORY, deployment_data, deterministic_address
from contracts_abi.derion import (
    SIDE_A,
    SIDE_B,
    SIDE_C,
    buffer_code,
    fill_guard_code,
    holder_address,
    holder_code,
)
from keeper.derion.model.curve import MAX_UINT
from keeper.derion.model.pool import Version
from keeper.derion.trading.orders import EVERYTHING, NO_BANDS, fill_limit
from keeper.devnet.chain import Reverted
from keeper.devnet.world import KEEPER
from tests.derion.others import HOUR, USDC, look, parked, spot_at

US = KEEPER.address
RATE, MAX_STEP, SLIPPAGE, GIFT = log(2) / (8 * HOUR), 0.05, 0.005, 0.15
_WANTED = ("add", "remove", "Buffer: RAMP", "Buffer: BUDGET", "Guard: FILL")
ROUNDING = 50  # base units
seeds = pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 8))]
)


class Crowd:
    """Other LPs, traders and the price."""

    def __init__(self, stage, pool, rng):
        self.stage, self.pool, self.rng, self.price = stage, pool, rng, 3000

    def move_price(self, toward):
        self.price *= exp(self.rng.gauss(0, 0.015) + 0.6 * log(toward / self.price))
        self.pool.set_price(self.price)

    @contextmanager
    def meddling(self):
        """Something that is undone again. Small ones stay inside the guard's bands on the price and on R."""
        rng = self.rng
        with suppress(Reverted), ExitStack() as stack:
            if rng.random() < 0.5:
                amount = self.pool.reserve() * rng.choice([0.001, 0.002, 0.004, 0.004, 0.3, 100])
                with suppress(Reverted):
                    stack.enter_context(
                        parked(self.stage, self.pool, amount, rng.choice([SIDE_A, SIDE_B, SIDE_C]))
                    )
            self.spread = rng.choice([0, 3, 45, 45]) * rng.uniform(-1e-4, 1e-4)
            stack.enter_context(spot_at(self.pool, self.price, 1 + self.spread))
            yield


class Limits:
    """The three limits as the manual states them, kept apart from the code that enforces them."""

    def __init__(self, budget, gift):
        self.budget, self.gift, self.spent, self.bought = budget, gift, 0, 0
        self.reference, self.seen_at, self.steps = None, 0, []

    def see(self, view):
        risen = self.reference * exp(RATE * (view.time - self.seen_at)) if self.reference else MAX_UINT
        self.reference, self.seen_at = min(view.state.reserve, risen), view.time

    def check(self, before, after, ramped=True):
        """Returns what the transaction between the two views has lost."""
        paid, minted = before.tokens - after.tokens, after.shares - before.shares
        if minted > 0:
            self.spent, self.bought = self.spent + paid, self.bought + minted
        elif minted:
            ours = min(-minted, self.bought)
            self.spent, self.bought = self.spent + paid * ours / -minted, self.bought - ours
        assert self.spent <= self.budget + ROUNDING

        lost = before.wealth(after) - after.wealth()
        # Anyone's swap settles the interest at its own price, which may be spot: up to 8 × 0.45% off.
        settling = 0.036 * before.funded(after).interest * before.shares / before.state.supply
        assert lost <= abs(paid) * (SLIPPAGE + self.gift * (paid > 0)) + settling + ROUNDING
        if paid and ramped:
            self.see(before)
            self.steps.append((after.time, abs(log1p(paid / self.reference))))
            recent = self.steps[::-1]
            for (time, _), total in zip(recent, accumulate(size for _, size in recent), strict=True):
                assert total <= RATE * (after.time - time) + MAX_STEP * 1.0001
        return lost


@seeds
def test_budget_ramp_and_fill_hold_whatever_others_do_around_our_transactions(rig, sandwich, seed):
    rng, gift, budget = random.Random(seed), GIFT * (seed % 2), 15_000
    pool = rig.stage.add_pool(
        "eth", version=[Version.V2, Version.V1_ARB][seed // 2 % 2], keeper_share=0.4, premium_half_life=0
    )
    crowd, limits, mined = Crowd(rig.stage, pool, random.Random(seed)), Limits(budget * USDC, gift), Counter()
    curve = {"preserve": "curve", "max_gift": gift} if gift else {}
    table = pool.settings(max_deployed=budget, max_unexplained_loss="100%", **curve)

    @contextmanager
    def around():
        planned_on, crowd.spread = pool.reserve(), 0
        # After two reverts in a row the daemon would rest, in wall time.
        with nullcontext() if mined.pop("just reverted", 0) else crowd.meddling():
            before = look(pool, US)
            yield
            limits.check(before, after := look(pool, US))
            paid, funded = before.tokens - after.tokens, before.funded()
            mined["add" if paid > 0 else "removal" if paid else "nothing"] += 1
            mined["just reverted"] = not paid
            mined["inflated R"] += bool(paid) and funded.reserve > 5 * limits.reference
            in_band, adding = (
                abs(before.state.reserve / planned_on - 1) < SLIPPAGE,
                2 * funded.long > funded.reserve,
            )
            mined["costly spread"] += in_band and adding and crowd.spread < -0.0015

    def quietly(change):
        sandwich.exclusively(change)
        rig.settle()
        limits.see(look(pool, US))

    def enough():
        return min(mined["add"], mined["removal"]) >= 3 and mined["inflated R"] and mined["costly spread"]

    rig.start(table)
    sandwich.around = around
    limits.see(look(pool, US))
    for turn in range(200):
        if turn >= (40 if seed else 0) and enough():
            break
        quietly(partial(crowd.move_price, 2880 if turn // 7 % 2 else 3090))
        with ExitStack() as stack:
            if turn % 3 == 1:
                amount, side = pool.reserve() * rng.choice([0.2, 50, 50]), rng.choice([SIDE_A, SIDE_C])
                quietly(lambda: stack.enter_context(parked(rig.stage, pool, amount, side)))  # noqa: B023
            quietly(lambda: rig.chain.warp(rng.choice([300, 900, HOUR])))
            quietly(stack.close)
        if rng.random() < 0.05:
            rig.daemon.kill()
            rig.start(table, setup=False)
        assert not sandwich.faults
    print(mined)
    assert enough()


@seeds
def test_whatever_the_hot_key_calls_the_buffer_loses_no_more_than_the_manual_states(fork, seed):
    chain, stage, rng = fork.chain, fork.derion, random.Random(seed)
    version, maturity = [Version.V1_ARB, Version.V2][seed % 2], 900 * (seed // 2 % 2)
    pool = stage.add_pool(
        "eth", version=version, long=0.6, keeper_share=0, maturity=maturity, premium_half_life=0
    )
    owner, budget = chain.fund("owner").address, 10_000 * USDC
    code = buffer_code(pool.address, pool.token, pool.asset.address, US, owner)
    buffer = chain.at("DerionBuffer", deterministic_address(code))
    holders = [holder_address(buffer.address, index) for index in range(2)]
    for each in (fill_guard_code(), code, *(holder_code(buffer.address, index) for index in range(2))):
        chain.send(CREATE2_FACTORY, deployment_data(each))
    chain.at("Token", pool.asset.address).send("mint", buffer.address, 5 * budget)
    terms = budget, int(RATE * 10**18), int(MAX_STEP * 10**18), int(SLIPPAGE * 10**6), int(GIFT * 10**6), HOUR
    buffer.send("set_terms", terms, pool.reserve(), sender=owner)

    def order(sign):
        """Mostly near what the ramp allows, and never with a limit of its own."""
        *_, reference, credit = buffer.call("state")
        amount = int(reference * credit / 10**18 * rng.choice([0.3, 0.9, 0.9, 0.95, 1.1, 20]))
        change = rng.choice([sign * amount] * 15 + [0, EVERYTHING, -sign * USDC])
        fill = fill_limit(rng.choice([pool.token, US]), rng.choice([10**6, 2**32 - 1]), rng.random() < 0.5)
        return change, fill, MAX_UINT, MAX_UINT, *NO_BANDS

    def place():
        empty = [
            at for at, each in enumerate((buffer.address, *holders)) if not (maturity and pool.shares(each))
        ]
        return rng.choice([*empty * 8, 0, 3, 99])

    calls = {
        "add": lambda: (order(1), place()),
        "remove": lambda: (order(-1),),
        "poke": lambda: (order(0),),
        "collect": lambda: (rng.choice([0, 0, 1, 1, 2]),),
        "leave": lambda: (rng.randrange(4), rng.randrange(2)),
        "withdraw": lambda: (MAX_UINT,),
        "set_terms": lambda: ((2**200, MAX_UINT, 2**90, 10**6, 10**6, 0), 2**200),
        "execute": lambda: (
            pool.asset.address,
            chain.at("Token", pool.asset.address).encode("transfer", US, 1),
        ),
    }

    def names():
        """Until each limit has been met, and then it leaves and tries to come back."""
        for turn in range(1000):
            if turn >= (150 if seed else 30) and all(done[each] for each in _WANTED):
                break
            yield rng.choices(list(calls), [12, 10, 1, 8 if maturity else 1, 0, 1, 1, 1])[0]
        yield from ["withdraw", "set_terms", "execute", *["leave"] * 5, "add", "add"]

    crowd, limits, done, lost = Crowd(stage, pool, rng), Limits(budget, GIFT), Counter(), 0
    start, hot, greatest = look(pool, buffer.address), look(pool, US), pool.reserve()
    limits.see(start)
    for name in names():
        chain.warp(rng.choice([1, 600, HOUR]))
        with crowd.meddling():
            before = look(pool, buffer.address, holders)
            try:
                buffer.send(name, *calls[name](), sender=US)
            except Reverted as refusal:
                done[refusal.reason] += 1
                continue
            assert name not in ("withdraw", "set_terms", "execute")
            assert name != "add" or not done["leave"]
            done[name] += 1
            lost += limits.check(before, look(pool, buffer.address, holders), ramped=name != "leave")
        greatest = max(greatest, pool.reserve())
        assert look(pool, buffer.address).tokens >= start.tokens - budget

    elapsed = chain.head().timestamp - start.time
    bound = (SLIPPAGE + GIFT) * greatest * (RATE * elapsed + MAX_STEP) + SLIPPAGE * greatest
    print(f"lost {lost / USDC:,.0f} of at most {min(bound, budget) / USDC:,.0f} in {elapsed:,} s", done)
    assert lost <= min(bound, budget)
    assert look(pool, US)[-2:] == hot[-2:]
    assert all(done[each] for each in (*_WANTED, "leave", "Buffer: CLOSED"))
    for stranger_calls in ("add", "remove", "poke", "collect", "leave"):
        with pytest.raises(Reverted, match="not the operator"):
            buffer.send(stranger_calls, *calls[stranger_calls]())
