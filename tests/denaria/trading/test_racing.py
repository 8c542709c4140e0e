"""The real daemon against others who act in the same block: traders, account holders and rivals that bid."""

import random
from typing import NamedTuple

import pytest

from contracts_abi import denaria as abi
from keeper.denaria.devnet.crowd import Trader, add_traders
from keeper.denaria.trading.bidding import Share
from keeper.devnet.world import KEEPER
from tests.denaria.rig import OWNER, WAD, new_rival, trade_call
from tests.support.proxy import FaultProxy

NATIVE_USD = 100  # the usual tip is then about a hundredth of a race's profit
GWEI = 10**9


def queue(chain, sender, to, data, tip=1000 * GWEI):
    cap = tip + 2 * chain.head().base_fee  # as ours, since anvil orders by the cap
    fee = {"gas": hex(4_000_000), "maxFeePerGas": hex(cap), "maxPriorityFeePerGas": hex(tip)}
    return chain.rpc("eth_sendTransaction", {"from": sender, "to": to, "data": "0x" + data.hex(), **fee})


def wait_pooled(rig):
    def ours():
        return [*rig.chain.rpc("txpool_content")["pending"].get(KEEPER.address, {}).values()]

    rig.daemon.wait_for(ours, "a transaction of ours in the pool")
    return ours()[0]


@pytest.mark.parametrize("trade", [50, -50])
def test_a_plain_account_takes_an_lp_though_a_trade_is_first_in_the_block(plain, trade):
    rig, market, chain = plain, plain.market, plain.chain
    lp = market.add_lp("lp", 10_000, 10_000, 2500)
    market.trade(lp, 12_000)
    trader = market.open_position("seller", -12_000, 1)
    market.set_price(market.price_for_ratio(lp, 18_000))
    whole = market.exposure(lp)
    chain.rpc("evm_setAutomine", False)
    rig.daemon = rig.configure().start()
    wait_pooled(rig)
    rig.mine_after(trader, trade_call(trade, market.price()))
    assert [receipt.success for _, receipt in rig.transactions()] == [True]
    assert 0 <= market.exposure(lp) < whole // 50
    chain.rpc("evm_setAutomine", True)
    chain.mine()
    rig.wait_confirmed("unwind")
    rig.wait_flat()
    rig.wait_books_equal_chain()


@pytest.mark.parametrize("times", [3, pytest.param(5, marks=pytest.mark.long)])
def test_an_account_that_keeps_topping_up_ahead_of_us_delays_no_other(executor, stream, times):
    rig, market, chain = executor, executor.market, executor.chain
    dodger, other = market.open_position("dodger", 20_000, 20), market.open_position("other", 5000, 8.5)
    coin = chain.at("Token", market.stablecoins[0])
    coin.send("approve", market.vault.address, market.mint(dodger, 10_000), sender=dodger)
    rig.start(stream)
    chain.rpc("evm_setAutomine", False)
    for turn in range(times):
        rig.publish(stream, 98_500 - 1000 * turn)
        wait_pooled(rig)
        queue(chain, dodger, market.vault.address, abi.ADD_COLLATERAL([200 * 10**6]))
        chain.mine()
        rig.wait_metric("keeper_actions_total", turn + 1, kind="liquidate", outcome="reverted")
    rig.publish(stream, 90_000)
    sent = wait_pooled(rig)["input"]
    assert other[2:] in sent
    assert dodger[2:] not in sent, "it is still resting, so the other has not waited for it"
    chain.rpc("evm_setAutomine", True)
    chain.mine()
    rig.wait_flat(other)
    rig.wait_books_equal_chain()


def test_batches_follow_each_other_unmined_and_one_that_a_rival_takes_costs_only_its_gas(executor):
    rig, market, chain = executor, executor.market, executor.chain
    victims = [Trader(f"0x{'c0ffee' * 6}{n:04x}", 300 + 10 * n, 20) for n in range(70)]
    add_traders(market, victims)
    rival = new_rival(market)
    market.set_price(96_500)
    chain.rpc("evm_setBlockGasLimit", hex(100_000_000))
    chain.rpc("evm_setAutomine", False)
    rig.daemon = rig.configure().start()

    def batches():
        pooled = chain.rpc("txpool_content")["pending"].get(KEEPER.address, {})
        inputs = [pooled[nonce]["input"] for nonce in sorted(pooled, key=int)]
        return [[each for each in victims if each.address[2:] in data] for data in inputs]

    rig.daemon.wait_for(lambda: sum(map(len, batches())) >= len(victims), "all accounts to be in flight")
    first, *later = batches()
    assert later
    assert first == victims[-len(first) :], "the most profitable go first"
    for victim in first:
        data = abi.LIQUIDATE(victim.address, market.exposure(victim.address), b"")
        queue(chain, rival, market.engine.address, data)
    chain.mine()
    chain.rpc("evm_setAutomine", True)
    rig.wait_flat(*(victim.address for victim in victims))
    assert [receipt.success for _, receipt in rig.transactions()] == [False, *[True] * len(later)]
    assert rig.wait_books_equal_chain() > 0
    assert rig.daemon.metric("keeper_races_total", outcome="lost") == len(first)


