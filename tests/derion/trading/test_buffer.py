"""The buffer contract, from set-up to exit, through the real commands and daemon."""

import pytest
from pytest import approx

from keeper.devnet.world import KEEPER
from tests.derion.others import DAY, HOUR, NO_FUNDING, USDC, look


@pytest.fixture
def owner(rig):
    owner = rig.chain.fund("owner")
    rig.chain.at("Token", rig.stage.usdc.address).send("mint", owner.address, 100_000 * USDC)
    return owner


def as_owner(rig, owner, table, buffer, *command, expect=0):
    sections = {"signer": {"private_key": owner.key}, "store": {"url": "sqlite:///owner.db"}}
    return rig.configure(table | {"buffer": buffer}, **sections).command(*command, "--yes", expect=expect)


def set_up(rig, owner, table):
    assert "Still for the owner" in rig.configure(table).command("setup", "--yes").stdout
    buffer = rig.keeper.json("inspect")["buffer_contract"]
    as_owner(rig, owner, table, buffer, "setup")
    return buffer


def words(done):
    return " ".join((done.stdout + done.stderr).split())


@pytest.mark.parametrize("maturity", [0, HOUR])
def test_from_setup_to_exit_the_funds_touch_only_the_buffer_and_its_owner(rig, owner, maturity):
    pool = rig.stage.add_pool("eth", keeper_share=0, maturity=maturity, premium_half_life=0)
    table, hot = pool.settings(owner=owner.address, max_deployed=12_000), look(pool, KEEPER.address)
    buffer = set_up(rig, owner, table)
    assert look(pool, buffer).tokens == 12_000 * USDC
    assert "Everything is set up" in rig.configure(table).command("setup", "--yes").stdout
    assert "match the config" in words(rig.keeper.command("doctor"))

    daemon = rig.start(table, setup=False)
    rig.set_price(3200)
    rig.wait(1800, blocks=5)
    assert daemon.holds("eth").keys() == {"budget_spent"}
    assert (daemon.market("eth")["net_deposits"], look(pool, buffer).tokens) == (12_000, 0)

    # A lost store does not free the budget.
    daemon.stop()
    rig.sections = {"store": {"url": "sqlite:///another.db"}}
    rig.chain.at("Token", pool.asset.address).send("mint", buffer, 5000 * USDC)
    daemon = rig.start(table, setup=False)
    rig.wait(1800, blocks=3)
    assert (daemon.holds("eth").keys(), rig.confirmed("add_liquidity")) == ({"budget_spent"}, 0)
    rig.set_price(2950)
    rig.wait(1800)
    assert (rig.confirmed("remove_liquidity"), rig.failures()) == (1, 0)
    daemon.stop()

    worth, had = look(pool, buffer).wealth(), look(pool, owner.address).tokens
    assert f"only {owner.address} can withdraw" in words(rig.keeper.command("exit", "--yes", expect=1))
    as_owner(rig, owner, table, buffer, "exit")
    paid = look(pool, owner.address).tokens - had
    print(f"the owner got {paid / USDC:,.2f} of {worth / USDC:,.2f}")
    assert paid == approx(worth, rel=0.001)
    assert look(pool, buffer).wealth() < 100
    assert look(pool, KEEPER.address)[-2:] == hot[-2:]
    assert "until its owner sets terms again" in words(
        rig.configure(table, store={"url": "sqlite:///new.db"}).command("plan")
    )


def test_the_buffer_pokes_keeps_the_ramps_rate_and_leaves_at_the_stop(rig, owner):
    pool = rig.stage.add_pool("eth", keeper_share=0, short=0.02, premium_half_life=0)
    table = pool.settings(owner=owner.address, max_deployed=50_000, stop_loss=3000, on_stop_loss="exit")
    buffer = set_up(rig, owner, table)
    daemon = rig.start(table, setup=False)
    rig.set_price(3300)
    start, began = pool.reserve(), rig.chain.head().timestamp
    rig.wait(300, blocks=12)
    ramp = 2 ** ((rig.chain.head().timestamp - began) / (8 * HOUR)) - 1
    assert 0.9 * ramp < pool.reserve() / start - 1 < ramp

    daemon.stop()
    daemon = rig.start(table | {"max_deployed": 0}, setup=False)
    rig.wait(DAY)
    daemon.wait_for(lambda: rig.confirmed("settle_funding"), "a poke")
    rig.set_price(4500)
    assert look(pool, buffer).stake() < USDC
    assert daemon.holds("eth").keys() == {"stop_loss", "exited"}
    assert rig.failures() == 0


def test_doctor_names_terms_that_differ_and_shares_left_in_the_hot_wallet(rig, owner):
    pool = rig.stage.add_pool("eth", long=0.7, **NO_FUNDING)
    table = pool.settings(owner=owner.address, max_deployed=3000)
    assert "not deployed" in words(rig.configure(table).command("doctor", expect=1))
    buffer = set_up(rig, owner, table)
    changed = table | {"max_deployed": 9000, "max_slippage": "0.2%"}
    said = words(rig.configure(changed).command("doctor", expect=1))
    for finding in ("max_deployed (stricter)", "max_slippage (looser)", "hot key still has shares"):
        assert finding in said

    rig.chain.at("Token", pool.asset.address).send("mint", buffer, 9000 * USDC)
    daemon = rig.start(changed, setup=False)
    rig.wait(HOUR, blocks=2)
    assert (daemon.market("eth")["net_deposits"], rig.failures()) == (3000, 0)
    daemon.stop()
    rig.keeper.command("exit", "--yes", expect=1)
    assert look(pool, KEEPER.address).stake() < 100


def test_a_wrong_owner_or_buffer_is_refused_by_name(rig, owner):
    table = rig.stage.settings(owner=owner.address, max_deployed=10)
    buffer = set_up(rig, owner, table)
    for change, message in [
        ({"owner": KEEPER.address}, "owner is the signer itself"),
        ({"buffer": rig.stage.usdc.address}, "buffer: there is no buffer contract"),
        ({"buffer": buffer, "owner": rig.chain.admin}, f"for owner {owner.address}, not as configured"),
    ]:
        assert message in words(rig.configure(table | change).command("plan", expect=2))
