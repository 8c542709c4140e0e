"""The journal's records.

pending --receipt, or nonce taken--> mined --enough confirmations--> final
   ^-----------------reorg--------------'
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from keeper.actions import Action, Entry, Kind, Reason, Spend


class Outcome(StrEnum):
    CONFIRMED = "confirmed"
    REVERTED = "reverted"
    CANCELLED = "cancelled"  # our own empty transaction took its nonce
    DISPLACED = "displaced"  # a transaction that we did not journal took its nonce


@dataclass(frozen=True, slots=True)
class Attempt:
    """One signed form of a transaction. Any of them may be the one that is mined."""

    hash: str
    raw: bytes
    gas_limit: int
    max_fee: int
    tip: int
    cancels: bool
    block_number: int  # the head when it was signed


@dataclass(frozen=True, slots=True)
class Inclusion:
    """What the chain shows of a nonce."""

    outcome: Outcome
    block_number: int
    block_hash: str
    block_time: int
    tx_hash: str | None = None
    gas_used: int = 0
    gas_wei: int = 0
    gas_usd: int = 0
    entries: tuple[Entry, ...] = ()

    @property
    def profit(self) -> int:
        return sum(entry.profit for entry in self.entries)

    @property
    def deposited(self) -> int:
        return sum(entry.deposited for entry in self.entries)


@dataclass(slots=True)
class Transaction:
    """One intent, bound to one nonce for good: that is why it cannot execute twice."""

    nonce: int
    action: Action
    created_at: float  # Unix time
    attempts: list[Attempt] = field(default_factory=list)
    inclusion: Inclusion | None = None
    final: bool = False
    doubted: bool = False  # a reorg may have removed it; set through the ledger, and not stored
    orphaned_at: float = 0  # Unix time at which a reorg last removed it; not stored


@dataclass(slots=True)
class Adjustment:
    """Entries that have no transaction of ours. Each one's kind is its cause."""

    market: str
    block_number: int  # where the market saw it
    block_hash: str
    block_time: int
    entries: tuple[Entry, ...]
    doubts: int = field(default=1, compare=False)  # above 0 until it is seen on the chain; not stored

    @property
    def profit(self) -> int:
        return sum(entry.profit for entry in self.entries)


@dataclass(frozen=True, slots=True)
class Totals:
    deposited: int = 0  # net, in the market's base units
    profit: int = 0  # dollars at the USD scale, before gas
    gas: int = 0  # dollars at the USD scale
    tallies: Mapping[str, int] = field(default_factory=dict)  # its entries' own, summed; none is 0

    def plus(self, inclusion: Inclusion | None, sign: int = 1) -> "Totals":
        if inclusion is None:
            return self
        tallies = Counter(self.tallies)
        for entry in inclusion.entries:
            tallies.update({name: sign * count for name, count in entry.tallies.items()})
        return Totals(
            self.deposited + sign * inclusion.deposited,
            self.profit + sign * inclusion.profit,
            self.gas + sign * inclusion.gas_usd,
            {name: count for name, count in tallies.items() if count},
        )


# The stored forms are spelled out, so that renaming a field cannot silently change the format.


def dump_action(action: Action) -> dict[str, Any]:
    spend = action.spend
    return {
        "reason": action.reason,
        "to": action.to,
        "data": action.data.hex(),
        "locks": action.locks,
        "summary": action.summary,
        "account": action.account,
        "amount": action.amount,
        "worth": action.worth,
        "deadline": action.deadline,
        "urgent": action.urgent,
        "reduces_risk": action.reduces_risk,
        "spend": spend and [spend.token, spend.amount, spend.balance],
        "details": dict(action.details),
    }


def load_action(market: str, kind: str, stored: dict[str, Any]) -> Action:
    converted: dict[str, Any] = {
        "reason": Reason(stored["reason"]),
        "data": bytes.fromhex(stored["data"]),
        "locks": tuple(stored["locks"]),
        "spend": stored["spend"] and Spend(*stored["spend"]),
    }
    return Action(market=market, kind=Kind(kind), **(stored | converted))


def dump_entry(entry: Entry) -> dict[str, Any]:
    return {
        "kind": entry.kind,
        "account": entry.account,
        "amount": entry.amount,
        "deposited": entry.deposited,
        "profit": entry.profit,
        "summary": entry.summary,
        **({"tallies": dict(entry.tallies)} if entry.tallies else {}),
    }


def load_entry(stored: dict[str, Any]) -> Entry:
    converted: dict[str, Any] = {"kind": Kind(stored["kind"])}
    return Entry(**(stored | converted))
