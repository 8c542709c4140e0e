"""Plain data read from a node. Addresses are lower-case hex strings; hashes are hex strings."""

import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from contracts_abi.codec import Function, revert_reason
from keeper.errors import KeeperError

Request = tuple[str, Sequence[Any]]
Ask = Callable[[Sequence[Request]], Awaitable[list[Any]]]  # gives each request's result or RpcError


class ReadError(KeeperError):
    """A contract call that had to succeed did not."""


class Call(NamedTuple):
    to: str
    data: bytes


class Reply(NamedTuple):
    ok: bool
    data: bytes  # what the call returned, or its revert data

    def decode(self, function: Function) -> tuple[Any, ...]:
        """The returned values. Raises ReadError for a revert, BadReply for bytes that do not fit."""
        if not self.ok:
            raise ReadError(f"{function.name}() reverted: {revert_reason(self.data) or 'no reason given'}")
        return function.decode(self.data)


class Pinned(dict[str, Any]):
    """An argument that names a block by hash. It knows the height too, for nodes that take only that."""

    def __init__(self, head: "Head", **fields: Any) -> None:
        super().__init__(blockHash=head.hash, **fields)
        self.number = head.number


@dataclass(frozen=True, slots=True)
class Head:
    number: int
    hash: str
    parent_hash: str
    timestamp: int
    base_fee: int | None  # None on a chain without EIP-1559
    seen_at: float = field(default_factory=time.monotonic, compare=False)

    @classmethod
    def parse(cls, block: dict[str, Any]) -> Self:
        fee = block.get("baseFeePerGas")
        return cls(
            int(block["number"], 16),
            block["hash"],
            block["parentHash"],
            int(block["timestamp"], 16),
            None if fee is None else int(fee, 16),
        )

    @property
    def pin(self) -> dict[str, Any]:
        """The EIP-1898 block argument that reads at exactly this block."""
        return Pinned(self, requireCanonical=True)


@dataclass(frozen=True, slots=True)
class Log:
    address: str
    topics: tuple[bytes, ...]
    data: bytes
    block_number: int
    block_hash: str
    index: int  # in its block or, on some nodes, only in its transaction
    tx_index: int = field(default=0, compare=False)
    tx_hash: str = field(default="", compare=False)

    @property
    def place(self) -> tuple[int, int, int]:
        return self.block_number, self.tx_index, self.index

    @classmethod
    def parse(cls, log: dict[str, Any]) -> Self:
        return cls(
            log["address"].lower(),
            tuple([bytes.fromhex(topic[2:]) for topic in log["topics"]]),
            bytes.fromhex(log["data"][2:]),
            int(log["blockNumber"], 16),
            log["blockHash"],
            int(log["logIndex"], 16),
            int(log.get("transactionIndex") or "0x0", 16),
            log.get("transactionHash") or "",
        )


@dataclass(frozen=True, slots=True)
class LogFilter:
    addresses: tuple[str, ...]
    topics: tuple[tuple[bytes, ...] | None, ...] = ()  # per position: any of these, or None for any

    @property
    def query(self) -> dict[str, Any]:
        topics = [some and ["0x" + topic.hex() for topic in some] for some in self.topics]
        return {"address": self.addresses, "topics": topics}

    def matches(self, log: Log) -> bool:
        return (
            log.address in self.addresses
            and len(log.topics) >= len(self.topics)
            and all(want is None or got in want for want, got in zip(self.topics, log.topics, strict=False))
        )


@dataclass(frozen=True, slots=True)
class Receipt:
    tx_hash: str
    success: bool
    block_number: int
    block_hash: str
    gas_used: int
    gas_cost: int  # wei, with any L1 fee
    logs: tuple[Log, ...]

    @classmethod
    def parse(cls, receipt: dict[str, Any]) -> Self:
        gas_used = int(receipt["gasUsed"], 16)
        return cls(
            receipt["transactionHash"],
            int(receipt["status"], 16) == 1,
            int(receipt["blockNumber"], 16),
            receipt["blockHash"],
            gas_used,
            gas_used * int(receipt["effectiveGasPrice"], 16) + int(receipt.get("l1Fee") or "0x0", 16),
            tuple(map(Log.parse, receipt["logs"])),
        )
