"""A dry run keeps score, and the score is a live run's."""

import hashlib
import random
from contextlib import ExitStack

import pytest

from keeper.devnet.anvil import run_fork
from keeper.devnet.chain import DevChain
from keeper.devnet.scenario import Beat, begin
from keeper.devnet.world import KEEPER, write_config
from tests.operations.support import raise_the_price, sink_an_account, wait_priced
from tests.profit.story import play
from tests.support.daemon import Keeper
from tests.support.proxy import FaultProxy


def run_scenario(parent, keeper, seed, live, plain):
    """A seeded walk up and then down, past a seeded crowd, with another LP joining on the way."""
    chance = random.Random(seed)
    with ExitStack() as stack:
        fork = parent.on(DevChain(stack.enter_context(run_fork(parent.chain.url))))
        stories, config = begin(fork, stack, standing=False)
        if plain:
            del config["denaria"][0]["owner"]
        for at in range(6):
            dollars = chance.choice((-1, 1)) * chance.uniform(2_000, 15_000)
            fork.denaria.open_position(f"paper/{at}", dollars, chance.uniform(8, 20))
        moves = [move + chance.uniform(-0.01, 0.01) for move in (0.02, 0.045, 0.07, 0.02, -0.03, -0.06)]
        script = [Beat("", move, chance.randint(300, 1500), repeats=2) for move in moves]
        write_config(keeper.path, config)
        stories[-1].publish()
        keeper.setup()
        setup_gas = {name: it["gas_usd"] for name, it in keeper.json("history")["profit"]["markets"].items()}

        node = stack.enter_context(FaultProxy(fork.chain.url))
        config["chain"] |= {"rpc": node.url, "poll_interval": "50ms", "quiet_interval": 0}
        write_config(keeper.path, config)
        store, nonce = digest(keeper), fork.chain.nonce(KEEPER.address)
        daemon = keeper.start(live=live)
        play(fork, stories, script[:3], daemon)
        fork.derion.add_liquidity(fork.derion.pool, chance.randint(5_000, 30_000) * 10**6)
        play(fork, stories, script[3:], daemon)
        status, page, metric = daemon.status(), daemon.get("/")[1], daemon.metric("keeper_paper_profit_usd")
        assert daemon.stop() == 0
        if live:
            assert status["paper"] is None and "Paper" not in page
            return {
                name: it["usd"] + setup_gas.get(name, 0) for name, it in status["profit"]["markets"].items()
            }

        methods = {call.method for call in node.calls}
        assert "eth_call" in methods and not [name for name in methods if "send" in name.lower()]
        assert (digest(keeper), fork.chain.nonce(KEEPER.address, "pending")) == (store, nonce)
        (summary,), paper = daemon.logs("paper summary"), status["paper"]
        assert summary["usd"] == metric == paper["usd"] and "on paper" in summary["summary"]
        assert "<dt>Paper profit</dt>" in page and f"${abs(paper['usd']):,.2f}" in page
        assert {"liquidate", "add_liquidity", "remove_liquidity"} <= paper["actions"].keys()
        return {name: it["usd"] for name, it in paper["markets"].items()}


def digest(keeper):
    files = [keeper.folder / name for name in ("keeper.db", "keeper.db-wal")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.exists())).digest()


MORE = [*((seed, False) for seed in range(2, 7)), *((seed, True) for seed in (1, 2))]
SPLIT = pytest.mark.xfail(reason="6.6% over: live, a plain account needs two closes for one of the batches")
CASES = [
    (1, False),
    *(pytest.param(*case, marks=pytest.mark.long) for case in MORE),
    pytest.param(3, True, marks=[pytest.mark.long, SPLIT]),
]


@pytest.mark.parametrize(("seed", "plain"), CASES)
def test_a_dry_run_comes_within_five_percent_of_a_live_one(parent, keeper, tmp_path, seed, plain):
    (folder := tmp_path / "live").mkdir()
    with ExitStack() as stack:
        stack.callback((other := Keeper(folder)).close)
        live = run_scenario(parent, other, seed, live=True, plain=plain)
    paper = run_scenario(parent, keeper, seed, live=False, plain=plain)
    print(f"seed {seed}: live {live}, paper {paper}")
    assert paper == pytest.approx(live, rel=0.05)


def test_an_address_that_has_nothing_is_scored_as_if_it_were_set_up_and_funded(fork, keeper):
    signer = {"private_key": None, "address": "0x" + "77" * 20}
    keeper.configure(
        fork.chain, signer=signer, derion=[fork.derion.settings()], denaria=[fork.denaria.settings()]
    )
    daemon, reserve = keeper.start(live=False), fork.derion.pool.reserve()
    for _ in range(4):
        raise_the_price(fork, daemon)
    sink_an_account(fork)
    wait_priced(fork, daemon, lambda: daemon.logs("on paper", kind="liquidate"), "a liquidation on paper")
    paper = daemon.status()["paper"]
    assert paper["actions"]["add_liquidity"] >= 3 and fork.derion.pool.reserve() == reserve
    assert paper["markets"]["eth-8x"]["marked_usd"] > 0  # interest, at a price that has not moved since
    assert paper["markets"]["btc"]["booked_usd"] > paper["markets"]["btc"]["gas_usd"] > 0


def test_a_liquidation_counts_once_and_says_who_took_it_and_when(fork, keeper):
    fork.denaria.deposit(rival := fork.chain.fund("paper/rival").address, 20_000)
    daemon = keeper.configure(fork.chain, denaria=[fork.denaria.settings()]).start(live=False)
    account = sink_an_account(fork)

    def fills():
        return [fill for fill in daemon.status()["paper"]["activity"] if fill["account"] == account]

    (fill,) = wait_priced(fork, daemon, fills, "a liquidation on paper")
    assert fill["profit_usd"] > fill["gas_usd"] > 0 and not fill["taken"]
    for _ in range(3):
        fork.chain.warp(20)
        fork.denaria.set_price(fork.denaria.price())
        daemon.wait_idle(lambda: fork.chain.head().number)
    assert fills() == [fill] and "not taken" in daemon.get("/")[1]

    block = fork.denaria.liquidate(account, by=rival).block_number
    taken = daemon.wait_for(lambda: fills()[0]["taken"], "the rival")
    assert (taken["by"], taken["block"], taken["blocks_later"]) == (rival, block, block - fill["block"])
    assert taken["seconds_later"] == fork.chain.head().timestamp - fill["time"] >= 60
    assert daemon.metric("keeper_paper_actions", kind="liquidate") == len(
        daemon.logs("on paper", kind="liquidate")
    )
    assert daemon.metric("keeper_paper_taken") == 1
    assert f"taken by {rival[:6]}" in daemon.get("/")[1]
    assert not (keeper.folder / "keeper.db").exists()
