"""Every open account, in columns, ranked by how near each is to needing us."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from keeper.denaria.model import margin, settlement
from keeper.denaria.model.state import WAD, Account, Liquidity, MarketState, Order
from keeper.denaria.reading import screen
from keeper.denaria.reading.address_index import AddressIndex, Rows, grown
from keeper.denaria.reading.ranking import Ranking, Tail, joined, largest_first
from keeper.denaria.reading.screen import Amounts, Floats

_COLUMNS = len(Amounts._fields)  # each of big-endian 128-bit integers
# Checkpoints hold these records: a change here needs a new version there.
RECORD = np.dtype([("row", "<u4"), ("taken", "?"), ("address", "V20"), ("amounts", "V16", _COLUMNS)])
_WIDEST = 2**127 - 1  # beyond any real amount; users can put anything in an order's thresholds
_FEW_CHANGES = 256
_ROWS_AT_A_TIME = 2**16  # bounds the memory that ranking takes

Records = NDArray[np.void]
Levels = Mapping[int, float]  # by trigger


class Book:
    """Finding the accounts past a trigger costs a binary search, and then only work on those accounts."""

    def __init__(self, room: int = 0) -> None:
        self._index = AddressIndex(room)
        self._columns = [np.zeros(0, "V16")] * _COLUMNS
        self._unsaved = np.zeros(0, bool)
        self._make_room()
        self.lps: dict[str, Liquidity] = {}
        self.version = 0  # rises with every change
        self._net_asset = 0
        self._settled: list[Ranking] = []  # for each trigger, the rows that have not changed for a while
        self._changed: set[int] = set()
        self._recent: list[Ranking] = []  # and those that have
        self.sort()

    def __len__(self) -> int:
        return len(self._index)

    def __contains__(self, address: str) -> bool:
        return address in self._index

    @property
    def end(self) -> int:
        """No account has this row or a later one."""
        return self._index.end

    @property
    def asset_outside_pool(self) -> int:
        """What all accounts hold, less what they owe."""
        return self._net_asset - sum(share.asset for share in self.lps.values())

    def addresses(self, first_row: int = 0, end_row: int | None = None) -> list[str]:
        return self._index.among(first_row, end_row)

    def get(self, address: str) -> Account | None:
        row = self._index.find(address)
        return None if row is None else self.at(row)[1]

    def at(self, row: int) -> tuple[str, Account]:
        collateral, stable, asset, index, profit, loss = [
            int.from_bytes(column[16 * row : 16 * row + 16], signed=True) for column in self._bytes
        ]
        address, order = self._index.at(row), Order(profit, loss) if profit or loss else None
        return address, Account(collateral, stable, asset, index, order, self.lps.get(address))

    def amounts(self, rows: Rows) -> Amounts:
        return Amounts(*[_floats(column[rows]) for column in self._columns])

    def update(self, accounts: Mapping[str, Account], rank: bool = True) -> None:
        """Store these accounts, and drop those that are not open. Without `rank`, a `sort` must follow."""
        packed: dict[int, bytes] = {}
        for address, account in accounts.items():
            if account.is_open:
                packed[self._index.add(address)] = _pack(account)
            elif (row := self._index.discard(address)) is not None:
                packed[row] = bytes(16 * _COLUMNS)
            if account.liquidity:
                self.lps[address] = account.liquidity
            else:
                self.lps.pop(address, None)
        if not packed:
            return
        rows = np.array(list(packed))
        self._write(rows, np.frombuffer(b"".join(packed.values()), "V16").reshape(-1, _COLUMNS))
        self._unsaved[rows] = True
        if rank:
            self._rerank(rows)

    def sort(self) -> None:
        """Rank every account afresh."""
        self._settled = self._rank(np.flatnonzero(self._index.taken))
        self._changed, self._recent = set(), self._rank(np.zeros(0, int))

    # Searches. Use an iterator up before the book next changes.

    def liquidatable(self, market: MarketState) -> Iterator[tuple[str, Account, int]]:
        """Each account that the engine would let us liquidate, with its exact ratio, the largest first."""
        index = margin.funding_index(market)
        for row in self.screen(screen.margin_levels(market, index)):
            address, account = self.at(row)
            if account.asset and (ratio := margin.margin_ratio(market, account, index)) <= market.terms.mmr:
                yield address, account, ratio

    def triggered(self, market: MarketState) -> Iterator[tuple[str, Account]]:
        """Each account whose auto-close order is due, the largest first."""
        orders = self._settled[screen.ORDER_ON_FALL :] + self._recent[screen.ORDER_ON_FALL :]
        largest, seen = int(max([each.largest for each in orders]) * WAD), set()
        for row in self.screen(screen.order_levels(market, margin.funding_index(market), largest)):
            address, account = self.at(row)
            if row not in seen and settlement.is_triggered(market, account):
                seen.add(row)  # in a thin pool both of an order's thresholds pass the screen
                yield address, account

    def screen(self, levels: Levels) -> Iterator[int]:
        """The rows whose key has reached its trigger's level, the largest first."""
        return largest_first(self._tails(levels))

    def largest(self, levels: Levels) -> float:
        """The size of the first of those, in asset."""
        return max(float(ranking.sizes[first:].max(initial=0)) for ranking, first in self._tails(levels))

    def bad_debt(self, market: MarketState, index: int) -> float:
        """The dollars by which accounts' equity is under zero."""
        levels = screen.margin_levels(market, index, ratio=0).items()
        with_position = sum(each.overshoot(at) for side, at in levels for each in self._rankings(side))
        without, _ = joined(self._tails({screen.LONG_MARGIN: np.inf}))
        return with_position - float(self.amounts(without).base.sum())

    def tally(self, levels: Levels) -> tuple[int, float]:
        """How many positions have reached their level, and their total size in asset."""
        found = [each.tally(level) for trigger, level in levels.items() for each in self._rankings(trigger)]
        return sum(count for count, _ in found), sum(size for _, size in found)

    def foremost(self, trigger: int, count: int, least_size: float) -> Rows:
        """A few rows, among which are the `count` of at least that size that are nearest to the trigger."""
        return np.concatenate(
            [each.rows[each.foremost(count, least_size)] for each in self._rankings(trigger)]
        )

    def nearest(self, trigger: int, count: int, least_size: float) -> list[Account]:
        """Those `count` accounts, the nearest first."""
        rankings = self._rankings(trigger)
        found = [(it.keys[at], int(it.rows[at])) for it in rankings for at in it.foremost(count, least_size)]
        return [self.at(row)[1] for _, row in sorted(found, reverse=True)[:count]]

    # For checkpoints

    def unsaved(self) -> Rows:
        """The rows that have changed since their records were last taken."""
        return np.flatnonzero(self._unsaved)

    def take_records(self, rows: Rows) -> Records:
        records, self._unsaved[rows] = np.empty(len(rows), RECORD), False
        records["row"], records["taken"] = rows, self._index.taken[rows]
        records["address"] = self._index.column[rows]
        records["amounts"] = np.stack([column[rows] for column in self._columns], axis=1)
        return records

    def restore(self, records: Records) -> None:
        """Into a book that was made with room for their rows. `reopen` must follow."""
        rows = records["row"]
        self._index.taken[rows], self._index.column[rows] = records["taken"], records["address"]
        self._write(rows, records["amounts"])

    def reopen(self, lps: list[str]) -> None:
        """The LPs' shares are not saved, and must be read again."""
        self.lps = dict.fromkeys(lps, Liquidity(0, 0, 0))
        self._index.relink()
        self.sort()

    def _write(self, rows: Rows, amounts: Records) -> None:
        self.version += 1
        if len(self._unsaved) < len(self._index.column):
            self._make_room()
        assets = self._columns[Amounts._fields.index("asset")]
        before = _total(assets[rows])
        for column, values in zip(self._columns, amounts.T, strict=True):
            column[rows] = values
        self._net_asset += _total(assets[rows]) - before

    def _make_room(self) -> None:
        room = len(self._index.column)
        self._unsaved = grown(self._unsaved, room)
        self._bytes: list[memoryview] = []  # lets each old column go as soon as it is copied
        for at in range(_COLUMNS):
            self._columns[at] = grown(self._columns[at], room)
            self._bytes.append(self._columns[at].view(np.uint8).data)

    def _rerank(self, rows: Rows) -> None:
        for ranking in self._settled:
            ranking.strike(rows)
        self._changed.update(rows.tolist())
        self._recent = self._rank(np.array(list(self._changed)))
        if len(self._changed) > _FEW_CHANGES + len(self) // 256:
            for trigger in screen.TRIGGERS:
                self._settled[trigger] = self._settled[trigger].merged(self._recent[trigger])
            self._changed, self._recent = set(), self._rank(rows[:0])

    def _rank(self, rows: Rows) -> list[Ranking]:
        found: list[list[tuple[Rows, Floats, Floats]]] = [[] for _ in screen.TRIGGERS]
        for first in range(0, len(rows) or 1, _ROWS_AT_A_TIME):
            amounts = self.amounts(some := rows[first : first + _ROWS_AT_A_TIME])
            for parts, keys in zip(found, screen.keys(amounts), strict=True):
                armed = keys > screen.NEVER
                parts.append((some[armed], keys[armed], np.abs(amounts.asset[armed])))
        return [Ranking(*map(np.concatenate, zip(*parts, strict=True))) for parts in found]

    def _rankings(self, trigger: int) -> tuple[Ranking, Ranking]:
        return self._settled[trigger], self._recent[trigger]

    def _tails(self, levels: Levels) -> list[Tail]:
        return [
            (each, each.first_at(at)) for trigger, at in levels.items() for each in self._rankings(trigger)
        ]


def _pack(account: Account) -> bytes:
    amounts = (*account[:4], *(account.order or (0, 0)))
    try:
        return b"".join([amount.to_bytes(16, signed=True) for amount in amounts])
    except OverflowError:
        return b"".join([max(-_WIDEST, min(n, _WIDEST)).to_bytes(16, signed=True) for n in amounts])


def _total(amounts: Records) -> int:
    """Exact: summed in quarters, of which only the first has a sign."""
    first, rest = amounts.view(">i4")[::4], amounts.view(">u4").reshape(-1, 4)[:, 1:]
    a, b, c = rest.sum(axis=0, dtype=np.int64).tolist()
    return int((int(first.sum(dtype=np.int64)) << 96) + (a << 64) + (b << 32) + c)


def _floats(amounts: Records) -> Floats:
    """In whole units. The low half is taken as signed, so that a small debt loses no digits."""
    halves = amounts.view(">i8").astype(float)
    high, low = halves[::2], halves[1::2]
    whole: Floats = (high + (low < 0)) * 2.0**64 + low
    return whole / WAD
