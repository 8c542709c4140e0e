"""The journal's recent past and its sums, in memory, so that planning needs no database request."""

from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Self

from keeper.store.records import Inclusion, Totals, Transaction

DAY = 86400
KEPT_FINAL = 256  # final transactions kept, for the status page and for a deep reorg


class Charge(NamedTuple):
    """What one mined transaction counts toward the daily limits."""

    time: int
    market: str
    profit: int
    gas: int


class _LastDay:
    """Running sums, since every price asks for them and a busy day has thousands of charges."""

    def __init__(self, now: Callable[[], int], charges: Mapping[int, Charge]) -> None:
        self._now = now
        self._charges: OrderedDict[int, Charge] = OrderedDict()  # by nonce, as they were mined
        self.profit: Counter[str] = Counter()  # after gas, for each market
        self.gas = 0
        for nonce, charge in charges.items():
            self.add(nonce, charge)

    def add(self, nonce: int, charge: Charge) -> None:
        self._charges[nonce] = charge
        self.profit[charge.market] += charge.profit - charge.gas
        self.gas += charge.gas

    def remove(self, nonce: int) -> None:
        if charge := self._charges.pop(nonce, None):
            self.profit[charge.market] -= charge.profit - charge.gas
            self.gas -= charge.gas

    def pruned(self) -> Self:
        start = self._now() - DAY
        while self._charges and self._charges[oldest := next(iter(self._charges))].time <= start:
            self.remove(oldest)
        return self


class Ledger:
    def __init__(self, now: Callable[[], int]) -> None:
        self._now = now
        self.transactions: dict[int, Transaction] = {}  # by nonce, rising
        self._totals: dict[str, Totals] = {}
        self._last_day = _LastDay(now, {})

    @property
    def next_nonce(self) -> int:
        return next(reversed(self.transactions), -1) + 1

    def totals(self, market: str) -> Totals:
        return self._totals.get(market, Totals())

    def profit_last_day(self, market: str) -> int:
        """Dollars at the USD scale, after gas, over the last 24 hours of chain time."""
        return self._last_day.pruned().profit[market]

    def gas_last_day(self) -> int:
        return self._last_day.pruned().gas

    def pending(self) -> list[Transaction]:
        return [tx for tx in self.transactions.values() if tx.inclusion is None]

    def unsettled(self, market: str | None, block: int) -> list[Transaction]:
        """Transactions whose effect a snapshot at `block` may not show; of all markets for None."""
        return [
            tx
            for tx in self.transactions.values()
            if market in (tx.action.market, None)
            and (tx.inclusion is None or tx.doubted or tx.inclusion.block_number > block)
        ]

    def locked(self, market: str, block: int) -> frozenset[str]:
        return frozenset(lock for tx in self.unsettled(market, block) for lock in tx.action.locks)

    def reserved(self, token: str, block: int) -> int:
        """How much of the wallet's balance at `block` is already spoken for."""
        spends = [tx.action.spend for tx in self.unsettled(None, block)]
        return sum(spend.amount for spend in spends if spend and spend.token == token)

    def superseded(self, tx: Transaction) -> bool:
        """It is pending, and after a reorg it no longer fits the plans around it."""
        for other in self.transactions.values():
            if other.action.market != tx.action.market:
                continue
            if other.nonce > tx.nonce and not set(other.action.locks).isdisjoint(tx.action.locks):
                return True  # that one was planned with this one settled
            if other.nonce < tx.nonce and tx.created_at < other.orphaned_at and other.attempts[-1].cancels:
                return True  # this one was planned on what that one did
        return False

    def doubt(self, fork: int) -> None:
        """The chain forked at this block: whatever was mined after it counts as in flight until checked."""
        for tx in self.transactions.values():
            if tx.inclusion and tx.inclusion.block_number > fork:
                tx.doubted = True

    # The rest is for the journal, which calls it only after the store has taken the same change.

    def load(
        self, transactions: Iterable[Transaction], totals: Mapping[str, Totals], charges: Mapping[int, Charge]
    ) -> None:
        self.transactions = {tx.nonce: tx for tx in transactions}
        self._totals, self._last_day = dict(totals), _LastDay(self._now, charges)

    def add(self, tx: Transaction) -> None:
        fills_gap = tx.nonce < self.next_nonce
        self.transactions[tx.nonce] = tx
        if fills_gap:
            self.transactions = dict(sorted(self.transactions.items()))
        final = [old.nonce for old in self.transactions.values() if old.final and not old.doubted]
        for nonce in final[:-KEPT_FINAL]:
            del self.transactions[nonce]

    def totals_with(self, tx: Transaction, inclusion: Inclusion | None) -> Totals:
        return self.totals(tx.action.market).plus(tx.inclusion, -1).plus(inclusion)

    def include(self, tx: Transaction, inclusion: Inclusion | None) -> None:
        market = tx.action.market
        self._totals[market] = self.totals_with(tx, inclusion)
        tx.inclusion, tx.final, tx.doubted = inclusion, False, False
        self._last_day.remove(tx.nonce)
        if inclusion:
            charge = Charge(inclusion.block_time, market, inclusion.profit, inclusion.gas_usd)
            self._last_day.add(tx.nonce, charge)
