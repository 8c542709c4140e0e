"""`keeper inspect` on a market."""

from pytest import approx

from keeper.denaria.model.state import WAD
from tests.support.node_rules import capping_logs
from tests.support.proxy import FaultProxy


def test_inspect_sums_the_past_liquidations_and_ranks_the_liquidators(market, keeper):
    chain = market.chain
    keeper.configure(chain, denaria=[market.settings()])
    assert "no liquidation was found" in keeper.command("inspect").stdout

    small, large = (chain.fund(f"liquidator/{n}").address for n in range(2))
    for who in (small, large):
        market.deposit(who, 10_000)
    accounts = [market.open_position(f"sunk/{size}", size, 20) for size in (1000, 2000, 8000)]
    market.set_price(price := market.price_for_ratio(accounts[0], 15_000))
    values, discounts, blocks = [], [], []
    for account, who in zip(accounts, (small, small, large), strict=True):
        values.append(market.exposure(account) / WAD * price)
        discounts.append(values[-1] * 0.0075 * (2 - market.margin_ratio(account) / 20_000))
        market.liquidate(account, who)
        blocks.append(chain.head().number)
    chain.warp(2 * 86400)

    with FaultProxy(chain.url, capping_logs(5, "block range is too wide", -32600)) as proxy:
        keeper.env["RPC_URL"] = proxy.url
        keeper.path.rename(keeper.folder / "aside.toml")
        shown = keeper.json("inspect", market.engine.address, config=False)
    assert (shown["liquidations"], shown["liquidators"], shown["unread"]) == (3, 2, [])
    assert (shown["value"], shown["discounts"]) == approx((sum(values), sum(discounts)), rel=1e-3)
    assert shown["discounts_a_day"] == approx(sum(discounts) / 2, rel=0.01)
    assert [(row["liquidator"], row["liquidations"]) for row in shown["leaders"]] == [(large, 1), (small, 2)]
    assert shown["leaders"][0]["share"] == approx(discounts[2] / sum(discounts), rel=1e-3)
    assert [row["account"] for row in shown["latest"]] == accounts[::-1]

    keeper.configure(chain, denaria=[market.settings()])
    text = keeper.command("inspect", "btc", "--from-block", str(blocks[2])).stdout
    assert all(words in text for words in (large, "100.0%", accounts[2]))
    assert small not in text
    assert "does not apply" in keeper.command("inspect", "btc", "--hedge", "5", expect=2).stderr
    assert "newest block" in keeper.command("inspect", "btc", "--from-block", "99999", expect=2).stderr
