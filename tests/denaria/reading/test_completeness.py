"""A node leaves logs out, and the real daemon finds out and mends its book."""

import pytest

from tests.support.proxy import FaultProxy, Refusal


class Losing:
    """Leaves out the logs of some blocks: of all that are mined while `is_losing`."""

    def __init__(self, only_by_hash=False, refuses=()):
        self.is_losing, self.lost = False, set()
        self._only_by_hash, self._refuses = only_by_hash, refuses

    async def __call__(self, call, forward):
        if call.method in self._refuses:
            raise Refusal("the method does not exist", code=-32601)
        found = await forward(call)
        if call.method != "eth_getLogs":
            return found
        if self.is_losing:
            self.lost |= {log["blockHash"] for log in found}
        elif self._only_by_hash and "blockHash" not in call.params[0]:
            return found
        return [log for log in found if log["blockHash"] not in self.lost]


def start(rig, *urls, **settings):
    chain = {"rpc": list(urls), "native_usd": 30, "max_head_age": "10m"}
    return rig.start(tables={"chain": chain}, sweep_interval="1h", **settings)


def unseen(rig, rule, deed):
    rule.is_losing = True
    done = deed()
    rig.settle()
    rule.is_losing = False
    assert rule.lost
    return done


def repairs(rig, source):
    return rig.daemon.metric("keeper_book_repairs_total", source=source)


def ledger(rig):
    rows = rig.keeper.json("history")["transactions"]
    return [(row["tx"], row["outcome"], row["profit_usd"], row["gas_usd"]) for row in rows]


def sink(rig, victim):
    """Within the minute that `wait_flat` allows."""
    rig.market.set_price(rig.market.price_for_ratio(victim, 15_000))
    rig.wait_flat(victim)


def test_an_account_whose_logs_by_block_hash_were_empty_is_found_and_liquidated(plain):
    rig, rule = plain, Losing(only_by_hash=True)
    with FaultProxy(rig.chain.url, rule) as node:
        start(rig, node.url)
        sink(rig, unseen(rig, rule, lambda: rig.market.open_position("victim", 10_000, 10)))
        assert rig.daemon.metric("keeper_account_drift_total") >= 1
        assert repairs(rig, "second_read") + repairs(rig, "receipts") >= 1
        rig.wait_metric("keeper_book_gap_usd", pytest.approx(0, abs=0.01))


@pytest.mark.parametrize("refuses", [(), pytest.param(["eth_getBlockReceipts"], marks=pytest.mark.long)])
def test_logs_that_the_only_node_never_gives_are_found_in_receipts_also_after_a_restart(plain, refuses):
    rig, rule = plain, Losing(refuses=refuses)
    with FaultProxy(rig.chain.url, rule) as node:
        start(rig, node.url).stop()
        victim, rule.is_losing = rig.market.open_position("victim", 10_000, 10), True
        start(rig, node.url)
        rule.is_losing = False
        sink(rig, victim)
        assert (repairs(rig, "second_read"), repairs(rig, "receipts")) == (0, 1)


@pytest.mark.long
def test_a_gap_in_old_history_is_filled_from_the_other_endpoint(plain):
    rig, rule = plain, Losing()
    victim = rig.market.open_position("victim", 10_000, 10)
    rule.lost.add(rig.chain.head().hash)
    rig.chain.mine(2100)
    with FaultProxy(rig.chain.url, rule) as node:
        start(rig, node.url, rig.chain.url)
        sink(rig, victim)
        assert repairs(rig, "history") == 1


@pytest.mark.long
def test_a_lost_withdrawal_which_leaves_no_gap_is_found_by_the_second_read(plain):
    rig, rule = plain, Losing()
    victim = rig.market.open_position("victim", 10_000, 2)
    with FaultProxy(rig.chain.url, rule) as node:
        start(rig, node.url, rig.chain.url)
        unseen(rig, rule, lambda: rig.market.withdraw(victim, 4000))
        sink(rig, victim)
        assert repairs(rig, "second_read") == 1


def test_a_late_from_block_is_reported_as_a_gap(plain):
    plain.market.open_position("early", 10_000, 2)
    plain.chain.mine(2)
    daemon = plain.start(from_block=plain.chain.head().number)
    daemon.wait_for(lambda: daemon.logs("the book does not add up"), "the warning")
    # The LP, which is older still, owes the pool's $1M of asset, of which the trader holds the rest.
    assert daemon.metric("keeper_book_gap_usd") == pytest.approx(990_000, rel=0.001)


def test_resync_finds_what_no_check_has_and_keeps_the_ledger(plain):
    rig, rule, market = plain, Losing(), plain.market
    assert "has no account book" in rig.configure().command("resync", expect=2).stderr

    first = market.open_position("first", 10_000, 20)
    hidden = market.open_position("long", 5000, 5)
    rule.lost.add(rig.chain.head().hash)
    market.open_position("short", -market.exposure(hidden) / 10**13, 2)  # so the two leave no gap
    rule.lost.add(rig.chain.head().hash)
    with FaultProxy(rig.chain.url, rule) as node:
        daemon = start(rig, node.url)
        sink(rig, first)
        known, history = daemon.market("btc")["accounts"], ledger(rig)
        rule.lost.clear()
        assert "only of btc" in rig.keeper.command("resync", "eth", expect=2).stderr

        rig.keeper.command("resync")
        daemon.wait_for(lambda: daemon.logs("resync finished"), "the resync")
        assert daemon.logs("resync finished")[0]["accounts"] == known + 2
        assert repairs(rig, "history") == 2
        daemon.stop()
        assert not start(rig, node.url).logs("checkpoint set aside"), "an order is carried out once"
        rig.daemon.stop()

        rig.keeper.command("resync", "btc")
        assert start(rig, node.url).logs("checkpoint set aside")
        assert rig.daemon.market("btc")["accounts"] == known + 2
        assert len(history) == 2 and ledger(rig) == history


def test_a_resync_on_a_node_that_has_pruned_its_logs_says_so_and_keeps_the_book(plain):
    rig, victim = plain, plain.market.open_position("victim", 10_000, 10)
    rig.chain.mine(600)
    rig.start().stop()
    oldest = rig.chain.head().number

    async def pruned(call, forward):
        if call.method == "eth_getLogs" and int(call.params[0].get("fromBlock", hex(oldest)), 16) < oldest:
            raise Refusal("pruned history unavailable", code=4444)
        return await forward(call)

    rig.keeper.command("resync")
    with FaultProxy(rig.chain.url, pruned) as node:
        daemon = start(rig, node.url)
        daemon.wait_for(lambda: daemon.logs("resync could not read history"), "the error")
        sink(rig, victim)
