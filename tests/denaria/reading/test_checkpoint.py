"""The book's checkpoint: what a save costs in writes, and what a failed, damaged or older one leaves."""

import gzip
import json
import random
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from keeper.denaria.model.state import Account
from keeper.denaria.reading.book import Book
from keeper.denaria.reading.checkpoint import Checkpoint, CheckpointStore, Proof
from keeper.denaria.reading.recent_changes import Block, RecentChanges
from keeper.store.database import StoreError
from tests.compatibility import release
from tests.denaria.markets import account_at, address, even_market

ENGINE = address(1)
MARKET = even_market()


class Shelf:
    """Stands for the store's table, and counts writes."""

    def __init__(self, values=()):
        self.values, self.writes, self.bytes, self.room = dict(values), 0, 0, 10**6
        self.meanwhile = lambda: None

    async def keys(self, market):
        return set(self.values)

    async def load(self, market, keys):
        self.meanwhile()
        return {key: self.values[key] for key in keys if key in self.values}

    async def save(self, market, values):
        self.writes += bool(values)
        if self.writes > self.room:
            raise StoreError("the disk is full")
        self.bytes += sum(len(value or b"") for value in values.values())
        self.values = {key: value for key, value in (self.values | values).items() if value is not None}
        self.meanwhile()
        return True

    def size(self):
        return sum(map(len, self.values.values()))


def opened(shelf, engine=ENGINE):
    return CheckpointStore(shelf, "btc", engine, from_block=0)


async def save(store, book, number):
    block = Block(number, f"0x{number:064x}")
    await store.save(book, lambda: Checkpoint(book, RecentChanges(block), block, Proof()))


def change(book, numbers, dollars=-7):
    book.update({address(n): account_at(MARKET, dollars - n, 90_000) for n in numbers})


def contents(book):
    return {who: book.get(who) for who in book.addresses()}


async def stored(shelf):
    return contents((await opened(shelf).load()).book)


@pytest.fixture
async def saved():
    shelf, book = Shelf(), Book()
    change(book, range(5000), dollars=9000)
    await save(store := opened(shelf), book, 1)
    return shelf, store, book


@pytest.mark.parametrize("restarted", [False, True])
async def test_a_save_writes_only_the_accounts_that_changed(saved, restarted):
    shelf, store, book = saved
    if restarted:
        book = (await (store := opened(shelf)).load()).book
    whole, shelf.bytes = shelf.size(), 0
    change(book, range(0, 5000, 100))  # from all over the book
    book.update({address(1): Account(), address(4999): Account()})
    await save(store, book, 2)
    assert shelf.bytes < whole / 50
    assert await stored(shelf) == contents(book)


async def test_outdated_records_do_not_pile_up_and_other_keys_are_left_alone(saved):
    shelf, store, book = saved
    whole, shelf.values["exited"] = shelf.size(), b"yes"
    for block in range(2, 9):
        change(book, range(3000), dollars=-block)
        await save(store, book, block)
        assert shelf.size() < 3 * whole
    assert await stored(shelf) == contents(book)
    assert shelf.values["exited"] == b"yes"


async def test_a_book_that_changes_while_it_is_saved_is_stored_as_it_was_at_the_last_write(saved):
    (shelf, _, book), rng, states = saved, random.Random(1), []

    def meanwhile():
        states.append(contents(book))
        change(book, rng.sample(range(6000), 300), dollars=-len(states))
        book.update({address(n): Account() for n in rng.sample(range(6000), 300)})

    shelf.meanwhile = meanwhile
    await save(opened(shelf), book, 2)
    shelf.meanwhile = lambda: None
    assert await stored(shelf) == states[-1]


@pytest.mark.parametrize("writes", range(3))
async def test_a_save_that_is_cut_short_leaves_the_last_checkpoint_whole_and_loses_no_change(saved, writes):
    shelf, store, book = saved
    before, shelf.room = contents(book), shelf.writes + writes
    change(book, range(3000))
    with pytest.raises(StoreError):
        await save(store, book, 2)
    assert await stored(shelf) == before
    shelf.room = 10**6
    await save(store, book, 3)
    assert await stored(shelf) == contents(book)


async def test_a_keeper_that_leads_again_does_not_build_on_the_other_ones_pages(saved):
    shelf, store, book = saved
    change(other := Book(), range(4000, 100, -1))
    await save(opened(shelf), other, 2)
    change(book, [10])
    await save(store, book, 3)
    assert await stored(shelf) == contents(book)


async def test_a_damaged_checkpoint_is_set_aside_and_the_next_save_mends_it(saved):
    shelf, _, book = saved
    for key in list(shelf.values):
        shelf.values[key] = shelf.values[key][:-1] + b"?"
        store = opened(shelf)
        assert await store.load() is None
        await save(store, book, 1)
        assert len(await stored(shelf)) == 5000


async def test_a_checkpoint_of_another_engine_is_not_used(saved):
    assert await opened(saved[0], engine=address(2)).load() is None


async def test_the_releases_checkpoint_opens_and_is_saved_in_todays_form(tmp_path):
    path = tmp_path / "store"
    path.write_bytes(
        gzip.decompress((Path(release.__file__).parent / "recorded/store.sqlite.gz").read_bytes())
    )
    with closing(sqlite3.connect(path)) as database:
        shelf = Shelf(
            database.execute("SELECT key, value FROM keeper_checkpoints WHERE market = ?", [release.MARKET])
        )
    of, facts = json.loads(shelf.values["manifest"])["of"], release.recorded("facts")
    assert of["version"] == 1

    store = CheckpointStore(shelf, "btc", of["engine"], of["from_block"])
    book = (await store.load()).book
    assert len(book) == pytest.approx(facts["accounts"], abs=1)  # one liquidation was in flight
    assert book.lps and all(account.is_open for account in contents(book).values())
    await save(store, book, 1)
    again = await CheckpointStore(shelf, "btc", of["engine"], of["from_block"]).load()
    assert contents(again.book) == contents(book)
