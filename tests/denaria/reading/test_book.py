"""The book's screen against a full exact scan."""

import random
from itertools import product

import pytest

from keeper.assembly import connect
from keeper.config.loader import load_settings
from keeper.denaria.model import margin, settlement
from keeper.denaria.model.state import PPM, PRICE_UNIT, WAD, Account, Liquidity, Order
from keeper.denaria.reading import screen
from keeper.denaria.reading.account_reader import AccountReader
from keeper.denaria.reading.book import Book
from keeper.denaria.reading.deployment import discover
from keeper.denaria.reading.snapshot import SnapshotReader
from tests.denaria.markets import account_at, address, even_market


def random_market(rng, price):
    market = even_market(side=rng.choice([10**4, 10**6, 10**8]), price=price)
    return market._replace(
        terms=market.terms._replace(mmr=rng.choice([40_000, 50_001, 2_000])),
        price=int(price * PRICE_UNIT * rng.uniform(0.7, 1.3)),
        exposure=int(market.pool_asset * rng.uniform(-0.5, 0.5)),
        funding_index=int(price * WAD * rng.uniform(-0.2, 0.2)),
        time=market.time + rng.choice([0, 1, 86_400, 365 * 86_400]),
    )


def random_account(rng, market):
    """From dust to whales. Most sit within a wei of a tier's edge or of their order's threshold."""
    asset = rng.choice([-1, 1]) * rng.choice([0, *[int(10 ** rng.uniform(0, 20))] * 30])
    index = int(market.price * 10**10 * rng.uniform(-0.2, 0.2))
    value = market.value(abs(asset))
    account = Account(value // 5 + rng.randrange(WAD), 0, asset, index)
    mmr = market.terms.mmr
    ratio = rng.choice([mmr + 1, mmr + 1, mmr // 2 + 1, 0, rng.randrange(-PPM // 10, PPM // 2)])
    wanted = -(-value * ratio // PPM) + rng.choice([-1, 0, 1])
    account = account._replace(stable=wanted - margin.equity(market, account, margin.funding_index(market)))
    if rng.random() < 0.3:
        account = account._replace(liquidity=Liquidity(value, abs(asset), 0, epoch=1))
    if rng.random() < 0.5 and abs(asset) < market.pool_asset:
        account = account._replace(stable=account.stable + rng.choice([0, value // 2]))
        edge = max(1, abs(settlement.curve_pnl(market, account)) + rng.choice([-1, 0, 1]))
        account = account._replace(order=rng.choice([Order(edge, 0), Order(0, edge), Order(edge, edge)]))
    return account


def assert_same_as_a_full_scan(book, accounts, market):
    """Returns every position's ratio, and the accounts whose orders are due."""
    ratios = {who: margin.margin_ratio(market, held) for who, held in accounts.items() if held.asset}
    found = [(who, ratio) for who, _, ratio in book.liquidatable(market)]
    assert sorted(found) == sorted(item for item in ratios.items() if item[1] <= market.terms.mmr)
    due = [who for who, held in accounts.items() if held.is_open and settlement.is_triggered(market, held)]
    assert sorted(who for who, _ in book.triggered(market)) == sorted(due)
    return ratios, set(due)


def assert_same_around(book, accounts, market):
    """At the market, a tick of price to either side, and as funding drifts. Returns the cases met."""
    mmr, met = market.terms.mmr, set()
    ratios, due = assert_same_as_a_full_scan(book, accounts, market)
    edges = {mmr + 1: "just safe", mmr: "at the MMR", mmr // 2 + 1: "just in the half tier", mmr // 2: "full"}
    for who, ratio in ratios.items():
        if ratio in edges:
            met.add((edges[ratio], "LP" if accounts[who].liquidity else "trader", accounts[who].asset > 0))
    moves = [("price", market._replace(price=market.price + tick)) for tick in (-1, 1)]
    moves += [("funding", market._replace(time=market.time + seconds)) for seconds in (1, 30 * 86_400)]
    for cause, moved in moves:
        moved_ratios, moved_due = assert_same_as_a_full_scan(book, accounts, moved)
        if any(ratios[who] > mmr >= ratio for who, ratio in moved_ratios.items()):
            met.add(("sunk by", cause))
        if moved_due - due:
            met.add(("order made due by", cause))
    return met


@pytest.mark.parametrize("seed", range(10))
def test_the_screen_finds_exactly_what_a_full_scan_finds_as_accounts_come_and_go(seed):
    rng, book, accounts, met = random.Random(seed), Book(), {}, set()
    price = rng.choice([1, 150, 100_000])
    for changes in (1000, 40, 400, 40):  # the few stay outside the sorted order; the many are sorted in
        market = random_market(rng, price)
        changed = {address(rng.randrange(1200)): random_account(rng, market) for _ in range(changes)}
        changed |= {address(rng.randrange(1200)): Account() for _ in range(changes // 10)}
        book.update(changed)
        accounts |= changed
        met |= assert_same_around(book, accounts, market)
    # Both sides of both tiers' edges, for traders and LPs, long and short; and two outcomes of two causes.
    assert len(met) == 4 * 2 * 2 + 2 * 2, sorted(met)


async def test_the_book_of_a_real_market_agrees_with_its_engine_at_every_accounts_thresholds(fork, keeper):
    stage, chain = fork.denaria, fork.chain
    stage.open_position("whale", 150_000, leverage=3)  # so that funding runs, and LPs have a position
    chain.warp(3 * 86_400)
    stage.set_price(100_000)
    stage.open_position("latecomer", -20_000, leverage=10)
    chain.warp(86_400)  # and this day's funding is not settled
    settings = load_settings(keeper.configure(chain, denaria=[stage.settings()]).path)
    everyone, book = stage.lps + stage.traders, Book()
    async with connect(settings) as node:
        deployment = await discover(settings.denaria[0], node, node.head)
        reader = SnapshotReader(deployment, chain.admin)
        market = reader.decode(node.head, await node.read(reader.calls)).market
        book.update(await AccountReader(node, deployment).read(everyone, (), market.funding_index, node.head))

    mmr, sunk = market.terms.mmr, set()
    for who, edge in product(everyone[1:9], (mmr, mmr // 2)):
        threshold = round(stage.price_for_ratio(who, edge) * PRICE_UNIT)
        for price in (threshold + cents * PRICE_UNIT // 100 for cents in (-2, 0, 2)):
            ratios = stage.batcher.call("batchCalcMR", everyone, price, stage.engine.address)
            found = {each: ratio for each, _, ratio in book.liquidatable(market._replace(price=price))}
            assert found == {
                each: ratio for each, ratio in zip(everyone, ratios, strict=True) if ratio <= mmr
            }
            sunk |= found.keys()
    assert sunk & set(stage.lps)
    assert sunk & set(stage.traders)


def test_only_accounts_near_their_threshold_get_an_exact_look(monkeypatch):
    market, book, looked_at = even_market(), Book(), []
    book.update({address(n): account_at(market, 1000 * (-1) ** n, 39_990 + n) for n in range(5000)})
    exact = margin.margin_ratio
    monkeypatch.setattr(margin, "margin_ratio", lambda *args: looked_at.append(args) or exact(*args))
    assert len(list(book.liquidatable(market))) == 11
    assert len(looked_at) <= 13


def test_a_book_rebuilt_from_its_records_is_the_same_book():
    rng, market, book = random.Random(1), even_market(), Book()
    accounts = {address(n): random_account(rng, market)._replace(liquidity=None) for n in range(2000)}
    book.update(accounts)
    accounts |= (closed := {address(n): Account() for n in range(1999, 0, -7)})
    book.update(closed)
    rebuilt = Book(room=2000)
    rebuilt.restore(book.take_records(book.unsaved()))
    rebuilt.reopen(lps=[])
    accounts |= (opened := {address(n): account_at(market, 500, 30_000) for n in range(2000, 2400)})
    rebuilt.update(opened)
    assert {who: rebuilt.get(who) for who in rebuilt.addresses()} == {
        who: held for who, held in accounts.items() if held.is_open
    }
    assert rebuilt.asset_outside_pool == sum(held.asset for held in accounts.values())
    assert_same_as_a_full_scan(rebuilt, accounts, market)


def test_with_much_of_the_book_under_they_all_come_and_the_largest_first():
    rng, market, book = random.Random(1), even_market(), Book()
    sizes = {address(n): rng.choice([-1, 1]) * rng.uniform(50, 5000) for n in range(12_000)}
    book.update({who: account_at(market, dollars, 30_000) for who, dollars in sizes.items()})
    book.update({address(7): account_at(market, 9000, 30_000), address(8): Account()})
    del sizes[address(8)]
    sizes[address(7)] = 9000
    found = [who for who, _, _ in book.liquidatable(market)]
    assert found == sorted(sizes, key=lambda who: -abs(sizes[who]))


def test_an_order_with_the_largest_threshold_is_stored_and_never_due():
    market, book = even_market(), Book()
    book.update({address(1): account_at(market, 1000, 50_000)._replace(order=Order(2**256 - 1, 2**256 - 1))})
    assert len(book) == 1
    assert not list(book.triggered(market))


@pytest.mark.parametrize("side", [1, -1])
def test_the_nearest_accounts_are_found_past_dust_and_past_those_that_have_gone(side):
    market, book, rng = even_market(), Book(), random.Random(side)
    sizes = [side * rng.choice([1, 1, 1, 5000]) for _ in range(600)]
    accounts = {address(n): account_at(market, size, 41_000 + 500 * n) for n, size in enumerate(sizes)}
    book.update(accounts)
    trigger = screen.LONG_MARGIN if side > 0 else screen.SHORT_MARGIN
    for who in list(accounts):
        large = [each for each in accounts.values() if abs(each.asset) > WAD // 100]
        assert book.nearest(trigger, 2, least_size=0.01) == large[:2]
        version, _ = book.version, accounts.pop(who)
        book.update({who: Account()})
        assert book.version > version
