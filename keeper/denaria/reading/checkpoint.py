"""The account book in the store.

A manifest lists pages of records, each named by a hash of its content, and a later record of a row replaces
an earlier one. So a save adds only the accounts that changed, the journal never waits behind more than one
page, and a crash half-way leaves the last checkpoint whole. Once half the records are outdated, all are
written anew.
"""

import asyncio
import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import structlog

from keeper.denaria.reading.address_index import Rows
from keeper.denaria.reading.book import RECORD, Book, Records
from keeper.denaria.reading.recent_changes import Block, RecentChanges
from keeper.store.checkpoints import MANIFEST, RESYNC, Checkpoints

log = structlog.get_logger()

VERSION = 2
_PAGE_ROWS = 2048
_MOST_SMALL_PAGES = 1000
_PAGES_A_READ = 8
_PAGE_NAME = re.compile("[0-9a-f]{32}")
# Version 1 saved a whole table of these, in order, after a page of recent changes.
_FIRST_ROW = np.dtype([("address", "V20"), ("amounts", "V16", 6), ("role", "<u4"), ("floats", "V48")])
_FIRST_PAGE_ROWS, _FIRST_FREE, _FIRST_LP = 1024, 0, 2

Manifest = dict[str, Any]


@dataclass
class Proof:
    """How far the book has been checked."""

    read_twice: int | None = None  # the logs up to this block
    added_up: int = -1  # the last block at which the engine's totals were what we expected
    gap: int = 0  # asset that was searched for and not found, and is now expected to be missing
    rescan_from: int | None = None  # history from this block on is still to be read again
    resync: str = ""  # the last order that has been carried out

    def rewind(self, block: int) -> None:
        self.added_up = min(self.added_up, block)
        self.read_twice = self.read_twice and min(self.read_twice, block)


class Checkpoint(NamedTuple):
    book: Book
    recent: RecentChanges
    block: Block
    proof: Proof


class _Abandoned(Exception):
    """We no longer lead, or the book is being read anew."""


