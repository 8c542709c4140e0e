"""The real daemon straight on geth and on Hardhat, with nothing between them that imitates a rule."""

from contextlib import ExitStack
from itertools import pairwise

import pytest

from keeper.devnet import world as demo
from keeper.devnet.scenario import SCRIPT, begin
from keeper.devnet.world import KEEPER
from tests.faults import world as resting
from tests.faults.rig import ADDED, LIQUIDATED, Rig
from tests.support.audit import Audit, read_store
from tests.support.node_rules import SEND, Gate, Signed

pytestmark = pytest.mark.timeout(3600)  # the first run builds geth

DUTIES = {"add_liquidity", "remove_liquidity", "settle_funding", "liquidate", "auto_close", "refresh_lp"}


def confirmed_kinds(outcomes):
    return {kind for kind, outcome in outcomes if outcome == "confirmed"}


def test_the_demos_story_from_setup_to_exit(node, keeper):
    chain, store_url = node.chain, f"sqlite:///{keeper.folder / 'keeper.db'}"
    world = demo.stage(chain)
    market, audit = world.denaria, Audit(world)
    for at in range(6):  # enough fees to be worth collecting
        market.order_auto_close(market.open_position(f"nodes/order/{at}", 2000, 2), profit=20)
    with ExitStack() as stack:
        stories, config = begin(world, stack, standing=False)
        # On geth its hours pass in seconds, so its intervals are as short, and gas is cheap enough to match.
        brisk = {"funding_interval": "15s"}
        keeper.configure(
            chain,
            chain={"native_usd": 0.001, "max_head_age": "10m"},
            derion=[config["derion"][0] | brisk | {"base_doubling_time": "2s"}],
            denaria=[config["denaria"][0] | brisk | {"collateral": 20_000, "sweep_interval": "1s"}],
        ).setup()
        daemon = keeper.start()
        executor = daemon.market("btc")["executor"]

        def let_time_pass():
            chain.warp(10)
            for story in stories:
                story.publish()
            markets = lambda: zip(stories, daemon.status()["markets"], strict=True)  # noqa: E731
            daemon.wait_for(lambda: all(story.is_seen(each) for story, each in markets()), "the prices")
            daemon.wait_idle(lambda: chain.head().number)

        def all_done():
            let_time_pass()
            return all(daemon.metric("keeper_actions_total", kind=k, outcome="confirmed") for k in DUTIES)

        for beat in SCRIPT:
            for story in stories:
                story.move(beat.move)
            for _ in range(beat.repeats):
                let_time_pass()
        market.age_epoch()
        market.engine.send("updateLpSnapshot", market.lps[0], b"")
        daemon.wait_for(all_done, "every kind of duty", timeout=120)
        earned = daemon.market("btc")["ledger"]["profit_usd"]
        assert earned > 0 and market.collateral(executor) / 10**18 == pytest.approx(20_000 + earned, abs=0.01)
        daemon.stop()
        assert confirmed_kinds(audit.check_journal(store_url)) >= DUTIES | {
            "deploy",
            "approve",
            "deposit",
            "collect",
        }

        owner, held = chain.fund("owner"), market.collateral(executor)
        as_owner = {"signer": {"private_key": owner.key}, "store": {"url": "sqlite:///owner.db"}}
        keeper.configure(chain, **as_owner, denaria=[config["denaria"][0] | {"executor": executor}])
        keeper.command("exit", "--yes")
    assert chain.at("Token", market.stablecoins[0]).call("balanceOf", owner.address) >= held // 10**12 - 1
    assert not daemon.logs("endpoint set aside")


@pytest.fixture
def rig(node, keeper):
    with ExitStack() as stack:
        rig = Rig(resting.stage(node.chain), keeper, stack)
        rig.direct = {"rpc": [node.url, node.chain.ws_url], "retry_after": "1s"}
        yield rig


def test_a_pools_buffer_from_setup_to_exit(rig):
    owner, usdc = rig.chain.fund("owner"), rig.chain.at("Token", rig.pool.asset.address)
    usdc.send("mint", owner.address, 50_000 * 10**6)
    terms = {"owner": owner.address, "max_deployed": 50_000, "base_doubling_time": "1s"}
    rig.configure(pool=terms, **rig.direct)
    terms["buffer"] = rig.keeper.setup().json("inspect")["buffer_contract"]
    operators, owners = rig.store_url, f"sqlite:///{rig.keeper.folder / 'owner.db'}"

    def as_owner(command):
        rig.store_url = owners
        rig.configure(pool=terms, signer={"private_key": owner.key}, **rig.direct)
        rig.keeper.command(command, "--yes")
        rig.store_url = operators

    as_owner("setup")
    rig.start(pool=terms, **rig.direct)
    rig.raise_price()
    rig.wait(lambda: rig.chain.warp(2) or rig.daemon.logs("confirmed", kind="add_liquidity"), "an add")
    rig.daemon.wait_idle(lambda: rig.chain.head().number)
    rig.daemon.stop()
    assert confirmed_kinds(rig.audit.check_journal(operators)) >= {"deploy", "add_liquidity"}
    as_owner("exit")
    done = {(tx.action.kind, tx.inclusion.outcome) for tx in read_store(owners)[0]}
    assert confirmed_kinds(done) >= {"set_terms", "deposit", "withdraw"}
    assert usdc.call("balanceOf", owner.address) == pytest.approx(50_000 * 10**6, rel=0.001)


def test_a_stuck_transaction_is_replaced_by_the_nodes_own_rules(node, rig):
    rig.raise_price()
    node.pass_over_first_offers()
    rig.start(pool={}, **rig.direct)
    rig.wait(lambda: node.next_block() or rig.daemon.logs("confirmed"), "a replacement to be mined")
    assert rig.outcomes() == ADDED
    (tx,) = rig.journal()
    offers = [Signed.parse("0x" + attempt.raw.hex()) for attempt in tx.attempts]
    assert len(offers) > 1 and tx.inclusion.tx_hash != offers[0].hash
    assert all(new.outbids(old) for old, new in pairwise(offers))
    assert not rig.daemon.logs("broadcast failed")


def test_a_restart_of_the_node_is_survived(node, rig):
    rig.start(pool={}, market={}, **rig.direct)
    rig.sink_account()
    assert rig.outcomes() == LIQUIDATED
    with node.down():
        rig.wait_log("endpoint set aside")
    rig.raise_price()
    rig.sink_account()
    assert rig.outcomes() == ADDED | dict.fromkeys(LIQUIDATED, 2)
    rig.daemon.wait_ready()


def test_a_nonce_that_someone_else_uses_is_booked_as_displaced(rig):
    rig.start(pool={}, refresh_interval="1h", **rig.direct)
    foreign = [rig.chain.send(rig.chain.admin, b"", sender=KEEPER.address).tx_hash]
    rig.raise_price()
    outcomes = rig.outcomes(foreign)
    assert outcomes == ADDED | {("add_liquidity", "displaced"): 1}
    assert rig.daemon.logs("sent")[0]["verdict"] == "nonce_used"


@pytest.mark.parametrize("has_left", [False, True], ids=["before the broadcast", "after it"])
def test_a_kill_loses_nothing_and_repeats_nothing(rig, has_left):
    rig.proxy.rules.clear()  # it only catches the moment
    rig.start(pool={})
    with rig.proxy.applying(Gate(SEND, after=has_left)) as gate:
        rig.raise_price()
        rig.wait(gate.reached.is_set, "the add")
        rig.daemon.kill()
        gate.lose()
    rig.start(pool={}, **rig.direct)
    assert rig.outcomes() == ADDED
