"""Chainlink Data Streams v3 reports. Signatures are left to the verifier on chain."""

from dataclasses import dataclass, field
from enum import StrEnum

_HEAD = 7 * 32  # three words of context, the offsets of the body, rs and ss, and vs
_BODY = 9 * 32
_V3 = b"\x00\x03"
_TO_ORACLE_SCALE = 10**10  # a report has 18 decimals, the oracle 8


class Flaw(StrEnum):
    """Why a report is dropped."""

    MALFORMED = "malformed"
    WRONG_FEED = "wrong_feed"
    BAD_PRICE = "bad_price"
    STALE = "stale"
    FUTURE = "future"


class BadReport(Exception):
    def __init__(self, cause: Flaw, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


@dataclass(frozen=True, slots=True)
class Report:
    feed_id: bytes
    valid_from: int  # the time that the oracle goes by
    observed_at: int
    expires_at: int
    price: int  # with 8 decimals, rounded down as the oracle does; so are bid and ask
    bid: int
    ask: int
    raw: bytes = field(repr=False)  # what a transaction carries


def decode_report(raw: bytes) -> Report:
    """Raises BadReport. Sliced by hand: every price passes through here before we can act on it."""
    body = _array(raw, head_word=3, item_size=1)
    rs, ss = _array(raw, head_word=4, item_size=32), _array(raw, head_word=5, item_size=32)
    if not rs or len(rs) != len(ss):
        raise BadReport(Flaw.MALFORMED, "the report's signatures are missing or unpaired")
    if len(body) >= 32 and body[:2] != _V3:
        raise BadReport(Flaw.WRONG_FEED, f"the report has schema v{int.from_bytes(body[:2])}, not v3")
    if len(body) != _BODY:
        raise BadReport(Flaw.MALFORMED, f"the report's body has {len(body)} bytes, not {_BODY}")

    valid_from, observed_at, expires_at = _word(body, 32), _word(body, 64), _word(body, 160)
    if valid_from > observed_at or (observed_at | expires_at) >> 32:
        raise BadReport(Flaw.MALFORMED, "the report's times are out of order or out of range")
    price, bid, ask = _price(body, 192), _price(body, 224), _price(body, 256)
    if price <= 0:
        raise BadReport(Flaw.BAD_PRICE, "the report's price is not positive")
    return Report(body[:32], valid_from, observed_at, expires_at, price, bid, ask, raw)


def require_fresh(report: Report, now: int, max_age: float) -> None:
    """Raises BadReport unless the report is within `max_age` of chain time `now`, and unexpired."""
    if report.observed_at - now > max_age:
        raise BadReport(Flaw.FUTURE, f"the report is {report.observed_at - now} s ahead of the chain")
    if now - report.valid_from > max_age:
        raise BadReport(Flaw.STALE, f"the report is {now - report.valid_from} s behind the chain")
    if report.expires_at <= now:
        raise BadReport(Flaw.STALE, "the report has expired")


def _word(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 32])


def _price(body: bytes, at: int) -> int:
    value = int.from_bytes(body[at : at + 32], signed=True)
    if value >> 191 not in (0, -1):
        raise BadReport(Flaw.MALFORMED, "a price in the report does not fit an int192")
    return value // _TO_ORACLE_SCALE


def _array(raw: bytes, head_word: int, item_size: int) -> bytes:
    """The contents of the dynamic ABI value whose offset is in `head_word`."""
    offset = _word(raw, 32 * head_word)
    end = offset + 32 + _word(raw, offset) * item_size
    if offset < _HEAD or end > len(raw):
        raise BadReport(Flaw.MALFORMED, "the report is cut short, or is not a report")
    return raw[offset + 32 : end]
