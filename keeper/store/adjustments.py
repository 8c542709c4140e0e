"""Book what happened to our money without a transaction of ours, and take it back after a reorg."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import sqlalchemy as sa
import structlog

from keeper.actions import USD, Entry
from keeper.chain.client import Chain
from keeper.chain.errors import BlockUnknown
from keeper.chain.types import Head
from keeper.store import rows, schema
from keeper.store.checkpoints import write_values
from keeper.store.journal import Journal
from keeper.store.lease import NotLeader
from keeper.store.records import Adjustment

log = structlog.get_logger()


class Adjustments:
    """A market calls `settle`, compares its snapshot with the ledger, and `book`s the difference."""

    def __init__(self, journal: Journal, chain: Chain) -> None:
        self._journal, self._ledger, self._chain = journal, journal.ledger, chain
        self._writing: set[str] = set()

    @property
    def may_book(self) -> bool:
        """Not in a dry run, nor on a standby."""
        return self._journal.leading

    async def settle(self, market: str) -> bool:
        """Whether all that is booked is on the chain. It asks the node only while something is in doubt."""
        if market in self._writing:
            return False
        # Each was booked on top of the ones before, so the newest that stands vouches for them.
        while (booked := self._ledger.adjustments(market)) and (newest := booked[-1]).doubts:
            head, doubts = self._chain.head, newest.doubts
            if newest.block_number > head.number:
                return False  # the chain is shorter for now, or we lag
            try:
                stands = await self._chain.ancestor(head, newest.block_number) == newest.block_hash
            except BlockUnknown:
                return False
            if stands:
                newest.doubts -= doubts  # a reorg that came meanwhile still counts
            elif not await self._take_back(newest):
                return False
        return market not in self._writing

    async def book(
        self,
        market: str,
        head: Head,
        entries: Sequence[Entry],
        checkpoint: Mapping[str, bytes | None] | None = None,
    ) -> bool:
        """The entries and the checkpoint's keys, all or none. False: none; compare again at a later block."""
        booked = self._ledger.adjustments(market)
        if booked and (booked[-1].doubts or booked[-1].block_number >= head.number):
            return False
        adjustment = Adjustment(market, head.number, head.hash, head.timestamp, tuple(entries))

        def work(connection: sa.Connection) -> None:
            replaced = _swap_checkpoint(connection, market, checkpoint or {})
            connection.execute(schema.adjustments.insert(), rows.adjustment_row(adjustment, replaced))

        if not await self._write(market, work, partial(self._ledger.adjust, adjustment)):
            return False
        for entry in entries:
            log.warning(
                "booked without a transaction",
                market=market,
                cause=entry.kind,
                summary=entry.summary,
                profit_usd=entry.profit / USD,
                block=head.number,
            )
        return True

    async def _take_back(self, adjustment: Adjustment) -> bool:
        market, table = adjustment.market, schema.adjustments
        key = {"market": market, "block_number": adjustment.block_number}

        def work(connection: sa.Connection) -> None:
            replaced = connection.execute(sa.select(table.c.replaced).filter_by(**key)).scalar_one()
            _swap_checkpoint(connection, market, rows.replaced_values(replaced))
            connection.execute(table.delete().filter_by(**key))

        if self._ledger.adjustments(market)[-1:] != [adjustment]:
            return False  # another task was quicker
        if not await self._write(market, work, partial(self._ledger.unadjust, adjustment)):
            return False
        log.warning("a booking was orphaned by a reorg", **key)
        return True

    async def _write(
        self, market: str, work: Callable[[sa.Connection], None], apply: Callable[[], None]
    ) -> bool:
        if market in self._writing:
            return False
        term = self._journal.term

        def in_the_same_term(connection: sa.Connection) -> None:
            if self._journal.term != term:  # the ledger that the market compared with has been replaced
                raise NotLeader
            work(connection)

        self._writing.add(market)
        try:
            await self._journal.write(in_the_same_term, apply)
        except NotLeader:
            return False
        finally:
            self._writing.discard(market)
        return True


def _swap_checkpoint(
    connection: sa.Connection, market: str, values: Mapping[str, bytes | None]
) -> dict[str, bytes | None]:
    """Returns what the keys held before."""
    saved = sa.select(schema.checkpoints.c.value).filter_by(market=market)
    before = {key: connection.scalar(saved.filter_by(key=key)) for key in values}
    write_values(connection, market, values)
    return before
