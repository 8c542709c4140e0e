"""What only a buffer's owner can do: set its terms, fund it, and take everything out."""

from functools import partial
from math import expm1, inf

from contracts_abi.common import TRANSFER
from contracts_abi.derion import BUFFER_SET_TERMS, BUFFER_WITHDRAW
from keeper.actions import Action, Kind, Reason
from keeper.derion.model.curve import MAX_UINT
from keeper.derion.reading.buffer import LIFTED, WAD, BufferTerms
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.policy import Policy
from keeper.derion.trading.position import Position

_SETTINGS = "max_deployed", "base_doubling_time", "max_step", "max_slippage", "max_gift", "funding_interval"


def wanted_terms(policy: Policy) -> BufferTerms:
    return BufferTerms(
        budget=policy.budget,
        rate=LIFTED if policy.rate == inf else int(policy.rate * WAD),
        max_step=round(expm1(policy.max_step) * 10**9) * 10**9,  # the same on any machine's floats
        max_slippage=policy.max_loss(adding=False),
        max_gift=policy.max_loss(adding=True) - policy.max_loss(adding=False),
        poke_interval=int(policy.funding_interval),
    )


def differences(terms: BufferTerms, policy: Policy) -> list[str]:
    """The settings in which the owner's terms are not the config's."""
    return [
        f"{name} ({'looser' if (theirs > ours) != (name == 'funding_interval') else 'stricter'})"
        for name, theirs, ours in zip(_SETTINGS, terms, wanted_terms(policy), strict=True)
        if theirs != ours
    ]


def opening_steps(position: Position, reading: Reading) -> list[Action]:
    """The terms, and the tokens that the budget has room for."""
    policy, asset, address, buffer = (
        position.policy,
        position.pool.asset,
        position.reader.account,
        reading.buffer,
    )
    action, terms, steps = (
        partial(position.transactions.action, reason=Reason.SETUP),
        wanted_terms(policy),
        [],
    )
    if not buffer or not buffer.open or buffer.terms != terms:
        reserve = reading.snapshot.state.reserve
        reference = min(position.lookout.reference.reserve or reserve, reserve)
        summary = (
            f"let the buffer deposit {asset.show(terms.budget)}, ramped from an R of {asset.show(reference)}"
        )
        steps.append(
            action(kind=Kind.SET_TERMS, to=address, data=BUFFER_SET_TERMS(terms, reference), summary=summary)
        )
    if (missing := policy.budget - max(buffer.spent if buffer else 0, 0) - reading.balance) > 0:
        data, summary = TRANSFER(address, missing), f"send the buffer {asset.show(missing)}"
        steps.append(action(kind=Kind.DEPOSIT, to=asset.address, data=data, summary=summary, amount=missing))
    return steps


def withdrawal(position: Position) -> Action:
    return position.transactions.action(
        kind=Kind.WITHDRAW,
        reason=Reason.EXIT,
        to=position.reader.account,
        data=BUFFER_WITHDRAW(MAX_UINT),
        summary=f"withdraw all of the buffer's {position.pool.asset.symbol} to its owner",
    )
