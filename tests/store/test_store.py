"""The journal on real SQLite and real PostgreSQL."""

import asyncio
import random
import sqlite3
from contextlib import AsyncExitStack, closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from keeper.actions import Spend
from keeper.config.settings import StoreSettings
from keeper.errors import ConfigError
from keeper.store import schema
from keeper.store.adoption import adopt
from keeper.store.checkpoints import Checkpoints
from keeper.store.database import Access, StoreError, open_database
from keeper.store.journal import Journal
from keeper.store.lease import Lease, NotLeader
from keeper.store.ledger import DAY, KEPT_FINAL, Ledger
from keeper.store.records import Totals
from tests.support.postgres import postgres  # noqa: F401 (a fixture)
from tests.support.records import inclusion, transaction

US, MARKETS = "0x" + "aa" * 20, {"eth": "0x" + "11" * 20}
HUGE = 2**200 + 1


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/keeper.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def shared_url(request):
    return request.getfixturevalue("postgres").new_database()


async def open_journal(stack, url, markets=MARKETS):
    database = await stack.enter_async_context(open_database(StoreSettings(url=url).url, Access.OWN))
    await adopt(database, 1, US, markets, claim=True)
    lease = Lease(database, 600, contend=True)
    journal = Journal(database, lease, lambda: 1000)
    stack.push_async_callback(journal.close)
    await journal.sync()
    return journal, database, lease


async def expire_lease(database):
    await database.run(lambda connection: connection.execute(schema.lease.update().values(expires_at=0)))


async def test_the_migrations_build_the_tables_that_the_code_expects(url):
    def differences(connection):
        context = MigrationContext.configure(connection, opts={"version_table": schema.VERSION_TABLE})
        return context.get_current_revision(), compare_metadata(context, schema.metadata)

    async with AsyncExitStack() as stack:
        _, database, _ = await open_journal(stack, url)
        assert await database.run(differences, None) == (schema.VERSION, [])


async def test_a_restart_finds_every_field_and_sum_as_it_was_and_a_reorg_takes_a_sum_back(url):
    kept = transaction(5, amount=HUGE, worth=HUGE, spend=Spend(US, HUGE, HUGE), details={"credit": 0.25})
    orphan, filler = transaction(6), transaction(4)
    async with AsyncExitStack() as stack:
        journal, *_ = await open_journal(stack, url)
        for tx in (kept, orphan, filler):
            await journal.record(tx)
        assert list(journal.ledger.transactions) == [4, 5, 6]
        await journal.record_attempt(kept, transaction(99).attempts[0])
        await journal.record_inclusion(
            kept, inclusion(kept, deposited=HUGE, profit=-HUGE, tallies={"a": HUGE})
        )
        await journal.record_final([kept])
        await journal.record_inclusion(
            orphan, inclusion(orphan, deposited=50, profit=9, tallies={"a": 1, "b": 2})
        )
        await journal.record_inclusion(orphan, None)
    async with AsyncExitStack() as stack:
        ledger = (await open_journal(stack, url))[0].ledger
        assert list(ledger.transactions.values()) == [filler, kept, orphan]
        assert ledger.totals("eth") == Totals(HUGE, -HUGE, 3, {"a": HUGE})
        assert (ledger.profit_last_day("eth"), ledger.next_nonce) == (-HUGE - 3, 7)


@pytest.mark.parametrize(
    ("markets", "words"), [({"eth": US}, "another name"), ({"renamed": MARKETS["eth"]}, "keep that name")]
)
async def test_a_market_cannot_take_over_or_shed_a_ledger(tmp_path, markets, words):
    async with AsyncExitStack() as stack:
        _, database, _ = await open_journal(stack, f"sqlite:///{tmp_path}/keeper.db")
        with pytest.raises(ConfigError, match=words):
            await adopt(database, 1, US, markets, claim=True)


