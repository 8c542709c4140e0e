"""The limits hold when mined, whoever else is in the pool. Seed 0 has the sizes that once broke them."""

import random
from contextlib import contextmanager
from math import log

import pytest
from pytest import approx

from contracts_abi.common import CREATE2_FACTORY, deployment_data
from contracts_abi.derion import SIDE_A, SIDE_C, guard_code, holder_address, share_id
from keeper.derion.model.pool import Version
from keeper.devnet.world import KEEPER
from tests.derion.others import DAY, HOUR, NO_FUNDING, USDC, look, parked, spot_at

US = KEEPER.address
seeds = pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 5))]
)


def sizes(seed):
    """Gives each figure as it is for seed 0, and otherwise times a random factor in the range."""
    rng = random.Random(seed)
    return lambda figure, least=0.5, most=2: figure * rng.uniform(least, most) if seed else figure


def lopsided_pool(rig, vary, keeper_share):
    size = vary(300_000)
    rig.stage.pair.set_depth(rig.chain, vary(50_000))  # a pair of ten million dollars
    return rig.stage.add_pool(
        "eth", size=size, long=vary(0.8, 0.9, 1.05), short=0.1, keeper_share=keeper_share, premium_half_life=0
    )


def skim(rig, pool, vary):
    """Another LP is in the pool only while spot is off the TWAP, and leaves at the better price."""
    with parked(rig.stage, pool, vary(10**7) * USDC, SIDE_C):
        pool.set_price(3000 * (1 - vary(0.02, 0.8, 1.2)), settle=False)
    pool.set_price(3000, settle=False)
    rig.settle()


@seeds
def test_no_money_goes_into_a_pool_whose_pair_is_too_shallow(rig, seed):
    vary = sizes(seed)
    pool = lopsided_pool(rig, vary, keeper_share=0)
    daemon, before = rig.start(pool.settings(stop_loss=10_000)), look(pool, US)
    for _ in range(3):
        rig.wait(HOUR)
        skim(rig, pool, vary)
    rig.wait(HOUR, blocks=2)
    assert "it pays to move spot against the LPs" in daemon.holds("eth")["shallow_pair"]
    assert daemon.metric("keeper_pool_exposure_ratio") > 1
    assert look(pool, US).wealth() == before.wealth()
    assert "allow_shallow_pair" in rig.keeper.command("doctor", expect=1).stdout

    rig.stage.pair.set_depth(rig.chain, 10**8)
    rig.settle()
    assert rig.confirmed("add_liquidity")


@seeds
def test_where_a_shallow_pair_is_allowed_the_loss_ends_within_a_round_of_the_stop(rig, seed):
    vary = sizes(seed)
    pool, stop = lopsided_pool(rig, vary, keeper_share=0.9), vary(10_000, 0.5, 1)
    daemon = rig.start(pool.settings(stop_loss=stop, on_stop_loss="exit", allow_shallow_pair=True))
    rig.wait(HOUR)
    assert rig.confirmed("add_liquidity")
    start, rounds = daemon.market("eth")["profit"] * USDC - look(pool, US).wealth(), []
    for _ in range(8):
        before = look(pool, US)
        skim(rig, pool, vary)
        rounds.append(before.wealth() - look(pool, US).wealth(before))
        rig.wait(HOUR)
    lost = -(look(pool, US).wealth() + start)
    print(f"lost {lost / USDC:,.0f}, stop {stop:,.0f}, rounds {[round(each / USDC) for each in rounds]}")
    assert 0.9 * stop * USDC < lost <= stop * USDC + max(rounds)
    assert look(pool, US).stake() < 5 * USDC
    assert {"stop_loss", "unexplained_loss"} <= daemon.holds("eth").keys()
    assert rig.failures() == 0


def test_an_unexplained_loss_is_booked_and_holds_adds_until_the_operator_resumes(rig):
    pool = lopsided_pool(rig, sizes(0), keeper_share=0.5)
    table = pool.settings(allow_shallow_pair=True)
    daemon = rig.start(table)
    for price in (3020, 2990, 3000):  # prices, traders and LPs at fair prices explain themselves
        with parked(rig.stage, pool, 20_000 * USDC), parked(rig.stage, pool, 50_000 * USDC, SIDE_C):
            rig.set_price(price)
            rig.wait(HOUR)
        rig.settle()
    assert daemon.metric("keeper_pool_unexplained_loss") == 0

    before, adds = look(pool, US), rig.confirmed("add_liquidity")
    skim(rig, pool, sizes(0))
    lost = (before.wealth() - look(pool, US).wealth(before)) / USDC
    assert daemon.metric("keeper_pool_unexplained_loss") == approx(lost, rel=0.05)
    rig.wait(HOUR, blocks=2)
    assert rig.confirmed("add_liquidity") == adds

    daemon.kill()
    daemon = rig.start(table, setup=False)
    rig.wait(HOUR, blocks=2)
    assert "until `keeper resume`" in daemon.holds("eth")["unexplained_loss"]
    assert daemon.metric("keeper_pool_unexplained_loss") == approx(lost, rel=0.05)
    assert "unexplained_loss" in rig.keeper.command("history", "--json").stdout
    assert rig.confirmed("add_liquidity") == 0
    rig.keeper.command("resume")
    rig.wait(HOUR)
    assert rig.confirmed("add_liquidity")

    daemon.stop()  # a short restart is no blind spot
    with parked(rig.stage, pool, 10**7 * USDC, SIDE_C):
        pool.set_price(2940, settle=False)
    pool.set_price(3000, settle=False)
    assert "unexplained_loss" in rig.start(table, setup=False).holds("eth")


