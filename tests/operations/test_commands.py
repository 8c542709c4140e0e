"""`status`, `history`, `pause` and `resume`, beside a real daemon."""

import csv
import io

import pytest

from keeper.devnet.chain import actor
from keeper.devnet.world import KEEPER
from tests.operations.support import (
    confirmed,
    free_port,
    raise_the_price,
    sink_an_account,
    start_a_rally,
    wait_liquidated,
    wait_priced,
)
from tests.support.node_rules import Gate, capping_logs
from tests.support.proxy import FaultProxy


def both_markets(fork):
    return {"derion": [fork.derion.settings()], "denaria": [fork.denaria.settings()]}


def test_status_and_history_agree_with_the_chain(fork, keeper):
    keeper.configure(fork.chain, http={"listen": f"127.0.0.1:{free_port()}"}, **both_markets(fork))
    first_nonce, collateral = fork.chain.nonce(KEEPER.address), fork.denaria.collateral(KEEPER.address)
    coins = int(fork.chain.rpc("eth_getBalance", KEEPER.address, "latest"), 16)
    daemon = keeper.setup().start()
    start_a_rally(fork, daemon)
    wait_liquidated(fork, daemon, account := sink_an_account(fork))
    daemon.wait_idle(lambda: fork.chain.head().number)

    shown = keeper.command("status").stdout
    assert "\nLive\n" in shown and f"{fork.derion.pool.reserve() / 10**6:,.2f} USDC" in shown
    assert keeper.json("status")["address"] == KEEPER.address
    assert daemon.stop() == 0
    assert "no keeper answers" in keeper.command("status", expect=1).stderr

    history = keeper.json("history")
    rows, totals = history["transactions"], history["totals"]
    assert [row["nonce"] for row in rows] == list(range(first_nonce, fork.chain.nonce(KEEPER.address)))
    assert all(fork.chain.rpc("eth_getTransactionReceipt", row["tx"])["status"] == "0x1" for row in rows)
    assert any(row["kind"] == "liquidate" and account in row["accounts"] for row in rows)
    spent = coins - int(fork.chain.rpc("eth_getBalance", KEEPER.address, "latest"), 16)
    earned = fork.denaria.collateral(KEEPER.address) - collateral
    assert totals["gas_usd"] == pytest.approx(spent / 10**18 * 3000)
    assert totals["profit_usd"] == pytest.approx(earned / 10**18) and earned > 0

    assert f"{len(rows)} transactions: profit ${earned / 10**18:,.2f}" in keeper.command("history").stdout
    sheet = csv.DictReader(
        io.StringIO(keeper.command("history", "--csv", "--market", "btc", "--since", "1h").stdout)
    )
    expected = [(row["tx"], row["net_usd"]) for row in rows if row["market"] == "btc"]
    assert [(row["tx"], float(row["net_usd"])) for row in sheet] == expected
    assert keeper.json("history", "--since", "1ms")["transactions"] == []
    assert "only btc, eth-8x" in keeper.command("history", "--market", "bct", expect=2).stderr


def test_status_refuses_another_keeper_on_its_port(fork, keeper):
    http, pool = {"listen": f"127.0.0.1:{free_port()}"}, [fork.derion.settings()]
    keeper.configure(fork.chain, http=http, derion=pool).start(live=False)
    others = {
        "it is on chain": {"chain": {"id": 1}},
        f"its address is {KEEPER.address}": {"signer": {"private_key": actor("other").key}},
        "other contracts": {"derion": [], "denaria": [fork.denaria.settings()]},
    }
    for words, tables in others.items():
        keeper.configure(fork.chain, **{"http": http, "derion": pool} | tables)
        assert words in keeper.command("status", expect=1).stderr
    unset = {"chain": {"rpc": "${UNSET_URL}"}, "signer": {"private_key": "${UNSET_KEY}"}}
    keeper.configure(fork.chain, http=http, **both_markets(fork), **unset)  # edited since the start
    assert keeper.json("status")["address"] == KEEPER.address