async def test_a_file_that_is_not_ours_is_refused_and_untouched(tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE notes (text)")
    (tmp_path / "text.db").write_text("not a database at all" * 20)
    for name, words in (("other.db", "another program's"), ("text.db", "not a database")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises((ConfigError, StoreError), match=words):
            async with AsyncExitStack() as stack:
                await open_journal(stack, f"sqlite:///{tmp_path / name}")
        assert (tmp_path / name).read_bytes() == before


async def test_a_deposed_leader_that_does_not_know_it_yet_can_write_nothing(shared_url):
    async with AsyncExitStack() as stack:
        old, database, old_lease = await open_journal(stack, shared_url)
        new, *_ = await open_journal(stack, shared_url)
        await old.record(pending := transaction(0))
        assert old.leading and not new.leading
        await expire_lease(database)
        await new.sync()
        assert old.leading and new.leading and new.ledger.pending() == [pending]

        assert not await Checkpoints(database, old_lease).save("btc", {"page": b"old"})
        with pytest.raises(NotLeader):
            await old.record(transaction(1))
        await old.sync()
        assert not old.leading and old.ledger.next_nonce == 1
        await new.record(transaction(1))


async def test_a_leader_paused_inside_a_write_loses_it_and_the_lease(shared_url):
    async with AsyncExitStack() as stack:
        _, database, lease = await open_journal(stack, shared_url)
        standby, *_ = await open_journal(stack, shared_url)
        await expire_lease(database)
        loop, inside, resume = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()

        def paused(connection):
            connection.execute(schema.facts.insert().values(name="late", value="write"))
            loop.call_soon_threadsafe(inside.set)
            asyncio.run_coroutine_threadsafe(resume.wait(), loop).result(60)

        write = asyncio.create_task(lease.write(paused))
        await inside.wait()
        try:
            await standby.sync()  # it waits for the row, until the server ends the idle transaction
        finally:
            resume.set()
        assert standby.leading
        with pytest.raises(StoreError):
            await write
        names = await database.run(
            lambda connection: connection.scalars(sa.select(schema.facts.c.name)).all()
        )
        assert "late" not in names


async def test_commits_wait_for_the_disk_even_where_the_server_is_set_not_to(shared_url):
    async with AsyncExitStack() as stack:
        _, database, _ = await open_journal(stack, shared_url + "?options=-c%20synchronous_commit%3Doff")
        assert await database.run(lambda c: c.exec_driver_sql("SHOW synchronous_commit").scalar()) == "on"


def test_a_lock_and_its_tokens_are_held_until_a_snapshot_shows_the_transaction_and_again_after_a_reorg():
    ledger, tx = Ledger(lambda: 1000), transaction(0, spend=Spend(US, 40, 100))

    def held_at(block):
        return ledger.locked("eth", block), ledger.reserved(US, block)

    ledger.add(tx)
    assert held_at(99) == ({"pool"}, 40) and not ledger.locked("other", 99)
    ledger.include(tx, inclusion(tx, block=11))
    assert held_at(10) == ({"pool"}, 40) and held_at(11) == (set(), 0)
    ledger.doubt(11)
    assert held_at(99) == (set(), 0)
    ledger.doubt(10)
    assert held_at(99) == ({"pool"}, 40)


@pytest.mark.parametrize("seed", range(5))
def test_what_is_pending_and_unsettled_is_what_a_look_at_every_transaction_finds(seed):
    rng, ledger, nonces = random.Random(seed), Ledger(lambda: 1000), list(range(30))
    nonces[5], nonces[8] = nonces[8], nonces[5]  # a gap, which is filled later
    for nonce in nonces:
        ledger.add(transaction(nonce))
        for tx in rng.choices(kept := list(ledger.transactions.values()), k=6):
            change = rng.choice(["mined"] * 4 + ["checked"] * 4 + ["orphaned", "doubted"])
            if change in ("mined", "orphaned"):
                ledger.include(tx, inclusion(tx, block=rng.randrange(12)) if change == "mined" else None)
            else:
                ledger.set_doubted(tx, change == "doubted")
            assert ledger.pending() == [each for each in kept if not each.inclusion]
            for block in range(13):
                settled = [it for it in kept if it.inclusion and it.inclusion.block_number <= block]
                assert ledger.unsettled(None, block) == [it for it in kept if it.doubted or it not in settled]


def test_the_ledger_in_memory_stays_bounded_and_forgets_only_what_is_final():
    ledger = Ledger(lambda: DAY + 500)
    ledger.add(pending := transaction(0))
    for nonce in range(1, 600):
        ledger.add(tx := transaction(nonce))
        ledger.include(tx, inclusion(tx, time=nonce, deposited=1))
        tx.final = True
    assert len(ledger.transactions) <= KEPT_FINAL + 2 and ledger.pending() == [pending]
    assert (ledger.totals("eth").deposited, ledger.gas_last_day()) == (599, 3 * 99)


def test_the_last_days_sums_follow_reorgs_and_the_clock():
    clock = [DAY]
    ledger = Ledger(lambda: clock[0])
    mined = [transaction(nonce, market=market) for nonce, market in enumerate(("eth", "btc", "eth"))]
    for tx, time, profit in zip(mined, (10, 20, 30), (100, 1000, -50), strict=True):
        ledger.add(tx)
        ledger.include(tx, inclusion(tx, time=time, profit=profit))

    def sums():
        return ledger.profit_last_day("eth"), ledger.profit_last_day("btc"), ledger.gas_last_day()

    assert sums() == (100 - 50 - 2 * 3, 1000 - 3, 3 * 3)
    ledger.include(mined[1], None)
    ledger.include(mined[2], inclusion(mined[2], time=40, profit=-70))
    assert sums() == (100 - 70 - 2 * 3, 0, 2 * 3)
    clock[0] += 10
    assert sums() == (-70 - 3, 0, 3)
    ledger.include(mined[0], None)  # it had already aged out
    assert sums() == (-70 - 3, 0, 3)


def test_after_a_reorg_a_plan_is_void_if_a_later_one_took_its_lock_or_an_earlier_one_is_cancelled():
    ledger = Ledger(lambda: 1000)
    liquidation = transaction(0, market="btc", locks=("account",), cancels=True)
    unwind, afresh = (transaction(nonce, market="btc", locks=(f"lock {nonce}",)) for nonce in (1, 2))
    first_add, second_add = transaction(3), transaction(4)
    for tx in (liquidation, unwind, afresh, first_add, second_add):
        ledger.add(tx)
    assert not ledger.superseded(unwind)
    liquidation.orphaned_at, afresh.created_at = 2, 3
    assert [ledger.superseded(tx) for tx in (unwind, afresh, first_add, second_add)] == [
        True,
        False,
        True,
        False,
    ]