@seeds
def test_money_parked_in_the_pool_does_not_enlarge_the_ramp_even_across_a_restart(rig, seed):
    vary = sizes(seed)
    size = vary(100_000)
    pool = rig.stage.add_pool("eth", source=rig.stage.feed, power=4, size=size, **NO_FUNDING)
    table = pool.settings(max_gas_share="5%")
    pool.set_price(3000)
    rig.start(table)
    tokens = rig.balance(pool.asset)
    with parked(rig.stage, pool, vary(13_000_000) * USDC):
        began = rig.chain.head().timestamp
        rig.settle()
        rig.wait(30, blocks=12)
        deposited = (tokens - rig.balance(pool.asset)) / USDC
        allowed = size * (2 ** ((rig.chain.head().timestamp - began) / (4 * HOUR)) - 1)
        print(f"deposited {deposited:,.0f}, the ramp allows {allowed:,.0f}")
        assert 0 < deposited <= allowed

        rig.daemon.kill()
        rig.start(table, setup=False)
        rig.wait(120, blocks=3)
        allowed = size * (2 ** ((rig.chain.head().timestamp - began) / (4 * HOUR)) - 1)
        assert deposited < (tokens - rig.balance(pool.asset)) / USDC <= allowed


@seeds
def test_an_add_reverts_when_spot_is_moved_around_it_and_waits_while_it_stays_off(rig, sandwich, seed):
    vary = sizes(seed)
    pool = rig.stage.add_pool(
        "eth", size=vary(100_000), long=vary(0.6, 0.9, 1.3), keeper_share=0, **NO_FUNDING
    )
    daemon, before = rig.start(pool.settings(max_slippage="0.5%")), look(pool, US)
    factor = 1 - vary(0.0045, 0.4, 1)
    sandwich.around = once(sandwich, lambda: spot_at(pool, 3000, factor))
    rig.wait(HOUR)
    assert daemon.metric("keeper_actions_total", outcome="reverted") == 1
    assert look(pool, US).tokens == before.tokens

    def an_hour_later():
        rig.chain.warp(HOUR)
        pool.set_price(3000)
        pool.set_price(3000 * factor, settle=False)

    for _ in range(3):  # however full the credit is
        sandwich.exclusively(an_hour_later)
        rig.settle()
        assert daemon.holds("eth").keys() == {"price_deviation"}
    sandwich.exclusively(lambda: pool.set_price(3000))
    daemon.wait_for(lambda: rig.confirmed("add_liquidity"), "the add")
    after = look(pool, US)
    print(f"a fair add lost {1 - after.stake() / (before.tokens - after.tokens):.3%}")
    assert after.stake() >= 0.995 * (before.tokens - after.tokens) > 0


def once(sandwich, around):
    def play():
        sandwich.around = None
        return around()

    return play


