"""The profit is the change in our balances on the chain, wherever it is shown."""

import csv
import io
import re
from contextlib import AsyncExitStack, ExitStack

import eth_abi
import pytest

from contracts_abi.codec import ZERO_ADDRESS
from contracts_abi.derion import SIDE_C, SIDE_R, SWAP
from keeper.actions import USD, Entry, Kind
from keeper.derion.devnet.staging import new_asset
from keeper.devnet.chain import actor
from keeper.devnet.scenario import SCRIPT, begin
from keeper.devnet.world import KEEPER, write_config
from keeper.store.adjustments import Adjustments
from tests.operations.monitoring import run_monitoring
from tests.operations.support import start_a_rally, wait_beating
from tests.profit.story import play
from tests.store.test_adjustments import Blocks
from tests.store.test_store import open_journal
from tests.support.daemon import Keeper

OWNER, CENT = actor("owner"), 0.01


def redeemable(fork):
    """What the pool's own helper would pay now for the shares that the keeper holds."""
    stage, pool = fork.derion, fork.derion.pool
    if (shares := pool.shares(KEEPER.address)) < 1000:
        return 0
    payload = eth_abi.encode(["uint256"] * 3, [SIDE_C, SIDE_R, shares])
    data = SWAP((SIDE_C, SIDE_R, stage.helper, payload), (ZERO_ADDRESS, b"", KEEPER.address))
    call = {"from": KEEPER.address, "to": pool.address, "data": "0x" + data.hex()}
    reply = fork.chain.rpc("eth_call", call, hex(fork.chain.head().number))
    return SWAP.decode(bytes.fromhex(reply[2:]))[1] / 10**6


def wealth(fork):
    """Dollars, in every form that the keeper and its owner hold them outside our contracts."""
    total = redeemable(fork)
    for who in (KEEPER.address, OWNER.address):
        total += int(fork.chain.rpc("eth_getBalance", who, "latest"), 16) * 3000 / 10**18
        total += fork.denaria.collateral(who) / 10**18
        for token in (fork.derion.usdc.address, *fork.denaria.stablecoins):
            contract = fork.chain.at("Token", token)
            total += contract.call("balanceOf", who) / 10 ** contract.call("decimals")
    return total


def read_dollars(pattern, text):
    return float(re.sub(r"[$,]", "", re.search(pattern + r"(-?\$[\d,.]+)", text)[1]))


@pytest.mark.parametrize("with_owner", [pytest.param(False, marks=pytest.mark.long), True])
def test_after_the_demo_and_an_exit_all_five_places_show_what_the_chain_does(
    fork, keeper, tmp_path, with_owner
):
    with ExitStack() as stack:
        fork.chain.fund("owner")
        stories, config = begin(fork, stack, standing=False)
        if not with_owner:
            del config["denaria"][0]["owner"]
        write_config(keeper.path, config)
        publish = stories[-1].publish
        publish()
        before = wealth(fork)
        daemon = keeper.setup().start()
        play(fork, stories, SCRIPT, daemon)
        executor, midway = daemon.market("btc")["executor"], daemon.status()["profit"]
        assert midway["booked_usd"] > 100 and abs(midway["marked_usd"]) > 100
        assert daemon.stop() == 0
        assert keeper.json("history")["profit"]["usd"] == pytest.approx(midway["usd"], abs=CENT)

        publish()
        owners_gas = 0
        if with_owner:
            keeper.command("exit", "eth-8x", "--yes")
            (folder := tmp_path / "owner").mkdir()
            owner, table = Keeper(folder), config["denaria"][0] | {"executor": executor}
            owner.configure(fork.chain, signer={"private_key": OWNER.key}, denaria=[table])
            publish()
            owner.command("exit", "--yes")
            owners_gas = -owner.json("history")["profit"]["usd"]  # its own ledger has only that
            assert fork.denaria.collateral(executor) == 0 < owners_gas
        else:
            keeper.command("exit", "--yes")
        assert redeemable(fork) < 1
        expected = wealth(fork) - before + owners_gas

        days = csv.DictReader(io.StringIO(keeper.command("history", "--by-day", "--csv").stdout))
        shown = {
            "history": read_dollars("\nProfit: ", keeper.command("history").stdout),
            "history --json": keeper.json("history")["profit"]["usd"],
            "history --by-day": sum(float(day["usd"]) for day in days),
        }
        daemon = keeper.start()
        daemon.wait_idle(lambda: fork.chain.head().number)
        monitoring = stack.enter_context(run_monitoring(tmp_path, {"keeper": [daemon]}))
        wait_beating(daemon, publish, lambda: monitoring.answers() and monitoring.panel("Profit"), "a scrape")
        shown |= {
            "page": read_dollars(r"<dt>Profit</dt><dd><span[^>]*>", daemon.get("/")[1]),
            "status": read_dollars(r"Profit +", keeper.command("status", "--url", daemon.url).stdout),
            "metric": daemon.metric("keeper_profit_usd"),
            "Grafana": monitoring.panel("Profit")[0],
        }
        print(expected, shown)
        assert shown == pytest.approx(dict.fromkeys(shown, expected), abs=CENT)

        sheet = list(csv.DictReader(io.StringIO(keeper.command("history", "--csv").stdout)))
        adds = [row for row in sheet if row["kind"] == "add_liquidity"]
        assert adds and all(
            f"{float(row['deposited_tokens']):,.2f} {row['token']}" in row["summary"] for row in adds
        )


async def test_a_loss_without_a_transaction_is_in_the_history_and_its_sheet(keeper):
    keeper.path.write_text("")
    chain, loss = Blocks(), Entry(Kind.LIQUIDATED, amount=7, profit=-5000 * USD, summary="we were liquidated")
    async with AsyncExitStack() as stack:
        journal, *_ = await open_journal(stack, f"sqlite:///{keeper.folder}/keeper.db")
        assert await Adjustments(journal, chain).book("eth", chain.at(5), [loss])
    (row,) = csv.DictReader(io.StringIO(keeper.command("history", "--csv").stdout))
    assert (row["kind"], row["net_usd"], row["amount"], row["tx"]) == ("liquidated", "-5000.0", "7", "")
    shown = keeper.command("history").stdout
    assert loss.summary in shown and "Profit: -$5,000.00" in shown
    assert keeper.json("history", "--since", "1h")["profit"]["usd"] == 0


def test_a_token_without_a_dollar_price_stands_beside_the_total(fork, keeper):
    pool = fork.derion.add_pool("odd", asset=new_asset(fork.chain, "ODD", 18, KEEPER.address))
    daemon = (
        keeper.configure(fork.chain, derion=[pool.settings(allow_shallow_pair=True, max_step="2%")])
        .setup()
        .start()
    )
    start_a_rally(fork, daemon, pool)
    daemon.wait_idle(lambda: fork.chain.head().number)
    profit, tokens = daemon.status()["profit"], daemon.market("odd")["profit"]
    assert profit["unpriced"] == {"ODD": pytest.approx(tokens)} and abs(tokens) > 100
    assert profit["usd"] == -profit["gas_usd"] < 0
    assert daemon.metric("keeper_profit_unpriced", symbol="ODD") == pytest.approx(tokens)
    beside = f"{tokens:,.2f} ODD, which has no dollar price"
    assert beside in daemon.get("/")[1] and beside in keeper.command("status", "--url", daemon.url).stdout
    assert daemon.stop() == 0
    assert (
        beside in keeper.command("history").stdout and beside in keeper.command("history", "--by-day").stdout
    )
