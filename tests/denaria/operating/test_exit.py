"""`exit` from an executor, by its owner's key or exported calls, and the move from the first release's."""

import json

import pytest

from contracts_abi import denaria as abi
from keeper.devnet.world import KEEPER
from tests.denaria.rig import OWNER, WAD, Rig, deploy_executor, executor_of, wallet, words

AS_OWNER = {"signer": {"private_key": OWNER.key}, "store": {"url": "sqlite:///owner.db"}}


def empty(market, executor):
    """Into the owner's wallet, which is then emptied too."""
    executor.send(
        "withdraw", market.collateral(executor.address), market.stablecoins, b"", sender=OWNER.address
    )
    token = market.chain.at("Token", market.stablecoins[0])
    token.send("transfer", market.chain.admin, token.call("balanceOf", OWNER.address), sender=OWNER.address)


def replay(market, exported):
    for call in exported["calls"]:
        assert call["from"].lower() == OWNER.address
        market.chain.send(call["to"], bytes.fromhex(call["data"][2:]), sender=OWNER.address)


def booked_by_owner(rig):
    history = rig.keeper.json("history")
    assert history["profit"]["booked_usd"] == 0
    return [each["kind"] for each in history["adjustments"]]


def exported(keeper, command):
    return json.loads(keeper.command(command, "--calldata").stdout)


def test_coins_that_lie_in_an_executor_without_collateral_reach_the_owner_at_a_stale_price(executor):
    rig, market = executor, executor.market
    empty(market, executor_of(market))
    market.mint(rig.us, 5000)
    market.outlast_price()
    assert "the executor holds $5,000.00" in words(rig.configure().command("exit", "--yes", expect=1))

    done = words(rig.configure(tables=AS_OWNER, executor=rig.us).command("exit", "--yes"))
    assert "withdrew $5,000.00" in done
    assert (wallet(market, OWNER.address), wallet(market, rig.us)) == ([5000], [0])
    assert booked_by_owner(rig) == []


def test_at_a_stale_price_it_takes_what_it_can_and_names_the_rest_until_a_report_frees_that(executor, stream):
    rig, market = executor, executor.market
    market.mint(rig.us, 5000)
    market.outlast_price()
    refusal = words(rig.configure(tables=AS_OWNER, executor=rig.us).command("exit", "--yes", expect=1))
    assert "$50,000.00 is left in the vault, which pays only at a fresh price" in refusal
    assert wallet(market, OWNER.address) == [5000]

    rig.publish(stream, 100_000)
    rig.configure(stream, tables=AS_OWNER, executor=rig.us).command("exit", "--yes")
    assert wallet(market, OWNER.address) == [55_000]


@pytest.mark.parametrize("is_stale", [False, True])
def test_the_owners_exported_call_takes_all_that_there_is_by_then(executor, stream, is_stale):
    rig, market = executor, executor.market
    market.withdraw(KEEPER.address, 50_000)
    calls = exported(rig.configure(), "exit")
    market.mint(rig.us, 5000)
    trader = market.open_position("trader", 1000, 1)
    market.engine.send("trade", True, 900 * WAD, 0, 0, rig.us, 1, b"", sender=trader)  # it earns $0.306
    if is_stale:
        market.outlast_price()
    replay(market, calls)
    if is_stale:
        assert wallet(market, OWNER.address) == [5000]
        assert "its owner has asked for everything" in words(rig.keeper.command("doctor", expect=1))
        assert "$50,000.31 is left in the vault" in words(rig.keeper.command("exit", "--yes", expect=1))
        rig.publish(stream, 100_000)
    rig.configure(stream).command("exit", "--yes")
    assert wallet(market, OWNER.address) == [pytest.approx(55_000.306, abs=1e-5)]
    assert market.collateral(rig.us) == 0
    assert not executor_of(market).call("is_released")
    assert exported(rig.keeper, "exit")["calls"] == []


def test_the_owners_exported_calls_set_up_an_executor_from_nothing(market, keeper):
    rig, owner = Rig(market, keeper, with_executor=True), market.chain.fund("another owner").address
    market.mint(owner, 9000)
    rig.configure(owner=owner, min_profit=-1, max_daily_loss=25)
    executor = keeper.json("plan")["markets"][0]["executor"]
    market.mint(executor, 7)
    assert "$7.00 lies at" in words(keeper.command("exit", "--calldata", expect=1))
    for call in exported(keeper, "setup")["calls"]:
        market.chain.send(call["to"], bytes.fromhex(call["data"][2:]), sender=owner)
    assert market.collateral(executor) == 5000 * WAD
    assert market.chain.call(executor, abi.DAILY_LOSS()) == (25 * WAD).to_bytes(32)
    assert exported(keeper, "setup")["calls"] == []
    assert not rig.transactions()


def test_the_first_releases_executor_is_found_works_and_is_left_as_doctor_says(market, keeper):
    empty(market, new := executor_of(market))
    old = deploy_executor(market, outdated=True)
    rig = Rig(market, keeper, with_executor=True, outdated=True)
    market.withdraw(KEEPER.address, 50_000)
    first, second = market.open_position("first", 10_000, 20), market.open_position("second", 10_000, 12)
    market.set_price(96_000)
    rig.start()
    rig.wait_flat(first)
    earned = rig.wait_books_equal_chain()
    assert earned > 50
    rig.daemon.stop()
    assert "To move: stop the keeper; empty it, by `keeper exit --safe FILE`" in words(
        keeper.command("doctor")
    )

    market.mint(old.address, 7)
    replay(market, exported(keeper, "exit"))
    assert wallet(market, OWNER.address) == [pytest.approx(50_007 + earned, abs=0.005)]
    keeper.setup()
    assert "To move" not in words(keeper.command("doctor"))
    market.set_price(92_500)
    rig.start()
    rig.wait_flat(second)
    since = market.collateral(new.address) / WAD - 5000
    assert since > 20
    assert rig.ledger_profit() == pytest.approx(earned + since, abs=0.005)
    assert rig.booked() == [("moved_by_hand", 0)]


def test_the_owner_empties_both_releases_executors_at_once(executor):
    rig, market = executor, executor.market
    old = deploy_executor(market, outdated=True)
    assert f"{old.address} holds $50,000.00 unused" in words(rig.configure().command("doctor"))
    rig.configure(tables=AS_OWNER, executor=rig.us).command("exit", "--yes")
    assert wallet(market, OWNER.address) == [100_000]
    assert booked_by_owner(rig) == ["moved_by_hand"], "the opening balance"