@seeds
def test_a_kept_curve_gives_away_no_more_than_max_gift_when_longs_grow_just_before(rig, sandwich, seed):
    vary, stage = sizes(seed), rig.stage
    size = vary(100_000)
    pool = stage.add_pool("eth", size=size, long=0.56, short=0.05, keeper_share=0, **NO_FUNDING)
    daemon, before = rig.start(pool.settings(preserve="curve", max_gift="15%")), look(pool, US)

    @contextmanager
    def longs_grow():
        growth = vary(0.32, 0.3, 1)
        stage.add_liquidity(pool, int(growth * size * USDC), side=SIDE_A)
        view = look(pool, US)
        excess = view.state.reserve - before.state.reserve
        stage.redeem(pool, view.state.supply * excess // view.funded().liquidity)
        assert pool.reserve() == approx(before.state.reserve, rel=0.001)
        yield

    sandwich.around = once(sandwich, longs_grow)
    rig.wait(HOUR, blocks=2)
    assert daemon.metric("keeper_actions_total", outcome="reverted") == 1
    assert look(pool, US).tokens == before.tokens
    assert "gift_limit" in daemon.holds("eth")


@seeds
def test_older_shares_free_no_budget_and_nothing_is_added_after_exit_until_setup(rig, seed):
    vary = sizes(seed)
    budget = round(vary(1000))
    pool = rig.stage.add_pool("eth", size=vary(500_000), long=0.6, short=0.1, keeper_share=0.5, **NO_FUNDING)
    table = pool.settings(max_deployed=budget)
    rig.start(table)
    rig.wait(HOUR)
    rig.daemon.stop()
    rig.keeper.command("exit", "--yes")
    tokens = rig.balance(pool.asset)
    assert rig.keeper.json("inspect")["net_deposits"] < -30 * budget

    daemon = rig.start(table, setup=False)
    rig.wait(HOUR, blocks=2)
    assert (daemon.holds("eth").keys(), rig.balance(pool.asset)) == ({"exited"}, tokens)

    daemon.stop()
    daemon = rig.start(table)
    rig.wait(HOUR, blocks=3)
    print(f"deposited {(tokens - rig.balance(pool.asset)) / USDC:,.2f} of {budget}")
    assert 0.99 * budget * USDC < tokens - rig.balance(pool.asset) <= budget * USDC
    assert daemon.holds("eth").keys() == {"budget_spent"}


@pytest.mark.parametrize("version", [Version.V2, pytest.param(Version.V1_ARB, marks=pytest.mark.long)])
@pytest.mark.parametrize(("price", "side"), [(3300, 1), (2700, -1)])
def test_in_a_quiet_deep_pool_a_lasting_move_is_followed_at_the_ramps_rate(rig, version, price, side):
    pool = rig.stage.add_pool("eth", version=version, short=0.02, keeper_share=0.9)
    rig.start(pool.settings())
    rig.set_price(price)
    start, began = pool.reserve(), rig.chain.head().timestamp
    rig.wait(300, blocks=12)
    share = side * log(pool.reserve() / start) / (log(2) * (rig.chain.head().timestamp - began) / (8 * HOUR))
    print(f"{share:.1%} of the ramp's rate")
    assert 0.9 <= share <= 1.01  # the protocol's fee lowers R too


def test_dust_at_our_holding_addresses_costs_us_nothing_until_it_blocks_an_add(rig):
    pool = rig.stage.add_pool("eth", maturity=600, keeper_share=0.1, **NO_FUNDING)
    daemon = rig.start(pool.settings(holding_addresses=2))
    token, holders = (
        rig.chain.at("DerionShares", pool.token),
        [holder_address(US, index) for index in range(2)],
    )

    def dust():
        for holder in holders:
            token.send("safeTransferFrom", rig.chain.admin, holder, share_id(pool.address), 7, b"")
        rig.settle()

    sent = rig.sent()
    for _ in range(3):
        dust()
        rig.wait(HOUR)
    assert rig.sent() == sent

    rig.set_price(3300)
    rig.wait(HOUR)
    assert (rig.confirmed("collect"), rig.confirmed("add_liquidity")) == (1, 1)
    daemon.stop()
    daemon = rig.start(pool.settings(holding_addresses=2), setup=False, limits={"gas_per_day": 0.0001})
    sent = rig.sent()
    rig.wait(HOUR)
    assert ("gas_limit" in daemon.holds("eth"), rig.sent()) == (True, sent)


def test_a_holding_address_that_is_spoilt_again_is_cleared_only_once_a_day(rig, sandwich):
    pool = rig.stage.add_pool("eth", maturity=60, long=0.7, keeper_share=0.1, **NO_FUNDING)
    lot = rig.chain.admin, holder_address(US, 0), share_id(pool.address), 7, b""
    rig.configure(table := pool.settings(holding_addresses=1)).setup()

    @contextmanager
    def spoiling():
        yield
        rig.chain.at("DerionShares", pool.token).send("safeTransferFrom", *lot)

    with spoiling():
        sandwich.around = spoiling
    daemon = rig.start(table, setup=False)
    rig.wait(HOUR, blocks=3)
    assert (rig.confirmed("collect"), daemon.holds("eth").keys()) == (1, {"no_holding_address"})
    sandwich.around = None
    rig.wait(DAY)
    assert (rig.confirmed("collect"), rig.confirmed("add_liquidity")) == (2, 1)


def test_with_only_the_first_guard_the_keeper_works_and_says_what_it_lacks(rig):
    pool = rig.stage.add_pool("eth", long=0.6, **NO_FUNDING)
    rig.chain.send(CREATE2_FACTORY, deployment_data(guard_code()))
    rig.chain.at("Token", pool.asset.address).send("approve", pool.address, 250_000 * USDC, sender=US)
    daemon = rig.start(pool.settings(stop_loss=500, on_stop_loss="exit"), setup=False)
    rig.wait(HOUR)
    assert (rig.confirmed("add_liquidity"), daemon.market("eth")["fill_guarded"]) == (1, False)
    assert daemon.logs("the deployed guard does not bound the fill; run `keeper setup`")
    assert "not the fill" in " ".join(rig.keeper.command("doctor", expect=1).stdout.split())
    rig.set_price(3100)
    assert look(pool, US).stake() < USDC
    daemon.stop()
    assert "deploy the Derion guard" in rig.keeper.command("setup", "--yes").stdout
