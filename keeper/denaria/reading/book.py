"""Every open account, in one packed table, sorted by how near each is to needing us."""

import struct
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from keeper.denaria.model import margin, settlement
from keeper.denaria.model.state import WAD, Account, Liquidity, MarketState, Order
from keeper.denaria.reading import screen

# Checkpoints hold these rows as they are: a change here needs a new version there.
ROW = np.dtype(
    [
        ("address", "V20"),
        ("exact", "V96"),  # collateral, stable, asset, funding index and the order, as 128-bit integers
        ("role", "<u4"),
        ("asset", "<f8"),
        ("base", "<f8"),  # see screen.base_equity
        ("keys", "<f8", len(screen.TRIGGERS)),
    ]
)
FREE, TRADER, LP = range(3)
_PACKED = struct.Struct("<20s96sI6d")
_FREE_ROW = _PACKED.pack(b"", b"", FREE, 0, 0, *[screen.NEVER] * len(screen.TRIGGERS))
_WIDEST = 2**127 - 1  # beyond any real amount; users can put anything in an order's thresholds
_FEW_CHANGES = 256

Rows = NDArray[np.void]
Floats = NDArray[np.float64]


class _Ranking:
    """Of some rows, those that have one trigger armed, by rising key, as they were when this was made."""

    def __init__(self, rows: NDArray[np.int64], keys: Floats, assets: Floats) -> None:
        armed = np.flatnonzero(keys > screen.NEVER)
        armed = armed[keys[armed].argsort()]
        self.keys, self.rows, self.sizes = keys[armed], rows[armed], np.abs(assets[armed])
        # A price finds the processor's caches cold, and then calls into numpy cost more than the search.
        self._views = self.keys.data, self.rows.data, self.sizes.data

    def reached(self, level: float) -> Iterable[tuple[int, float]]:
        """The row and size of each whose key is at or above the level."""
        keys, rows, sizes = self._views
        first = bisect_left(keys, level)
        return zip(rows[first:], sizes[first:], strict=True)


