"""What to do about a transaction that is still pending. No I/O and no clock."""

from dataclasses import dataclass
from enum import Enum, auto

from keeper.sending.broadcast import Verdict


class Step(Enum):
    WAIT = auto()
    RESEND = auto()  # the same bytes
    REPRICE = auto()  # the same call, signed again with higher fees and a fresh gas limit
    CANCEL = auto()


@dataclass(frozen=True, slots=True)
class Situation:
    verdict: Verdict | None  # of the last broadcast; None if this process has made none
    has_pool: bool
    chain_moved: bool  # a block has come since the last attempt was signed
    stale: bool  # past its deadline, or it would revert now
    cancelling: bool
    affordable: bool  # replacement fees fit under the ceiling
    worth_more: bool  # the action still pays at those fees
    blocks_urgent: bool  # an urgent transaction waits behind it, at higher fees


def next_step(now: Situation) -> Step:
    pooled = now.has_pool and now.verdict is Verdict.ACCEPTED
    if now.stale and not now.cancelling:
        # While a pool holds it, only a higher fee removes it, and a stalled chain would mine neither.
        return Step.CANCEL if not pooled or (now.chain_moved and now.affordable) else Step.WAIT
    refused_as_signed = now.verdict in (Verdict.UNDERPRICED, Verdict.GAS_TOO_LOW)
    passed_over = pooled and (now.chain_moved or now.blocks_urgent)
    if not (refused_as_signed or passed_over) or not now.affordable:
        return Step.RESEND
    return Step.REPRICE if now.worth_more or now.cancelling or now.blocks_urgent else Step.CANCEL
