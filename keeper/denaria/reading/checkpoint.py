"""The account book in the store.

It is saved in pages, each named by a hash of its content, and then a manifest lists them. So only changed
pages are written, the journal never waits behind more than one, and a crash half-way leaves the last
checkpoint whole.
"""

import asyncio
import hashlib
import json
from typing import NamedTuple

import structlog

from keeper.denaria.reading.book import ROW, Book
from keeper.denaria.reading.recent_changes import Block, RecentChanges
from keeper.store.checkpoints import Checkpoints

log = structlog.get_logger()

VERSION = 1
_MANIFEST = "manifest"
_PAGE_BYTES = 1024 * ROW.itemsize


class Checkpoint(NamedTuple):
    book: Book
    recent: RecentChanges
    block: Block


class CheckpointStore:
    def __init__(self, store: Checkpoints, market: str, engine: str, from_block: int) -> None:
        self._store, self._market = store, market
        self._identity = {"version": VERSION, "engine": engine, "from_block": from_block}
        self._stored: set[str] | None = None  # the keys that the store has, if we know
        self._saved_block: Block | None = None
        self._saving = asyncio.Lock()

    async def load(self) -> Checkpoint | None:
        """None if there is none, or if it is damaged or of another version or market: it is only a cache."""
        values = await self._store.load(self._market)
        intact = {key: page for key, page in values.items() if key == _name(page)}
        self._stored = set(intact)
        if _MANIFEST not in values:
            return None
        try:
            manifest = json.loads(values[_MANIFEST])
            if manifest["of"] != self._identity:
                raise ValueError("it is of another version, engine or from_block")
            recent, *pages = [intact[name] for name in manifest["pages"]]
            return Checkpoint(
                Book.from_rows(b"".join(pages)), RecentChanges.unpack(recent), Block(*manifest["block"])
            )
        except (ValueError, KeyError, TypeError) as error:
            log.warning("checkpoint set aside", market=self._market, cause=repr(error))
            return None

    async def save(self, checkpoint: Checkpoint) -> None:
        # Copied before the first await, so that it shows one block.
        rows, recent = memoryview(checkpoint.book.rows.tobytes()), memoryview(checkpoint.recent.pack())
        pages = [recent] + [rows[at : at + _PAGE_BYTES] for at in range(0, len(rows), _PAGE_BYTES)]
        async with self._saving:
            if checkpoint.block != self._saved_block and await self._write(pages, checkpoint.block):
                self._saved_block = checkpoint.block

    async def _write(self, pages: list[memoryview], block: Block) -> bool:
        if not await self._store.save(self._market, {}):
            self._stored = None  # we do not lead, and whoever does will change the pages
            return False
        stored = self._stored if self._stored is not None else set(await self._store.load(self._market))
        self._stored, names = None, []
        for page in pages:
            names.append(name := _name(page))
            if name not in stored and not await self._store.save(self._market, {name: bytes(page)}):
                return False
            await asyncio.sleep(0)
        manifest = json.dumps({"of": self._identity, "block": block, "pages": names}).encode()
        superseded = dict.fromkeys(stored - {*names, _MANIFEST})
        if not await self._store.save(self._market, {**superseded, _MANIFEST: manifest}):
            return False
        self._stored = set(names)
        return True


def _name(page: bytes | memoryview) -> str:
    return hashlib.sha256(page).hexdigest()[:32]
