"""The durable record of every transaction. Each change reaches the store first, then the ledger."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial

import sqlalchemy as sa
import structlog

from keeper.actions import Action, Reason
from keeper.store import pause, rows, schema
from keeper.store.database import Database, StoreError, put
from keeper.store.lease import Lease, NotLeader
from keeper.store.ledger import Ledger
from keeper.store.records import Attempt, Inclusion, Transaction, dump_action

log = structlog.get_logger()

_TRANSACTIONS = schema.transactions
_INSERT_TRANSACTION, _INSERT_ATTEMPT = _TRANSACTIONS.insert(), schema.attempts.insert()

_DELETES = [
    each.delete().filter_by(nonce=sa.bindparam("unused")) for each in (schema.attempts, _TRANSACTIONS)
]
_DRAFT = "draft"  # in a stored action's details: it was journalled before its simulation had passed


class Paused(StoreError):
    def __init__(self) -> None:
        super().__init__("`keeper resume` ends the pause")


def is_draft(tx: Transaction) -> bool:
    return _DRAFT in tx.action.details


def may_pass_a_pause(action: Action) -> bool:
    return action.reduces_risk or action.reason in (Reason.SETUP, Reason.EXIT)


class Journal:
    def __init__(self, database: Database | None, lease: Lease | None, now: Callable[[], int]) -> None:
        """With no database (a dry run before any live one) it stays empty."""
        self._database, self._lease, self._now = database, lease, now
        self.ledger = Ledger(now)
        self.paused = False
        self.draft: Transaction | None = None  # ours: in the store, and not in the ledger
        self.on_takeover: Callable[[], None] = lambda: None
        self._loaded_term: int | None = None  # set while the ledger is known to equal the store
        self._loaded_revision: int | None = None
        self._loading = asyncio.Lock()

    @property
    def leading(self) -> bool:
        return self._loaded_term is not None

    @property
    def term(self) -> int | None:
        """Changes whenever the lead does. A plan made in one term is void in the next."""
        return self._loaded_term

    @property
    def reachable(self) -> bool:
        return self._database is None or self._database.up

    async def sync(self) -> None:
        """Renew or seek the lease. A new leader, and a standby that sees a change, load the ledger."""
        if self._database is None or self._lease is None:
            return
        async with self._loading:
            try:
                term, revision, self.paused = await self._lease.renew()
                if term is not None and term == self._loaded_term:
                    return
                self._step_down()
                if term is not None or revision != self._loaded_revision:
                    self.ledger.load(await self._database.run(partial(rows.read_ledger, now=self._now())))
                    self._loaded_revision = revision
            except StoreError:
                self._step_down()
                raise
            if term is not None:
                self.ledger.doubt(self._last_final_block())  # a reorg may have come while nobody watched
                self._loaded_term = term
                self.on_takeover()
                log.info("leading", term=term, pending=len(self.ledger.pending()))

    async def close(self) -> None:
        self._loaded_term = None
        if self._lease and self.reachable:
            with suppress(StoreError):  # then the lease simply runs out
                await self._lease.release()

    async def record(self, tx: Transaction) -> None:
        """Nonce, intent and signed bytes, in one database transaction. A draft of that nonce gives way."""
        draft = self.draft if self.draft and self.draft.nonce == tx.nonce else None

        def apply() -> None:
            self.ledger.add(tx)
            if draft:
                self.draft = None

        await self.write(partial(self._insert, tx=tx, replacing=draft), apply, draft=draft, urgent=True)

    async def record_draft(self, tx: Transaction) -> None:
        """The same for a transaction that is yet to pass its simulation, in place of any other draft."""
        work = partial(self._insert, tx=tx, replacing=self.draft, as_draft=True)
        await self.write(work, partial(setattr, self, "draft", tx), draft=self.draft, urgent=True)

    async def drop_draft(self, tx: Transaction) -> None:
        if tx is self.draft:
            await self.write(partial(_delete, tx=tx), partial(setattr, self, "draft", None), draft=tx)

    def adopt_draft(self, action: Action) -> Transaction:
        """Its simulation has passed. It is durable already, so it may be broadcast at once."""
        assert self.draft
        tx = Transaction(self.draft.nonce, action, self.draft.created_at, self.draft.attempts)
        self.draft = None
        self.ledger.add(tx)
        return tx

    async def record_vetted(self, tx: Transaction) -> None:
        """Take the mark off an adopted draft, so that a successor may send it again."""
        update, row = _TRANSACTIONS.update().filter_by(nonce=tx.nonce), {"action": dump_action(tx.action)}
        await self.write(lambda connection: connection.execute(update, row), lambda: None, tx)

    async def record_attempt(self, tx: Transaction, attempt: Attempt) -> None:
        row = rows.attempt_row(tx.nonce, len(tx.attempts), attempt)
        await self.write(lambda c: c.execute(_INSERT_ATTEMPT, row), lambda: tx.attempts.append(attempt), tx)

    async def record_inclusion(self, tx: Transaction, inclusion: Inclusion | None) -> None:
        """Book what the chain shows; None takes it back after a reorg."""
        totals = asdict(self.ledger.totals_with(tx, inclusion))

        def work(connection: sa.Connection) -> None:
            update = _TRANSACTIONS.update().filter_by(nonce=tx.nonce)
            connection.execute(update, rows.inclusion_columns(inclusion))
            put(connection, schema.totals, {"market": tx.action.market}, totals)

        await self.write(work, lambda: self.ledger.include(tx, inclusion), tx)

    async def record_final(self, done: Sequence[Transaction]) -> None:
        def apply() -> None:
            for tx in done:
                tx.final = True

        update = _TRANSACTIONS.update().where(_TRANSACTIONS.c.nonce.in_([tx.nonce for tx in done]))
        await self.write(lambda connection: connection.execute(update, {"final": True}), apply, *done)

    async def write(
        self,
        work: Callable[[sa.Connection], object],
        apply: Callable[[], None],
        *known: Transaction,
        draft: Transaction | None = None,
        urgent: bool = False,
    ) -> None:
        async with self._loading:
            if self._lease is None or not self.leading:
                raise NotLeader
            changed = any(self.ledger.transactions.get(tx.nonce) is not tx for tx in known)
            if changed or (draft and draft is not self.draft):
                raise StoreError("the ledger was reloaded meanwhile")
            try:
                await self._lease.write(work, urgent)
            except Paused:
                self.paused = True
                raise
            except BaseException:
                self._step_down()  # it may have landed all the same, so read the store before trusting memory
                raise
            apply()

    def _step_down(self) -> None:
        self.draft = None  # the next load finds it, as a successor's would
        if self.leading:
            log.warning("no longer leading")
            self._loaded_term = self._loaded_revision = None

    def _insert(
        self,
        connection: sa.Connection,
        tx: Transaction,
        replacing: Transaction | None,
        as_draft: bool = False,
    ) -> None:
        # The last renewal may be a second old, and `keeper pause` must not wait for the next.
        held = not (may_pass_a_pause(tx.action) or tx.attempts[0].cancels)
        if held and pause.is_ordered(connection):
            raise Paused
        if replacing:
            _delete(connection, replacing)
        row = rows.transaction_row(tx)
        if as_draft:
            row["action"]["details"][_DRAFT] = True
        connection.execute(_INSERT_TRANSACTION, row)
        connection.execute(_INSERT_ATTEMPT, rows.attempt_row(tx.nonce, 0, tx.attempts[0]))

    def _last_final_block(self) -> int:
        mined = [
            (tx.final, tx.inclusion.block_number) for tx in self.ledger.transactions.values() if tx.inclusion
        ]
        return min((block for final, block in mined if not final), default=2**63) - 1


def _delete(connection: sa.Connection, tx: Transaction) -> None:
    for statement in _DELETES:
        connection.execute(statement, {"unused": tx.nonce})
