"""Entries that have no transaction of ours: booked once, kept over a restart, taken back after a reorg."""

import asyncio
import gzip
import sqlite3
from contextlib import AsyncExitStack, closing
from types import SimpleNamespace

from keeper.actions import Entry, Kind
from keeper.config.settings import StoreSettings
from keeper.store import schema
from keeper.store.adjustments import Adjustments
from keeper.store.adoption import adopt, create, stored_version
from keeper.store.checkpoints import Checkpoints
from keeper.store.database import Access, open_database
from keeper.store.journal import Journal
from keeper.store.lease import Lease
from keeper.store.ledger import DAY, Sum
from keeper.store.records import Totals
from tests.compatibility.release import RECORDED
from tests.store.test_store import HUGE, open_journal, postgres, shared_url, url  # noqa: F401 (fixtures)
from tests.support.records import inclusion, transaction

LOSS = Entry(Kind.UNEXPLAINED_LOSS, amount=HUGE, profit=-70, deposited=5, summary="lost")


class Blocks:
    """A chain whose blocks past `fork` have been replaced."""

    def __init__(self, height=20, fork=10**9):
        self.height, self.fork, self.asked = height, fork, 0

    def at(self, number, time=1000):
        return SimpleNamespace(number=number, hash=f"{number} {number > self.fork}", timestamp=time)

    @property
    def head(self):
        return self.at(self.height)

    async def ancestor(self, _, number):
        self.asked += 1
        return self.at(number).hash


async def test_a_loss_is_booked_once_counts_toward_the_limit_and_survives_a_restart(url):  # noqa: F811
    chain = Blocks()
    async with AsyncExitStack() as stack:
        journal, *_ = await open_journal(stack, url)
        books = Adjustments(journal, chain)
        assert await books.book("eth", chain.at(4, time=1000 - DAY), [LOSS])
        assert await books.settle("eth")
        racing = [books.book("eth", chain.at(number), [LOSS]) for number in (5, 6)]
        assert await asyncio.gather(*racing) == [True, False]
        await journal.record(tx := transaction(0))
        await journal.record_inclusion(tx, inclusion(tx, profit=20))
        assert journal.ledger.totals("eth") == Totals(10, -120, 3)
    async with AsyncExitStack() as stack:
        journal, *_ = await open_journal(stack, url)
        books, ledger = Adjustments(journal, chain), journal.ledger
        assert await books.settle("eth")
        asked = chain.asked
        assert await books.settle("eth") and chain.asked == asked
        assert not await books.book("eth", chain.at(5), [LOSS])
        assert ledger.totals("eth") == Totals(10, -120, 3)
        assert ledger.profit_last_day("eth") == -70 + 20 - 3
        assert ledger.adjusted("eth", LOSS.kind) == Sum(2, 2 * HUGE, 10, -140)


async def test_a_reorg_takes_back_the_entries_and_their_checkpoint_also_during_a_restart(url):  # noqa: F811
    chain = Blocks()
    async with AsyncExitStack() as stack:
        journal, database, lease = await open_journal(stack, url)
        books, ledger = Adjustments(journal, chain), journal.ledger
        for number in (5, 6, 7, 8):
            assert await books.book(
                "eth", chain.at(number), [LOSS], {"seen": b"%d" % number, f"{number}": b""}
            )
            assert await books.settle("eth")
        chain.fork, chain.height = 7, 7
        ledger.doubt(7)
        assert not await books.settle("eth") and not await books.book("eth", chain.at(9), [LOSS])
        chain.height = 9
        assert await books.settle("eth") and ledger.profit_last_day("eth") == -210
    chain.fork = 5
    async with AsyncExitStack() as stack:
        journal, database, lease = await open_journal(stack, url)
        assert await Adjustments(journal, chain).settle("eth")
        assert (journal.ledger.totals("eth"), journal.ledger.profit_last_day("eth")) == (Totals(5, -70), -70)
        assert await Checkpoints(database, lease).load("eth") == {"seen": b"5", "5": b""}


async def test_a_standby_books_nothing_and_learns_what_the_leader_did(shared_url):  # noqa: F811
    async with AsyncExitStack() as stack:
        (leader, *_), (standby, *_) = [await open_journal(stack, shared_url) for _ in range(2)]
        assert not await Adjustments(standby, Blocks()).book("eth", Blocks().at(5), [LOSS])
        assert await Adjustments(leader, Blocks()).book("eth", Blocks().at(5), [LOSS])
        await standby.sync()
        assert standby.ledger.totals("eth").profit == -70


async def test_the_releases_store_is_read_as_it_is_and_migrated_whole(tmp_path):
    path = tmp_path / "keeper.db"
    path.write_bytes(released := gzip.decompress((RECORDED / "store.sqlite.gz").read_bytes()))

    def contents():
        with closing(sqlite3.connect(path)) as store:
            tables = dict.fromkeys(("facts", "transactions", "attempts", "checkpoints"), "*")
            tables["totals"] = "market, deposited, profit, gas"
            return {at: store.execute(f"SELECT {tables[at]} FROM keeper_{at}").fetchall() for at in tables}

    before = contents()
    facts, seen = dict(before["facts"]), []
    for access in (Access.READ, Access.OWN):
        assert path.read_bytes() == released
        async with open_database(StoreSettings(url=f"sqlite:///{path}").url, access) as database:
            assert await adopt(
                database, int(facts["chain"]), facts["address"], {}, claim=access is Access.OWN
            )
            journal = Journal(database, Lease(database, 600, contend=access is Access.OWN), lambda: 0)
            await journal.sync()
            version = await database.run(lambda connection: stored_version(connection, False))
            seen.append((version, journal.ledger.totals("btc"), len(journal.ledger.transactions)))
    assert [each[0] for each in seen] == ["0001", schema.VERSION]
    assert seen[0][1:] == seen[1][1:] and seen[0][1].profit and contents() == before


async def test_a_store_that_was_only_created_can_be_claimed_by_any_keeper(url):  # noqa: F811
    for _ in range(2):
        async with open_database(StoreSettings(url=url).url, Access.CONTROL) as database:
            await create(database)
    async with AsyncExitStack() as stack:
        assert (await open_journal(stack, url))[0].leading
