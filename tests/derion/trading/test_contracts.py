"""Our guard and holder on the EVM."""

import random

import pytest

from contracts_abi.common import CREATE2_FACTORY, deployment_data
from contracts_abi.derion import guard_address, guard_code, holder_address, holder_code, share_id
from keeper.derion.model.curve import MAX_UINT
from keeper.derion.model.pool import Funded, Q
from keeper.derion.model.swap import retarget, stake
from keeper.derion.trading.orders import Order, bands, guarded_swap
from keeper.devnet.chain import Reverted
from keeper.devnet.world import KEEPER

USDC = 10**6


@pytest.fixture
def guard(fork):
    fork.chain.send(CREATE2_FACTORY, deployment_data(guard_code()))
    return fork.chain.at("DerionGuard", guard_address())


def funded(xk, reserve, long=0, short=0):
    return Funded(0, xk, reserve, long, short, 0, 0, 0, 0)


@pytest.mark.parametrize(
    ("event", "revert"),
    [
        (lambda stage: stage.set_price(3000 * 1.004), None),
        (lambda stage: stage.set_price(3000 * 1.006), "Guard: PRICE"),
        (lambda stage: stage.set_price(3000 / 1.006), "Guard: PRICE"),
        (lambda stage: stage.add_liquidity(stage.pool, 400 * USDC), None),
        (lambda stage: stage.add_liquidity(stage.pool, 600 * USDC), "Guard: RESERVE"),
        (lambda stage: stage.chain.warp(1001), "Guard: DEADLINE"),
    ],
    ids=["price in band", "price up", "price down", "R in band", "R up", "late"],
)
def test_the_chain_enforces_the_plan(fork, guard, event, revert):
    pool = fork.derion.pool
    limits = bands(funded(Q, pool.reserve()), slippage=0.005, leverage=8)
    fork.chain.mine()
    data = guarded_swap(
        Order(-1000 * USDC, False, Q, fork.chain.head().timestamp + 1000, *limits), KEEPER.address
    )
    event(fork.derion)
    before = pool.reserve()
    if revert:
        with pytest.raises(Reverted, match=revert):
            fork.chain.send(pool.address, data, KEEPER.address)
    else:
        fork.chain.send(pool.address, data, KEEPER.address)
    assert before - pool.reserve() == pytest.approx(0 if revert else 1000 * USDC, rel=0.01)


def test_the_guard_answers_only_inside_all_of_its_limits(fork, guard):
    rng, now, seen = random.Random(5), fork.chain.head().timestamp, set()
    for _ in range(80):
        pool = funded(rng.randint(Q >> 8, Q << 8), rng.randint(10**6, 10**24), 1000, 1000)
        slack = [rng.choice([-1, 0, 0, 1, 1, 1000, 1000]) for _ in range(4)]
        late = rng.random() < 0.2
        limits = pool.xk - slack[0], pool.xk + slack[1], pool.reserve - slack[2], pool.reserve + slack[3]
        order = Order(rng.randint(-1000, 1000), False, Q, now - 1 if late else now + 3600, *limits)
        faults = {"DEADLINE": late, "PRICE": min(slack[:2]) < 0, "RESERVE": min(slack[2:]) < 0}
        fault = next((name for name, broken in faults.items() if broken), None)
        seen.add(fault)
        if fault:
            with pytest.raises(Reverted, match=fault):
                guard.call("swapToState", pool[1:5], order.encode())
        else:
            assert guard.call("swapToState", pool[1:5], order.encode())[0] == pool.reserve + order.change
    assert len(seen) == 4


def test_the_guard_agrees_with_our_maths_even_where_products_pass_256_bits(guard):
    rng = random.Random(4)
    for _ in range(60):
        reserve = rng.randint(10**6, 10 ** rng.randint(7, 36))
        long = reserve - rng.randint(3, max(reserve >> rng.randint(0, 60), 3))
        sides = rng.sample([long, rng.randrange(reserve - long)], 2)
        pool = funded(rng.randint(Q >> 20, Q << 20) >> rng.randint(0, 40), reserve, *sides)
        change, keep_curve = rng.randrange(pool.liquidity), rng.random() < 0.5
        order = Order(change, keep_curve, 0, MAX_UINT, 0, MAX_UINT, 0, MAX_UINT)
        assert guard.call("swapToState", pool[1:5], order.encode()) == retarget(pool, change, keep_curve)


@pytest.mark.parametrize("price", [3000, 4500, 2000])
def test_a_removal_is_cut_to_what_our_shares_are_worth_when_it_is_mined(fork, guard, price):
    pool, shares = fork.derion.pool, fork.chain.at("DerionShares", fork.derion.token)
    owned = pool.shares(KEEPER.address)
    ours = stake(shares.call("totalSupply", share_id(pool.address)), owned)
    pool.set_price(price)
    order = Order(-pool.reserve(), False, ours, MAX_UINT, 0, MAX_UINT, 0, MAX_UINT)
    fork.chain.send(pool.address, guarded_swap(order, KEEPER.address), KEEPER.address)
    assert pool.shares(KEEPER.address) < owned / 10**6


def test_a_holder_gives_its_lot_only_to_its_owner_and_only_once_matured(fork):
    chain, stage = fork.chain, fork.derion
    pool = stage.add_pool("locked", maturity=3600, keeper_share=0)
    chain.send(CREATE2_FACTORY, deployment_data(holder_code(KEEPER.address, 0)))
    holder = chain.at("DerionHolder", holder_address(KEEPER.address, 0))
    stage.add_liquidity(pool, 1000 * USDC, recipient=holder.address)
    lot, release = pool.shares(holder.address), ("release", pool.token, share_id(pool.address))

    with pytest.raises(Reverted, match="NON_RECEIVER"):  # any other contract could not take the lot
        stage.add_liquidity(pool, 1000 * USDC, recipient=stage.usdc.address)
    with pytest.raises(Reverted, match="NOT_MATURED"):
        holder.send(*release, sender=KEEPER.address)
    chain.warp(3600)
    with pytest.raises(Reverted, match="NOT_OWNER"):
        holder.send(*release, sender=chain.fund("stranger").address)
    holder.send(*release, sender=KEEPER.address)
    assert (pool.shares(holder.address), pool.shares(KEEPER.address)) == (0, lot)
