"""The calls between a price and its broadcast, laid out by hand: the general encoder is far slower."""

from collections.abc import Sequence

from contracts_abi import denaria as abi
from contracts_abi.codec import address_word
from keeper.denaria.trading.bites import Bite, Conditions

Sizes = Sequence[tuple[str, int]]  # each account, and how much of its position to take


def liquidate(account: str, size: int, report: bytes) -> bytes:
    head = abi.LIQUIDATE.selector + address_word(account) + size.to_bytes(32) + _offset(3)
    return head + _bytes(report)


def executor_liquidate(sizes: Sizes, min_profit: int, report: bytes) -> bytes:
    takes = _takes(sizes)
    head = _offset(3) + min_profit.to_bytes(32, signed=True) + _offset(3, after=takes)
    return abi.EXECUTOR_LIQUIDATE.selector + head + takes + _bytes(report)


def executor_take(bites: Sequence[Bite], conditions: Conditions) -> bytes:
    listed, limits = _bites(bites), conditions.min_profit.to_bytes(32, signed=True) + _fund_room(conditions)
    head = _offset(4) + limits + _offset(4, after=listed)
    return abi.EXECUTOR_TAKE.selector + head + listed + _bytes(conditions.report)


def rehearse_bites(
    engine: str, vault: str, bites: Sequence[Bite], conditions: Conditions, is_plain: bool
) -> bytes:
    listed, market = _bites(bites), address_word(engine) + address_word(vault)
    head = market + _offset(6) + _fund_room(conditions) + is_plain.to_bytes(32) + _offset(6, after=listed)
    return abi.REHEARSE_BITES.selector + head + listed + _bytes(conditions.report)


def _fund_room(conditions: Conditions) -> bytes:
    return (abi.NO_LIMIT if conditions.fund_room is None else max(0, conditions.fund_room)).to_bytes(32)


def _bites(bites: Sequence[Bite]) -> bytes:
    words = [
        address_word(who)
        + size.to_bytes(32)
        + (closes * abi.THEN_CLOSE | solvent * abi.STAYS_SOLVENT).to_bytes(32)
        for who, size, closes, solvent in bites
    ]
    return len(bites).to_bytes(32) + b"".join(words)


def _offset(head_words: int, after: bytes = b"") -> bytes:
    return (32 * head_words + len(after)).to_bytes(32)


def _takes(sizes: Sizes) -> bytes:
    return len(sizes).to_bytes(32) + b"".join([address_word(who) + size.to_bytes(32) for who, size in sizes])


def _bytes(data: bytes) -> bytes:
    return len(data).to_bytes(32) + data + bytes(-len(data) % 32)
