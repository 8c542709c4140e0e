"""A seeded 20% move over 500 traders and three LPs, driven by stream reports alone."""

import time

import pytest

from contracts_abi import denaria as abi
from keeper.denaria.devnet import crowd
from keeper.denaria.devnet import staging as denaria
from keeper.devnet.anvil import run_anvil, run_fork
from keeper.devnet.chain import DevChain
from keeper.devnet.world import KEEPER
from tests.denaria.rig import NATIVE_USD, WAD, Rig, deploy_executor, gain_from_taking

AT_REST = {"all_healthy", "unprofitable", "not_worth_gas", "pool_too_thin"}


@pytest.fixture(scope="module")
def crowded():
    with run_anvil() as url:
        chain = DevChain(url)
        chain.prepare()
        market = denaria.stage(chain, KEEPER.address, traders=0, max_report_age=60)
        deploy_executor(market)
        yield market, crowd.add_crowd(market, 500, seed=7, dollars=(60, 5000))


@pytest.fixture
def market(crowded):
    with run_fork(crowded[0].chain.url) as url:
        yield crowded[0].on(DevChain(url))


def liquidatable(market, accounts, price):
    """By the engine's own word."""
    return [who for who in accounts if market.margin_ratio(who, price) <= 40_000 and market.exposure(who)]


def move_to(rig, stream, price):
    """Repeat the price as a live stream would, until the daemon has nothing more to do at it."""
    published = 0.0

    def is_done():
        nonlocal published
        if time.monotonic() - published > 3:
            rig.publish(stream, price)
            published = time.monotonic()
        whole = rig.daemon.status()
        (status,) = whole["markets"]
        holds = {hold["reason"] for hold in status["holds"]}
        if "curve_memory" in holds:  # a live price would have moved, which ends a run of trades
            rig.chain.warp(7)
            published = 0.0
        is_idle = not whole["pending"] and status["planned_at"] == rig.chain.head().number
        return status["price"] == price and is_idle and holds and holds <= AT_REST

    rig.daemon.wait_for(is_done, f"the market to clear at {price}", timeout=400)


def run_move(rig, stream, accounts, direction, whale=300_000, **settings):
    market = rig.market
    # A large position that gains from the move leaves the LPs on its losing side.
    market.open_position("whale", direction * whale, 1)
    native = int(rig.chain.rpc("eth_getBalance", KEEPER.address, "latest"), 16)
    daemon = rig.start(stream, **settings)
    for percent in (2, 5, 9, 14, 20):
        move_to(rig, stream, price := 100_000 + direction * percent * 1000)
    # The smallest accounts pay only once the curve has forgotten our last close.
    for _ in range(100):
        sent = rig.chain.nonce(KEEPER.address)
        rig.chain.warp(7)
        move_to(rig, stream, price)
        if rig.chain.nonce(KEEPER.address) == sent:
            break
    ledger = daemon.market("btc")["ledger"]
    assert daemon.stop() == 0
    assert market.exposure(rig.us) == 0

    liquidations, transactions = rig.liquidations(), rig.transactions()
    liquidated = {who for who, *_ in liquidations}
    assert len(liquidated) > 150
    assert liquidated & set(market.lps)
    assert all(receipt.success for _, receipt in transactions), "a healthy account would have reverted"
    tried = sum(tx["input"].count(who[2:]) for tx, _ in transactions for who in accounts)
    assert tried == len(liquidations), "the executor would have skipped a healthy account"

    gas, batch_profits = 0.0, []
    for _, receipt in transactions:
        gas += receipt.gas_cost * NATIVE_USD / WAD
        for log in receipt.logs:
            if log.topics[0] == abi.CLOSED_POSITION.topic and log.topics[1][12:].hex() == rig.us[2:]:
                _, amount, is_gain = abi.CLOSED_POSITION.decode(log.topics, log.data)
                batch_profits.append((amount if is_gain else -amount) / WAD - gas)
                gas = 0.0
    assert min(batch_profits) > 0
    spent = native - int(rig.chain.rpc("eth_getBalance", KEEPER.address, "latest"), 16)
    assert ledger["profit_usd"] == pytest.approx(rig.gain(), abs=1e-9)
    assert ledger["gas_usd"] == pytest.approx(spent * NATIVE_USD / WAD, abs=1e-9)

    left = liquidatable(market, accounts, price)
    market.set_price(price)
    return {
        "accounts": len(liquidated),
        "lps": len(liquidated & set(market.lps)),
        "liquidations": len(liquidations),
        "transactions": len(transactions),
        "worst_batch": min(batch_profits),
        "left": len(left),
        "best_left": max((gain_from_taking(market, who) for who in left), default=0),
        **ledger,
    }


@pytest.mark.parametrize(("direction", "with_executor"), [(-1, True), (1, False)], ids=["crash", "rally"])
def test_every_account_worth_it_is_liquidated_at_a_profit_and_we_end_flat(
    market, crowded, keeper, stream, direction, with_executor
):
    found = run_move(Rig(market, keeper, with_executor), stream, [*crowded[1], *market.lps], direction)
    assert found["best_left"] < 0.15, "that is about the gas of a liquidation and its close"
    print(found)
