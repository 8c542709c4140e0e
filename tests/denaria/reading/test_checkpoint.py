"""The book's checkpoint: what a save costs in writes, and what a failed or damaged one leaves."""

import pytest

from keeper.denaria.reading.book import Book
from keeper.denaria.reading.checkpoint import Checkpoint, CheckpointStore
from keeper.denaria.reading.recent_changes import Block, RecentChanges
from keeper.store.database import StoreError
from tests.denaria.markets import account_at, address, even_market

ENGINE = address(1)


class Shelf:
    """Stands for the store's table, and counts writes."""

    def __init__(self):
        self.values, self.written, self.room = {}, 0, 10**6

    async def load(self, market):
        return dict(self.values)

    async def save(self, market, values):
        self.written += sum(value is not None for value in values.values())
        if self.written > self.room:
            raise StoreError("the disk is full")
        self.values = {key: value for key, value in (self.values | values).items() if value is not None}
        return True


def opened(shelf, engine=ENGINE):
    return CheckpointStore(shelf, "btc", engine, from_block=0)


def at_block(number, book):
    block = Block(number, f"0x{number:064x}")
    return Checkpoint(book, RecentChanges(block), block)


def change(book, *numbers):
    book.update({address(n): account_at(even_market(), -7 - n, 90_000) for n in numbers})


@pytest.fixture
async def saved():
    shelf, book = Shelf(), Book()
    book.update({address(n): account_at(even_market(), 100 + n, 90_000) for n in range(5000)})
    store = opened(shelf)
    await store.save(at_block(1, book))
    return shelf, store, book


async def test_only_changed_pages_are_written_and_old_ones_are_removed(saved):
    shelf, store, book = saved
    kept, shelf.written = len(shelf.values), 0
    change(book, 10, 11)
    await store.save(at_block(2, book))
    assert (shelf.written, len(shelf.values)) == (3, kept)  # one page, the recent and the manifest
    assert (await opened(shelf).load()).book.rows.tobytes() == book.rows.tobytes()


@pytest.mark.parametrize("writes", range(4))
async def test_a_save_that_is_cut_short_leaves_the_last_checkpoint_whole(saved, writes):
    shelf, store, book = saved
    before, shelf.room = book.rows.tobytes(), shelf.written + writes
    change(book, 10, 4000)
    with pytest.raises(StoreError):
        await store.save(at_block(2, book))
    found = await opened(shelf).load()
    assert (found.block.number, found.book.rows.tobytes()) == (1, before)


async def test_a_damaged_checkpoint_is_set_aside_and_the_next_save_mends_it(saved):
    shelf, _, book = saved
    for key in list(shelf.values):
        shelf.values[key] = shelf.values[key][:-1] + b"?"
        store = opened(shelf)
        assert await store.load() is None
        await store.save(at_block(1, book))
        assert len((await opened(shelf).load()).book) == 5000


async def test_a_checkpoint_of_another_engine_is_not_used(saved):
    assert await opened(saved[0], engine=address(2)).load() is None
