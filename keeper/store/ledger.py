"""The journal's recent past and its sums, in memory, so that planning needs no database request."""

from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Self

from keeper.actions import Kind
from keeper.store.records import Adjustment, Inclusion, Totals, Transaction

DAY = 86400
KEPT_FINAL = 256  # final transactions kept, for the status page and for a deep reorg


class Charge(NamedTuple):
    """What one mined transaction counts toward the daily limits."""

    time: int
    market: str
    profit: int
    gas: int


class Stored(NamedTuple):
    """What a ledger is loaded from."""

    transactions: Iterable[Transaction]
    totals: Mapping[str, Totals]
    charges: Mapping[int, Charge]  # of the last day, by nonce
    adjustments: Iterable[Adjustment]


class Sum(NamedTuple):
    """Of one market's adjustments with one cause."""

    entries: int = 0
    amount: int = 0
    deposited: int = 0
    profit: int = 0


class _LastDay:
    """Running sums, since every price asks for them and a busy day has thousands of charges."""

    def __init__(self, now: Callable[[], int], charges: Mapping[int, Charge]) -> None:
        self._now = now
        self._charges: OrderedDict[int, Charge] = OrderedDict()  # by nonce or block, as they were mined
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
        start = self._now() - DAY if self._charges else 0
        while self._charges and self._charges[oldest := next(iter(self._charges))].time <= start:
            self.remove(oldest)
        return self


class _Adjusted:
    """One market's entries that have no transaction."""

    def __init__(self, now: Callable[[], int]) -> None:
        self.latest: list[Adjustment] = []
        self.sums: dict[Kind, Sum] = {}
        self.last_day = _LastDay(now, {})

    def add(self, adjustment: Adjustment) -> None:
        self.latest.append(adjustment)
        del self.latest[:-KEPT_FINAL]
        self._count(adjustment, 1)
        charge = Charge(adjustment.block_time, adjustment.market, adjustment.profit, 0)
        self.last_day.pruned().add(adjustment.block_number, charge)

    def remove(self, adjustment: Adjustment) -> None:
        self.latest.remove(adjustment)
        self._count(adjustment, -1)
        self.last_day.remove(adjustment.block_number)

    def _count(self, adjustment: Adjustment, sign: int) -> None:
        for entry in adjustment.entries:
            change = zip(
                self.sums.get(entry.kind, Sum()),
                (1, entry.amount, entry.deposited, entry.profit),
                strict=True,
            )
            self.sums[entry.kind] = Sum(*(old + sign * new for old, new in change))


class Ledger:
    def __init__(self, now: Callable[[], int]) -> None:
        self._now = now
        self.transactions: dict[int, Transaction] = {}  # by nonce, rising
        # So that a price need not go through all of those:
        self._pending: list[Transaction] = []
        self._newest_block = -1  # none was mined later
        self._may_have_doubts = False
        self._totals: dict[str, Totals] = {}  # of transactions alone
        self._adjusted: defaultdict[str, _Adjusted] = defaultdict(lambda: _Adjusted(now))
        self._last_day = _LastDay(now, {})

    @property
    def next_nonce(self) -> int:
        return next(reversed(self.transactions), -1) + 1

    def totals(self, market: str) -> Totals:
        """Of transactions and adjustments together; the tallies are of transactions alone."""
        totals = self._totals.get(market) or Totals()
        for each in self._adjusted[market].sums.values():
            totals = Totals(
                totals.deposited + each.deposited, totals.profit + each.profit, totals.gas, totals.tallies
            )
        return totals

    def markets(self) -> set[str]:
        """Those that have anything booked, also if they have left the config."""
        return self._totals.keys() | {name for name, adjusted in self._adjusted.items() if adjusted.sums}

    def adjustments(self, market: str) -> list[Adjustment]:
        """The latest, oldest first."""
        return self._adjusted[market].latest

    def adjusted(self, market: str, cause: Kind) -> Sum:
        return self._adjusted[market].sums.get(cause, Sum())

    def profit_last_day(self, market: str) -> int:
        """Dollars at the USD scale, after gas, over the last 24 hours of chain time."""
        return (
            self._last_day.pruned().profit[market] + self._adjusted[market].last_day.pruned().profit[market]
        )

    def gas_last_day(self) -> int:
        return self._last_day.pruned().gas

    def pending(self) -> list[Transaction]:
        return self._pending.copy()

    def unsettled(self, market: str | None, block: int) -> list[Transaction]:
        """Transactions whose effect a snapshot at `block` may not show; of all markets for None."""
        shows_all_mined = block >= self._newest_block and not self._may_have_doubts
        return [
            tx
            for tx in (self._pending if shows_all_mined else self.transactions.values())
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
                self.set_doubted(tx, True)
        for adjusted in self._adjusted.values():
            for adjustment in adjusted.latest:
                adjustment.doubts += adjustment.block_number > fork

    def set_doubted(self, tx: Transaction, doubted: bool) -> None:
        tx.doubted = doubted
        self._may_have_doubts = doubted or any(each.doubted for each in self.transactions.values())

    # The rest is for the journal, which calls it only after the store has taken the same change.

    def load(self, stored: Stored) -> None:
        self.transactions = {tx.nonce: tx for tx in stored.transactions}
        self._totals, self._last_day = dict(stored.totals), _LastDay(self._now, stored.charges)
        self._index()
        self._adjusted.clear()
        for adjustment in stored.adjustments:
            self.adjust(adjustment)

    def adjust(self, adjustment: Adjustment) -> None:
        self._adjusted[adjustment.market].add(adjustment)

    def unadjust(self, adjustment: Adjustment) -> None:
        self._adjusted[adjustment.market].remove(adjustment)

    def add(self, tx: Transaction) -> None:
        is_next = tx.nonce >= self.next_nonce and tx.inclusion is None
        self.transactions[tx.nonce] = tx
        if is_next:
            self._pending.append(tx)
        else:  # it fills a gap
            self.transactions = dict(sorted(self.transactions.items()))
            self._index()

    def totals_with(self, tx: Transaction, inclusion: Inclusion | None) -> Totals:
        return self._totals.get(tx.action.market, Totals()).plus(tx.inclusion, -1).plus(inclusion)

    def include(self, tx: Transaction, inclusion: Inclusion | None) -> None:
        market = tx.action.market
        self._totals[market] = self.totals_with(tx, inclusion)
        tx.inclusion, tx.final, tx.doubted = inclusion, False, False
        self._last_day.remove(tx.nonce)
        if inclusion:
            charge = Charge(inclusion.block_time, market, inclusion.profit, inclusion.gas_usd)
            self._last_day.add(tx.nonce, charge)
        final = [old.nonce for old in self.transactions.values() if old.final and not old.doubted]
        for nonce in final[:-KEPT_FINAL]:
            del self.transactions[nonce]
        self._index()

    def _index(self) -> None:
        kept = self.transactions.values()
        self._pending = [tx for tx in kept if tx.inclusion is None]
        self._newest_block = max((tx.inclusion.block_number for tx in kept if tx.inclusion), default=-1)
        self._may_have_doubts = any(tx.doubted for tx in kept)