def test_each_row_of_a_plan_has_its_own_profit_and_gas_and_they_add_up(fork, keeper):
    keeper.configure(fork.chain, **both_markets(fork)).setup()
    small, large = (fork.denaria.open_position(f"plan/{size}", size, 20) for size in (3_000, 9_000))
    fork.derion.set_price(3300)
    fork.denaria.set_price(fork.denaria.price_for_ratio(large, 15_000))
    plan = keeper.json("plan")
    rows, totals = {row["account"]: row for row in plan["actions"]}, plan["totals"]
    assert rows[large]["profit_usd"] == pytest.approx(3 * rows[small]["profit_usd"], rel=0.2)
    assert totals["profit_usd"] == pytest.approx(sum(row["profit_usd"] or 0 for row in rows.values()))
    assert totals["gas_usd"] == pytest.approx(sum(row["gas_usd"] for row in rows.values()))
    assert "steps" in rows[None]["note"] and rows[None]["kind"] == "add_liquidity"
    shown = keeper.command("plan").stdout
    assert "steps" in shown and "In all: profit $" in shown


def test_a_pause_survives_a_restart_and_still_unwinds(fork, keeper):
    daemon = keeper.configure(fork.chain, **both_markets(fork)).setup().start()
    keeper.command("pause")
    daemon.wait_for(lambda: daemon.status()["paused"], "the pause")
    daemon.kill()

    fork.denaria.trade(KEEPER.address, 2000)  # as if it had died between a liquidation and its unwind
    nonce, reserve = fork.chain.nonce(KEEPER.address), fork.derion.pool.reserve()
    daemon = keeper.start()
    wait_priced(fork, daemon, lambda: confirmed(daemon, "unwind"), "the unwind")
    assert fork.denaria.exposure(KEEPER.address) == 0

    raise_the_price(fork, daemon)
    account = sink_an_account(fork)
    wait_priced(
        fork, daemon, lambda: all("paused" in daemon.holds(m) for m in ("eth-8x", "btc")), "both to hold"
    )
    assert fork.chain.nonce(KEEPER.address, "pending") == nonce + 1
    assert fork.denaria.exposure(account) and fork.derion.pool.reserve() == reserve
    assert "Live, paused" in daemon.get("/")[1]

    keeper.command("resume")
    wait_liquidated(fork, daemon, account)
    wait_priced(fork, daemon, lambda: fork.derion.pool.reserve() > reserve, "an add")


def test_a_pause_of_the_wrong_store_fails_rather_than_pausing_nobody(keeper):
    keeper.path.write_text('[chain]\nrpc = ["${RPC_URL_THAT_IS_UNSET}"]\n')  # it needs no node
    assert "nothing was changed" in keeper.command("pause", expect=2).stderr
    assert list(keeper.folder.iterdir()) == [keeper.path]


def test_a_sync_shows_its_progress_and_is_not_ready_until_it_ends(fork, keeper):
    fork.chain.mine(520)  # the newest blocks are not read as history
    gate = Gate("eth_getLogs", when=lambda call: int(call.params[0].get("fromBlock", "0"), 16) > 20)
    with FaultProxy(fork.chain.url, gate, capping_logs(20, "block range is too wide", -32600)) as node:
        chain = {"rpc": node.url, "request_timeout": "2m", "max_head_age": "5m"}
        keeper.configure(fork.chain, chain=chain, denaria=[fork.denaria.settings(from_block=0)])
        daemon = keeper.start(live=False, ready=False)
        daemon.wait_for(gate.reached.is_set, "the scan")
        progress = daemon.market("btc")["progress"]
        assert 0 < progress["done"] < progress["total"]
        daemon.wait_for(lambda: daemon.logs("syncing", **progress), "the progress to be logged")
        assert f"{progress['done']:,} of {progress['total']:,}" in daemon.get("/")[1]
        assert daemon.get("/readyz") == (503, "1 of 1 markets are still syncing\n")
        assert daemon.get("/healthz")[0] == 200
        gate.opened.set()
        assert daemon.wait_ready().stop() == 0
