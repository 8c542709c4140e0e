"""Which accounts changed in the latest blocks, so that a reorg costs only a re-read of those."""

import struct
from collections import deque
from typing import NamedTuple, Self

_LENGTH = 2500
_ENTRY = struct.Struct("<Q32s20s")


class Block(NamedTuple):
    number: int
    hash: str


class RecentChanges:
    """It knows every change after its `floor`, which rises as old changes are forgotten."""

    def __init__(self, floor: Block) -> None:
        self.floor = floor
        self._changes: deque[tuple[Block, str]] = deque()

    def note(self, block: Block, address: str) -> None:
        if self._changes and self._changes[-1] == (block, address):
            return
        self._changes.append((block, address))
        if len(self._changes) > _LENGTH:
            self.floor = max(self.floor, self._changes.popleft()[0])

    def changed_after(self, number: int) -> set[str]:
        return {address for block, address in self._changes if block.number > number}

    def noted(self) -> set[tuple[Block, str]]:
        return set(self._changes)

    def pack(self) -> bytes:
        return b"".join(
            _ENTRY.pack(at.number, bytes.fromhex(at.hash[2:]), bytes.fromhex(who[2:]))
            for at, who in [(self.floor, "0x"), *self._changes]
        )

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        (floor, _), *changes = [
            (Block(number, "0x" + block_hash.hex()), "0x" + who.hex())
            for number, block_hash, who in _ENTRY.iter_unpack(packed)
        ]
        recent = cls(floor)
        recent._changes.extend(changes)
        return recent
