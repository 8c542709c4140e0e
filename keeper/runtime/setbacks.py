"""What failed transactions teach: wait longer each time, and allow more gas if it ran out. No clock."""

from math import ceil
from typing import NamedTuple

from keeper.actions import Action, Gas, Kind
from keeper.sending.pricing import units_behind
from keeper.store.records import Inclusion, Outcome, Transaction

_LONGEST_BACKOFF = 300.0
_CORRECTION_LASTS = 3600.0


class _Rest(NamedTuple):
    failures: int
    until: float


class _Correction(NamedTuple):
    factor: float  # on the estimate, so that one large batch does not make every later one look dear
    until: float


class Setbacks:
    def __init__(self) -> None:
        self._rests: dict[tuple[str, str], _Rest] = {}  # by market and lock
        self._corrections: dict[tuple[str, Kind], _Correction] = {}

    def resting(self, action: Action, now: float) -> bool:
        return any(now < self._rests.get((action.market, lock), _Rest(0, 0)).until for lock in action.locks)

    def resting_locks(self, market: str, now: float) -> frozenset[str]:
        return frozenset(
            lock for (name, lock), rest in self._rests.items() if name == market and now < rest.until
        )

    def corrected(self, action: Action, gas: Gas, now: float) -> Gas:
        factor, until = self._corrections.get((action.market, action.kind), (1, 0))
        return gas.with_units(ceil(gas.units * factor)) if now < until else gas

    def learn(self, tx: Transaction, now: float) -> None:
        if not (mined := tx.inclusion) or mined.outcome is Outcome.DISPLACED:
            return
        self._rests = {
            key: rest for key, rest in self._rests.items() if now < rest.until + 2 * _LONGEST_BACKOFF
        }
        # A cancellation, and a success that did nothing, cost gas just as a revert does.
        for lock in tx.action.locks:
            failures = self._rests.pop(key := (tx.action.market, lock), _Rest(0, 0)).failures
            if not mined.entries:
                self._rests[key] = _Rest(failures + 1, now + min(2**failures - 1, _LONGEST_BACKOFF))
        if mined.outcome is not Outcome.CANCELLED:
            self._learn_gas(tx, mined, now)

    def _learn_gas(self, tx: Transaction, mined: Inclusion, now: float) -> None:
        kind = tx.action.market, tx.action.kind
        limit = next(attempt.gas_limit for attempt in tx.attempts if attempt.hash == mined.tx_hash)
        factor, until = self._corrections.get(kind, (1, 0))
        factor = factor if now < until else 1
        # An inner call that runs out leaves its callers a 64th each, so "all" is a little less.
        ran_out = not mined.entries and mined.gas_used >= 0.9 * limit
        if ran_out or (mined.entries and factor > 1):
            needed = 2 * limit if ran_out else mined.gas_used
            factor = max(factor * needed / units_behind(limit), 1)
            self._corrections[kind] = _Correction(factor, now + _CORRECTION_LASTS)
