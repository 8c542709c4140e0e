"""A batch as our contracts take it, and what they answer."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from contracts_abi.codec import BadReply
from keeper.chain.types import Call

_GAS_BITS = 32
_HEAD_WORDS = 6  # an offset, the profit, the count taken, the gas, another offset, and the list's length


class Bite(NamedTuple):
    account: str
    size: int  # at most: it is cut to what the engine allows at that moment
    closes: bool = False  # close our position after it, as the last bite does anyway
    stays_solvent: bool = False  # revert if it leaves a solvent account open and under water


class Conditions(NamedTuple):
    """What a batch is sent with, besides its bites."""

    report: bytes
    min_profit: int  # for each bite taken
    fund_room: int | None = None  # how far the batch may lower the insurance fund


class Rehearsal(NamedTuple):
    """A simulation of a batch and its closes."""

    bites: tuple[Bite, ...]
    sizes: tuple[int, ...]  # what each took; 0 if it was skipped
    bite_gas: tuple[int, ...]
    profit: int
    gas: int  # all of it, without what a transaction costs by itself

    @classmethod
    def decode(cls, bites: Sequence[Bite], data: bytes) -> Self:
        if len(data) != 32 * (_HEAD_WORDS + len(bites)):
            raise BadReply(f"a rehearsal of {len(bites)} bites gave {len(data)} bytes")
        words = [int.from_bytes(data[at : at + 32]) for at in range(32 * _HEAD_WORDS, len(data), 32)]
        return cls(
            tuple(bites),
            sizes=tuple([word >> _GAS_BITS for word in words]),
            bite_gas=tuple([word % (1 << _GAS_BITS) for word in words]),
            profit=int.from_bytes(data[32:64], signed=True),
            gas=int.from_bytes(data[96:128]),
        )

    @property
    def taken(self) -> list[int]:
        return [at for at, size in enumerate(self.sizes) if size]

    @property
    def until_first_close(self) -> list[int]:
        """Of `taken`."""
        taken = self.taken
        closes = (at for at, bite in enumerate(self.bites) if bite.closes and at >= taken[0])
        last = next(closes, len(self.bites))
        return [at for at in taken if at <= last]


class Sendable(NamedTuple):
    """One transaction of a batch."""

    call: Call
    indexes: Sequence[int]  # of its bites
    gas: int