def test_a_block_that_overtakes_the_time_of_a_simulation_is_not_blamed_on_the_account(executor, stream):
    rig, market = executor, executor.market
    who, overtaken = market.open_position("long", 2000, 20), []

    async def overtakes_once(call, forward):
        if call.method == "eth_call" and abi.EXECUTOR_TAKE.selector.hex() in call.params[0]["data"][:10]:
            overtaken.append(call)
            if len(overtaken) == 1:
                before = {"time": hex(market.engine.call("lastOperationTimestamp") - 1)}
                call = call._replace(params=[*call.params[:2], {}, before])
        return await forward(call)

    with FaultProxy(rig.chain.url, overtakes_once) as node:
        rig.start(stream, tables={"chain": {"rpc": [node.url], "native_usd": 30, "max_head_age": "10m"}})
        rig.publish(stream, 96_900)
        rig.wait_flat(who)
        assert len(overtaken) == 2
        assert not rig.daemon.logs("holding", reason="simulation_reverted")
        assert not rig.daemon.logs("holding", reason="report_not_adopted")


@pytest.mark.parametrize("collects_tips", [True, False])
def test_on_arbitrum_we_bid_though_the_node_suggests_0_unless_tips_are_not_collected(executor, collects_tips):
    rig, market, chain = executor, executor.market, executor.chain
    who = market.open_position("long", 20_000, 20)
    market.set_price(96_900)
    chain.rpc("anvil_setChainId", 421614)
    returns_flag = f"0x60{collects_tips:02x}60005260206000f3"
    chain.rpc("anvil_setCode", "0x" + "6b".rjust(40, "0"), returns_flag)

    async def suggests_0(call, forward):
        return "0x0" if call.method == "eth_maxPriorityFeePerGas" else await forward(call)

    with FaultProxy(chain.url, suggests_0) as node:
        settings = {"id": 421614, "rpc": [node.url], "native_usd": 3000, "max_head_age": "10m"}
        rig.start(tables={"chain": settings})
        rig.wait_flat(who)
        profit = rig.wait_books_equal_chain()
    ((tx, receipt),) = rig.transactions()
    tipped = int(tx["maxPriorityFeePerGas"], 16) * receipt.gas_used * 3000 / WAD
    assert profit > 100
    assert 0.005 * profit < tipped < 0.05 * profit if collects_tips else tipped == 0


@pytest.mark.parametrize(("limit", "most"), [({"min_profit": 4}, 6.8), ({"max_daily_loss": 1}, 4.1)])
def test_when_others_tips_pass_the_ceiling_we_offer_what_we_can_afford(executor, limit, most):
    rig, market = executor, executor.market
    who = market.open_position("long", 2000, 20)
    market.set_price(96_900)

    async def crowded(call, forward):
        return hex(900 * GWEI) if call.method == "eth_maxPriorityFeePerGas" else await forward(call)

    with FaultProxy(rig.chain.url, crowded) as node:
        settings = {"rpc": [node.url], "native_usd": NATIVE_USD, "max_head_age": "10m"}
        rig.start(tables={"chain": settings}, **limit)
        rig.wait_flat(who)
        profit = rig.wait_books_equal_chain()
    ((_, receipt),) = rig.transactions()
    assert profit > 10.8
    # A bid allows for 15% more gas than simulated, and refunds return up to a fifth.
    assert most * 0.6 < receipt.gas_cost * NATIVE_USD / WAD <= most


class Races(NamedTuple):
    won: list[bool]
    earned: float  # after gas and tips
    tipped: float  # as a share of the profit


