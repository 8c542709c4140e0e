"""A row number for each address, in 30 bytes where a dict would take 150."""

import random
from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.integer]
Item = TypeVar("Item", bound=np.generic)

_LEAST_ROOM = 1024
_NONE = -1


class AddressIndex:
    """A chained hash table over a column of addresses. A row that is given up goes to the next address."""

    end: int  # no row from here on is taken
    # One item is reached several times faster through a memoryview than through numpy.
    _first: memoryview
    _next: memoryview
    _bytes: memoryview

    def __init__(self, room: int = 0) -> None:
        self.column = np.zeros(max(room, _LEAST_ROOM), "V20")
        self.taken = np.zeros(len(self.column), bool)
        self.relink()

    def __len__(self) -> int:
        return self.end - len(self._free)

    def __contains__(self, address: str) -> bool:
        return self.find(address) is not None

    def at(self, row: int) -> str:
        return "0x" + self._bytes[20 * row : 20 * row + 20].hex()

    def among(self, first_row: int = 0, end_row: int | None = None) -> list[str]:
        rows = slice(first_row, end_row)
        return ["0x" + key.hex() for key in self.column[rows][self.taken[rows]].tolist()]

    def find(self, address: str) -> int | None:
        key = bytes.fromhex(address[2:])
        row = self._first[int.from_bytes(key) % len(self._first)]
        while row != _NONE and self._bytes[20 * row : 20 * row + 20] != key:
            row = self._next[row]
        return None if row == _NONE else row

    def add(self, address: str) -> int:
        """Its row, new or not."""
        if (row := self.find(address)) is not None:
            return row
        if len(self) == len(self.column):
            self.column, self.taken = grown(self.column, 2 * self.end), grown(self.taken, 2 * self.end)
            self.relink()
        row, key = self._free.pop() if self._free else self.end, bytes.fromhex(address[2:])
        bucket = int.from_bytes(key) % len(self._first)
        self._bytes[20 * row : 20 * row + 20], self.taken[row] = key, True
        self._next[row], self._first[bucket] = self._first[bucket], row
        self.end = max(self.end, row + 1)
        return row

    def update(self, addresses: Iterable[str]) -> None:
        for address in addresses:
            self.add(address)

    def discard(self, address: str) -> int | None:
        """The row that it had."""
        if (row := self.find(address)) is None:
            return None
        links, at = self._first, int(address, 16) % len(self._first)
        while links[at] != row:
            links, at = self._next, links[at]
        links[at], self.taken[row] = self._next[row], False
        if row == self.end - 1:
            self.end = row
        else:
            self._free.append(row)
        return row

    def relink(self) -> None:
        """After `column` and `taken` have been written directly."""
        rows, room = np.flatnonzero(self.taken), len(self.column)
        self.end = int(rows[-1]) + 1 if len(rows) else 0
        self._free: list[int] = np.flatnonzero(~self.taken[: self.end]).tolist()
        size = random.randrange(room, 2 * room) | 1  # unknown to whoever would make addresses collide
        buckets = np.zeros(len(rows), np.int64)
        for word in self.column.view(">u4").reshape(-1, 5).T:
            buckets = (buckets << 32 | word[rows]) % size
        order = buckets.argsort()
        rows, buckets = rows[order], buckets[order]
        first, following = np.full(size, _NONE, np.int32), np.full(room, _NONE, np.int32)
        follows = np.diff(buckets, prepend=_NONE) == 0
        first[buckets[~follows]] = rows[~follows]
        following[rows[:-1][follows[1:]]] = rows[follows]
        self._first, self._next, self._bytes = first.data, following.data, self.column.view(np.uint8).data


def grown(column: NDArray[Item], room: int) -> NDArray[Item]:
    """Zeroed pages cost no memory until they are written."""
    larger = np.zeros(room, column.dtype)
    larger[: len(column)] = column
    return larger
