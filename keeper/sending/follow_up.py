"""When to look at a transaction that is still pending, and what to do about it. No I/O and no clock."""

from dataclasses import dataclass
from enum import Enum, auto

from keeper.sending.broadcast import Verdict
from keeper.sending.outbox import Offer

_SOONEST_RETRY = 0.5
# These refusals say what to do, or pass in a moment, and a race is on meanwhile.
_SOON_MENDED = (Verdict.OVER_FEE_CAP, Verdict.GAS_TOO_HIGH, Verdict.NONCE_GAP, Verdict.BUSY)
_SOONEST_MEND = 0.05
TOO_LARGE = (Verdict.OVER_FEE_CAP, Verdict.GAS_TOO_HIGH)
_MOST_ATTEMPTS_AT_ONE_HEAD = 4


class Step(Enum):
    WAIT = auto()
    RESEND = auto()  # the same bytes
    REPRICE = auto()  # the same call, signed again with higher fees and a fresh gas limit
    TRIM = auto()  # the same call, signed again with less room to spare
    CANCEL = auto()


@dataclass(frozen=True, slots=True)
class Situation:
    verdict: Verdict | None  # of the last broadcast; None if this process has made none
    has_pool: bool
    attempts_at_head: int  # how many were signed since the newest block came; 0 if the chain has moved on
    stale: bool  # it is no longer wanted, or would not work
    cancelling: bool
    affordable: bool  # replacement fees fit under the ceiling
    worth_more: bool  # the action still pays at those fees
    blocks_urgent: bool  # an urgent transaction waits behind it, at higher fees


def is_due(last: Offer | None, now: float, retry_after: float, expired: bool) -> bool:
    if last is None:
        return True  # inherited from before a restart, orphaned by a reorg, or held back for its turn
    if expired or last.verdict is not Verdict.ACCEPTED:
        # The longer that the nodes have said the same, the less often they are asked.
        soonest = _SOONEST_MEND if last.verdict in _SOON_MENDED else _SOONEST_RETRY
        retry_after = min(retry_after, _SOONEST_RETRY if expired else max(last.at - last.since, soonest))
    return now - last.at >= retry_after


def next_step(now: Situation) -> Step:
    pooled = now.has_pool and now.verdict is Verdict.ACCEPTED
    # A stalled chain would mine no replacement either.
    passed_over = pooled and (now.attempts_at_head == 0 or now.blocks_urgent)
    if now.stale and not now.cancelling:
        # Even at the ceiling, where it can replace nothing: if the pool has dropped it, it fills the nonce.
        return Step.WAIT if pooled and not passed_over else Step.CANCEL
    if now.verdict in TOO_LARGE:
        return Step.TRIM if now.attempts_at_head < _MOST_ATTEMPTS_AT_ONE_HEAD else Step.RESEND
    refused_as_signed = (
        now.verdict in (Verdict.UNDERPRICED, Verdict.GAS_TOO_LOW)
        and now.attempts_at_head < _MOST_ATTEMPTS_AT_ONE_HEAD
    )
    if not (refused_as_signed or passed_over) or not now.affordable:
        return Step.RESEND
    return Step.REPRICE if now.worth_more or now.cancelling else Step.CANCEL