def ladder(market, count):
    """Prices that each put one more account under its margin, longs and shorts in turn."""
    rng, rungs = random.Random(13), []
    for n in range(count):
        side, move = (-1) ** n, (n // 2 + 1) * 0.0003
        leverage = 1 / (move - 0.00015 + 0.04 * (1 - side * move))
        victim = Trader("0x" + rng.randbytes(20).hex(), side * rng.uniform(4000, 12_000), leverage)
        rungs.append((round(100_000 * (1 - side * move), 2), victim))
    market.set_usual_slippage(0.001)
    market.engine.send("updateFG", b"")
    add_traders(market, [victim for _, victim in rungs])
    return rungs


def run_races(rig, stream, count, rivals_share, **settings):
    """The rival has an executor like ours and bids a share of its own simulated profit. It sees no bid."""
    market, chain = rig.market, rig.chain
    rival = chain.fund("denaria/rival").address
    contract = chain.deploy("DenariaExecutor", market.engine.address, rival, OWNER.address)
    amount = market.mint(rival, 50_000)
    chain.at("Token", market.stablecoins[0]).send("approve", contract.address, amount, sender=rival)
    contract.send("deposit", [amount], sender=rival)
    rungs, won = ladder(market, count), []
    rig.start(stream, tables={"chain": {"native_usd": NATIVE_USD, "max_head_age": "10m"}}, **settings)
    chain.rpc("evm_setAutomine", False)
    for price, victim in rungs:
        data = abi.EXECUTOR_LIQUIDATE([(victim.address, 2**100)], 0, rig.publish(stream, price))
        call = {"from": rival, "to": contract.address, "data": "0x" + data.hex()}
        profit, _, gas, *_ = abi.REHEARSE.decode(bytes.fromhex(chain.rpc("eth_call", call, "latest")[2:]))
        ours, tip = wait_pooled(rig), int(rivals_share * profit / NATIVE_USD / gas)
        if rivals_share:
            queue(chain, rival, contract.address, data, tip)
        chain.mine()
        won.append(chain.rpc("eth_getTransactionReceipt", ours["hash"])["status"] == "0x1")
        rig.settle()
        if not won[-1]:
            rig.wait_metric("keeper_winning_tip_wei", tip)

    races = rig.daemon.metric
    assert races("keeper_races_total", outcome="won") == sum(won)
    assert races("keeper_races_total", outcome="lost") == count - sum(won)
    assert (races("keeper_profit_missed_usd_total") > 2 * won.count(False)) == (not all(won))
    rig.wait_books_equal_chain()
    sent = rig.transactions()
    spent = sum(receipt.gas_cost for _, receipt in sent) * NATIVE_USD / WAD
    tips = sum(int(tx["maxPriorityFeePerGas"], 16) * receipt.gas_used for tx, receipt in sent)
    assert rig.daemon.market("btc")["ledger"]["gas_usd"] == pytest.approx(spent, abs=0.01)
    result = Races(won, rig.gain() - spent, tips * NATIVE_USD / WAD / (rig.gain() or 1))
    print(f"won {sum(won)} of {count}, {sum(won[20:])} after the first 20, for {result[1:]}")
    return result


def test_a_rival_that_outbids_us_is_outbid_from_then_on(executor, stream):
    found = run_races(executor, stream, 5, rivals_share=0.5)
    assert found.won == [False, True, True, True, True]
    assert found.earned > 0


def test_with_no_rival_little_goes_to_tips(executor, stream):
    assert 0 < run_races(executor, stream, 3, rivals_share=0).tipped <= 0.05


def test_a_bid_leaves_min_profit_whatever_a_rival_offers(executor, stream):
    rig = executor
    found = run_races(rig, stream, 4, rivals_share=0.8, min_profit=3.5)
    assert found.won == [False] * 4, "each would leave under $3.50 at that price"
    tips = [int(tx["maxPriorityFeePerGas"], 16) for tx, _ in rig.transactions()]
    assert min(tips[1:]) > 5 * tips[0], "but it offers what it can"


@pytest.mark.long
@pytest.mark.parametrize("rivals_share", [0, 0.1, 0.5])
def test_two_hundred_races(executor, stream, rivals_share):
    found = run_races(executor, stream, 200, rivals_share)
    assert sum(found.won[20:]) >= 0.8 * 180
    assert found.earned > 0
    assert rivals_share or found.tipped <= 0.05


@pytest.mark.long
def test_two_hundred_races_with_no_bid_earn_nothing_even_against_the_lower_rival(executor, stream):
    assert run_races(executor, stream, 200, rivals_share=0.1, max_bid=0).earned < 0


def test_the_share_returns_to_its_opening_once_a_rival_has_gone_and_never_chases_one_past_max_bid():
    share = Share(most=0.9)
    opening = share.value
    share.outbid(0.95)
    assert share.value == opening
    share.outbid(0.85)
    assert share.value == 0.9
    for _ in range(25):
        share.won()
    assert share.value == opening
