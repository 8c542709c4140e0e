"""The calls between a price and its broadcast, laid out by hand: the general encoder is far slower."""

from collections.abc import Sequence

from contracts_abi import denaria as abi
from contracts_abi.codec import address_word

Sizes = Sequence[tuple[str, int]]  # each account, and how much of its position to take


def liquidate(account: str, size: int, report: bytes) -> bytes:
    head = abi.LIQUIDATE.selector + address_word(account) + size.to_bytes(32) + _offset(3)
    return head + _bytes(report)


def executor_liquidate(sizes: Sizes, min_profit: int, report: bytes) -> bytes:
    takes = _takes(sizes)
    head = _offset(3) + min_profit.to_bytes(32, signed=True) + _offset(3, after=takes)
    return abi.EXECUTOR_LIQUIDATE.selector + head + takes + _bytes(report)


def rehearse(engine: str, vault: str, sizes: Sizes, report: bytes) -> bytes:
    takes = _takes(sizes)
    head = address_word(engine) + address_word(vault) + _offset(4) + _offset(4, after=takes)
    return abi.REHEARSE.selector + head + takes + _bytes(report)


def _offset(head_words: int, after: bytes = b"") -> bytes:
    return (32 * head_words + len(after)).to_bytes(32)


def _takes(sizes: Sizes) -> bytes:
    return len(sizes).to_bytes(32) + b"".join([address_word(who) + size.to_bytes(32) for who, size in sizes])


def _bytes(data: bytes) -> bytes:
    return len(data).to_bytes(32) + data + bytes(-len(data) % 32)