class CheckpointStore:
    def __init__(self, store: Checkpoints, market: str, engine: str, from_block: int) -> None:
        self._store, self._market = store, market
        self._identity = {"version": VERSION, "engine": engine, "from_block": from_block}
        self._base: Manifest | None = None  # it holds our book, but for the unsaved rows
        self._saving = asyncio.Lock()

    async def resync_order(self) -> str:
        return (await self._store.load(self._market, [RESYNC])).get(RESYNC, b"").hex()

    async def load(self, resync_order: str | None = None) -> Checkpoint | None:
        """None if it is missing, damaged, of another market or older than the order: it is a cache."""
        if (manifest := await self._manifest()) is None:
            return None
        try:
            return await self._open(json.loads(manifest), resync_order)
        except (ValueError, LookupError, TypeError) as error:
            if await self._manifest() != manifest:  # the leader has replaced it under us
                return await self.load(resync_order)
            log.warning("checkpoint set aside", market=self._market, cause=repr(error))
            return None

    async def save(self, book: Book, current: Callable[[], Checkpoint | None]) -> None:
        """The book may change meanwhile. `current` gives None while it is not whole."""
        async with self._saving:
            if current() and await self._store.save(self._market, {}):
                base, self._base = self._base, None  # a failure loses track of which rows are saved
                if base and await self._manifest() != _encoded(base):  # another process has led since
                    base = None
                try:
                    self._base = await self._write(book, current, base)
                except _Abandoned:
                    return

    async def _manifest(self) -> bytes | None:
        return (await self._store.load(self._market, [MANIFEST])).get(MANIFEST)

    async def _open(self, manifest: Manifest, resync_order: str | None) -> Checkpoint:
        is_first_version = manifest["of"] == self._identity | {"version": 1}
        if manifest["of"] != self._identity and not is_first_version:
            raise ValueError("it is of another version, engine or from_block")
        proof = Proof(**manifest.get("proof", {}))
        if resync_order not in (None, proof.resync):
            raise ValueError("`keeper resync` was run")
        names, lps = manifest["pages"][1:], list(manifest.get("lps", ()))
        recent = RecentChanges.unpack(*await self._pages(manifest["pages"][:1]))
        rows = len(names) * _FIRST_PAGE_ROWS if is_first_version else manifest["rows"]
        book = Book(room=rows + rows // 4)
        for first in range(0, len(names), _PAGES_A_READ):
            for at, page in enumerate(await self._pages(names[first : first + _PAGES_A_READ]), first):
                book.restore(_upgraded(page, at, lps) if is_first_version else np.frombuffer(page, RECORD))
        book.reopen(lps)
        self._base = None if is_first_version else manifest
        return Checkpoint(book, recent, Block(*manifest["block"]), proof)

    async def _pages(self, names: list[str]) -> list[bytes]:
        found = await self._store.load(self._market, names)
        if any(name != _name(found[name]) for name in names):
            raise ValueError("a page is damaged")
        return [found[name] for name in names]

    async def _write(
        self, book: Book, current: Callable[[], Checkpoint | None], base: Manifest | None
    ) -> Manifest:
        waiting: Rows
        if base is None or _is_bloated(base):
            names, records, rows, waiting = [], 0, 0, np.arange(book.end)
        else:
            names, records, rows, waiting = base["pages"][1:], base["records"], base["rows"], book.unsaved()

        def take(some: Rows) -> dict[str, bytes]:
            nonlocal records, rows
            if not len(some):
                return {}
            names.append(name := _name(page := book.take_records(some).tobytes()))
            records, rows = records + len(some), max(rows, int(some[-1]) + 1)
            return {name: page}

        while True:
            for first in range(0, len(waiting), _PAGE_ROWS):
                await self._put(take(waiting[first : first + _PAGE_ROWS]))
            stored = await self._store.keys(self._market)
            if len(waiting := book.unsaved()) <= _PAGE_ROWS:
                break
        # No await until the last write, so that it shows one block.
        if (checkpoint := current()) is None:
            raise _Abandoned
        values: dict[str, bytes | None] = {**take(waiting)}
        names.insert(0, _name(recent := checkpoint.recent.pack()))
        if base is None or names[0] != base["pages"][0]:
            values[names[0]] = recent
        manifest = {"of": self._identity, "block": checkpoint.block, "pages": names, "records": records}
        manifest |= {"rows": rows, "lps": list(book.lps), "proof": asdict(checkpoint.proof)}
        superseded = dict.fromkeys(filter(_PAGE_NAME.fullmatch, stored - set(names)))
        await self._put(superseded | values | {MANIFEST: _encoded(manifest)})
        return manifest

    async def _put(self, values: dict[str, bytes | None] | dict[str, bytes]) -> None:
        if not await self._store.save(self._market, values):
            raise _Abandoned


def _is_bloated(manifest: Manifest) -> bool:
    too_many_pages = len(manifest["pages"]) > manifest["records"] // _PAGE_ROWS + _MOST_SMALL_PAGES
    return bool(too_many_pages or manifest["records"] > 2 * manifest["rows"] + _PAGE_ROWS)


def _upgraded(page: bytes, place: int, lps: list[str]) -> Records:
    """A page of version 1 as records. Its LPs are added to `lps`."""
    old = np.frombuffer(page, _FIRST_ROW)
    records = np.empty(len(old), RECORD)
    records["row"] = place * _FIRST_PAGE_ROWS + np.arange(len(old))
    records["taken"] = old["role"] != _FIRST_FREE
    records["address"], records["amounts"] = old["address"], old["amounts"]
    lps += ["0x" + key.hex() for key in old["address"][old["role"] == _FIRST_LP].tolist()]
    return records


def _encoded(manifest: Manifest) -> bytes:
    return json.dumps(manifest).encode()


def _name(page: bytes) -> str:
    return hashlib.sha256(page).hexdigest()[:32]