class Book:
    """Finding the accounts past a trigger costs a binary search, and then only work on those accounts."""

    def __init__(self) -> None:
        self._used = 0
        self._allocate(b"")
        self._row_of: dict[bytes, int] = {}
        self._free: list[int] = []
        self.lps: dict[str, Liquidity] = {}
        self._settled: list[_Ranking] = []  # for each trigger, every row as of the last sort
        self._changed: set[int] = set()  # rows that those no longer describe
        self._recent: list[_Ranking] = []  # just these rows, as they are now
        self._largest_order = 0.0
        self.sort()

    @classmethod
    def from_rows(cls, packed: bytes) -> Self:
        """The book that `rows` came from, but for its LPs' shares, which must be read again."""
        book, rows = cls(), np.frombuffer(packed, ROW)
        book._used = len(rows)
        book._allocate(packed)
        taken = np.flatnonzero(rows["role"] != FREE)
        book._row_of = dict(zip(rows["address"][taken].tolist(), taken.tolist(), strict=True))
        book._free = np.flatnonzero(rows["role"] == FREE).tolist()
        book.lps = dict.fromkeys(_addresses(rows[rows["role"] == LP]), Liquidity(0, 0, 0))
        book.sort()
        return book

    @property
    def rows(self) -> Rows:
        """A view of the table, free rows included."""
        return self._table[: self._used]

    def __len__(self) -> int:
        return len(self._row_of)

    def __contains__(self, address: str) -> bool:
        return bytes.fromhex(address[2:]) in self._row_of

    def addresses(self, first_row: int = 0, end_row: int | None = None) -> list[str]:
        rows = self.rows[first_row:end_row]
        return _addresses(rows[rows["role"] != FREE])

    def get(self, address: str) -> Account | None:
        row = self._row_of.get(bytes.fromhex(address[2:]))
        return None if row is None else self.at(row)[1]

    def at(self, row: int) -> tuple[str, Account]:
        key, exact = _PACKED.unpack_from(self._bytes, row * ROW.itemsize)[:2]
        collateral, stable, asset, index, profit, loss = [
            int.from_bytes(exact[at : at + 16], signed=True) for at in range(0, 96, 16)
        ]
        address, order = "0x" + key.hex(), Order(profit, loss) if profit or loss else None
        return address, Account(collateral, stable, asset, index, order, self.lps.get(address))

    def update(self, accounts: Mapping[str, Account]) -> None:
        """Store these accounts, and drop those of them that are no longer open."""
        for address, account in accounts.items():
            if account.is_open:
                self._put(address, account)
            else:
                self._drop(address)
        if len(self._changed) > _FEW_CHANGES + len(self) // 128:
            self.sort()
        elif accounts:
            self._rank_changed()

    def liquidatable(self, market: MarketState) -> Iterator[tuple[str, Account, int]]:
        """Each account that the engine would let us liquidate, with its exact ratio, the largest first.

        Use it up before the book next changes.
        """
        index = margin.funding_index(market)
        for row in self.screen(screen.margin_levels(market, index)):
            address, account = self.at(row)
            if account.asset and (ratio := margin.margin_ratio(market, account, index)) <= market.terms.mmr:
                yield address, account, ratio

    def triggered(self, market: MarketState) -> Iterator[tuple[str, Account]]:
        """Each account whose auto-close order is due, the largest first."""
        largest = int(self._largest_order * WAD)
        for row in self.screen(screen.order_levels(market, margin.funding_index(market), largest)):
            address, account = self.at(row)
            if settlement.is_triggered(market, account):
                yield address, account

    def sort(self) -> None:
        self._settled = _rankings(np.arange(self._used), self.rows)
        with_orders = self._settled[screen.ORDER_ON_FALL :]
        self._largest_order = max(float(ranking.sizes.max(initial=0)) for ranking in with_orders)
        self._changed = set()
        self._rank_changed()

    def screen(self, levels: Mapping[int, float]) -> list[int]:
        """The rows whose key has reached its trigger's level, the largest first."""
        changed = self._changed
        sizes: dict[int, float] = {}
        for trigger, level in levels.items():
            sizes |= {row: size for row, size in self._settled[trigger].reached(level) if row not in changed}
            sizes.update(self._recent[trigger].reached(level))
        return sorted(sizes, key=sizes.__getitem__, reverse=True)

    def tally(self, trigger: int, levels: Sequence[float]) -> list[tuple[int, float]]:
        """For each level, how many positions have reached it, and their total size in asset."""
        totals, rankings = [], self._current(trigger)
        for level in levels:
            reached = [each.sizes[each.keys.searchsorted(level) :] for each in rankings]
            totals.append((int(sum(map(np.count_nonzero, reached))), float(sum(map(np.sum, reached)))))
        return totals

    def foremost(self, trigger: int, count: int, least_size: float) -> list[int]:
        """A few rows, among which are the `count` of at least that size that are nearest to the trigger."""
        rankings = self._current(trigger)
        last = [each.rows[np.flatnonzero(each.sizes >= least_size)[-count:]] for each in rankings]
        found: list[int] = np.concatenate(last).tolist()
        return found

    def _current(self, trigger: int) -> tuple[_Ranking, _Ranking]:
        """Both rankings, with the outdated sizes of rows that have changed set to zero."""
        settled, is_changed = self._settled[trigger], np.zeros(self._used, bool)
        is_changed[list(self._changed)] = True
        settled.sizes[is_changed[settled.rows]] = 0
        return settled, self._recent[trigger]

    def _rank_changed(self) -> None:
        numbers = np.array(sorted(self._changed), np.int64)
        self._recent = _rankings(numbers, self._table[numbers])

    def _put(self, address: str, account: Account) -> None:
        key = bytes.fromhex(address[2:])
        row = self._row_of.get(key)
        if row is None:
            row = self._row_of[key] = self._free.pop() if self._free else self._grow()
        amounts = (*account[:4], *(account.order or (0, 0)))
        exact = b"".join([max(-_WIDEST, min(n, _WIDEST)).to_bytes(16, signed=True) for n in amounts])
        role, asset = LP if account.liquidity else TRADER, account.asset / WAD
        floats = asset, screen.base_equity(account), *screen.keys(account)
        _PACKED.pack_into(self._bytes, row * ROW.itemsize, key, exact, role, *floats)
        self._changed.add(row)
        if account.order:
            self._largest_order = max(self._largest_order, abs(asset))
        if account.liquidity:
            self.lps[address] = account.liquidity
        else:
            self.lps.pop(address, None)

    def _drop(self, address: str) -> None:
        row = self._row_of.pop(bytes.fromhex(address[2:]), None)
        if row is not None:
            self._bytes[row * ROW.itemsize : (row + 1) * ROW.itemsize] = _FREE_ROW
            self._free.append(row)
            self._changed.add(row)
            self.lps.pop(address, None)

    def _grow(self) -> int:
        if self._used == len(self._table):
            self._allocate(self._bytes)
        self._used += 1
        return self._used - 1

    def _allocate(self, rows: bytes | memoryview) -> None:
        """Room for twice these rows. Zeroed pages cost no memory until they are written."""
        memory = np.zeros(2 * len(rows) + 1024 * ROW.itemsize, np.uint8)
        self._table: Rows = memory.view(ROW)
        self._bytes: memoryview = memory.data
        self._bytes[: len(rows)] = rows


def _rankings(numbers: NDArray[np.int64], rows: Rows) -> list[_Ranking]:
    assets = rows["asset"].copy()
    return [_Ranking(numbers, keys.copy(), assets) for keys in rows["keys"].T]


def _addresses(rows: Rows) -> list[str]:
    return ["0x" + key.hex() for key in rows["address"].tolist()]
