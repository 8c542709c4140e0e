"""What is read of a pool at each block, and how the replies are understood."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

from contracts_abi.codec import BadReply
from contracts_abi.common import ALLOWANCE, BALANCE_OF, LATEST_ROUND_DATA
from contracts_abi.derion import (
    FETCH,
    GET_STATES,
    GUARD_REVISION,
    HOLDER_OWNER,
    MATURITY_OF,
    SHARES_OF,
    TOTAL_SUPPLY,
    guard_address,
    holder_address,
)
from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, ReadError, Reply
from keeper.derion.model.holdings import Holdings, Lot
from keeper.derion.model.pool import Snapshot, State
from keeper.derion.reading.identify import Pool
from keeper.derion.settings import MOST_HOLDERS


class Reading(NamedTuple):
    head: Head
    snapshot: Snapshot
    price_fault: str  # why the snapshot has no price, if it has none
    holdings: Holdings
    balance: int  # the wallet's, of the reserve token
    allowance: int  # to the pool
    has_guard: bool


class Reader:
    def __init__(self, pool: Pool, keeper: str, holders: Sequence[str] = ()) -> None:
        self._pool, self._keeper, self.holders = pool, keeper, holders
        oracle, asset = pool.oracle, pool.asset.address
        self.calls = [
            Call(pool.address, GET_STATES()),
            Call(pool.token, TOTAL_SUPPLY(pool.share_id)),
            Call(oracle.fetcher, FETCH(oracle.word)),
            *([Call(oracle.source, LATEST_ROUND_DATA())] if oracle.is_feed else []),
            *self._lot_calls(keeper),
            *(call for at in holders for call in (Call(at, HOLDER_OWNER()), *self._lot_calls(at))),
            Call(asset, BALANCE_OF(keeper)),
            Call(asset, ALLOWANCE(keeper, pool.address)),
            Call(guard_address(), GUARD_REVISION()),
        ]

    @classmethod
    async def open(cls, chain: Chain, pool: Pool, keeper: str, holders_wanted: int) -> Self:
        """Holders beyond the number wanted are read too if they exist, so that no lot is left behind."""
        if not pool.terms.maturity:
            return cls(pool, keeper)
        possible = [holder_address(keeper, index) for index in range(MOST_HOLDERS)]
        replies = await chain.read([Call(holder, HOLDER_OWNER()) for holder in possible])
        deployed = [index + 1 for index, reply in enumerate(replies) if _has_code(reply)]
        return cls(pool, keeper, possible[: max([holders_wanted, *deployed])])

    async def read(self, chain: Chain, head: Head) -> Reading:
        return self.decode(head, await chain.read(self.calls, head))

    def decode(self, head: Head, replies: Sequence[Reply]) -> Reading:
        """Raises ReadError or BadReply, unless it is only the oracle that fails."""
        each = iter(replies)
        state = State._make(next(each).decode(GET_STATES) + next(each).decode(TOTAL_SUPPLY))
        fetched, feed = next(each), next(each) if self._pool.oracle.is_feed else None
        try:
            snapshot, fault = Snapshot(head.timestamp, state, *_prices(head.timestamp, fetched, feed)), ""
        except (ReadError, BadReply) as error:
            snapshot, fault = Snapshot(head.timestamp, state, 0, 0), str(error)
        own = self._lot(self._keeper, each)
        held = [(_has_code(next(each)), self._lot(holder, each)) for holder in self.holders]
        holdings = Holdings(own, tuple([lot for deployed, lot in held if deployed]))
        (balance,), (allowance,) = next(each).decode(BALANCE_OF), next(each).decode(ALLOWANCE)
        return Reading(head, snapshot, fault, holdings, balance, allowance, _has_code(next(each)))

    def _lot_calls(self, address: str) -> list[Call]:
        reads = (SHARES_OF, MATURITY_OF) if self._pool.terms.maturity else (SHARES_OF,)
        return [Call(self._pool.token, read(address, self._pool.share_id)) for read in reads]

    def _lot(self, address: str, each: Iterator[Reply]) -> Lot:
        shares = next(each).decode(SHARES_OF)[0]
        return Lot(address, shares, next(each).decode(MATURITY_OF)[0] if self._pool.terms.maturity else 0)


def _has_code(reply: Reply) -> bool:
    """A call to an address without code succeeds and returns nothing."""
    return reply.ok and bool(reply.data)


def _prices(time: int, fetched: Reply, feed: Reply | None) -> tuple[int, int, int]:
    """TWAP, spot and age. The pool checks neither a feed's age nor its sign, so we do."""
    age = 0
    if feed is not None:
        _, answer, _, updated_at, _ = feed.decode(LATEST_ROUND_DATA)
        if answer <= 0:
            raise ReadError(f"the feed's answer is {answer}")
        age = max(time - updated_at, 0)
    twap, spot = fetched.decode(FETCH)
    if not twap or not spot:
        raise ReadError("the oracle's price is 0")
    return twap, spot, age
