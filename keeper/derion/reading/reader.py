"""What is read of a pool at each block, and how the replies are understood."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

from contracts_abi.codec import BadReply
from contracts_abi.common import ALLOWANCE, BALANCE_OF, LATEST_ROUND_DATA
from contracts_abi.derion import (
    BUFFER_STATE,
    FETCH,
    GET_STATES,
    GUARD_REVISION,
    HOLDER_OWNER,
    MATURITY_OF,
    SHARES_OF,
    TOTAL_SUPPLY,
    fill_guard_address,
    guard_address,
    holder_address,
)
from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, ReadError, Reply
from keeper.derion.model.holdings import Holdings, Lot
from keeper.derion.model.pool import Snapshot, State
from keeper.derion.reading.buffer import BufferState
from keeper.derion.reading.identify import Pool
from keeper.derion.reading.pair import Pair, PairState
from keeper.derion.settings import MOST_HOLDERS


class Reading(NamedTuple):
    head: Head
    snapshot: Snapshot
    price_fault: str  # why the snapshot has no price, if it has none
    holdings: Holdings
    balance: int  # of the reserve token, in the buffer if there is one and else in the wallet
    allowance: int  # to the pool
    has_guard: bool  # either of them
    bounds_fill: bool = False  # the guard that does is deployed
    pair: PairState | None = None
    buffer: BufferState | None = None  # once it is deployed


class Reader:
    def __init__(
        self,
        pool: Pool,
        keeper: str,
        holders: Sequence[str] = (),
        buffer: str | None = None,
        pair: Pair | None = None,
    ) -> None:
        self._pool, self.holders, self.buffer, self.pair = pool, holders, buffer, pair
        self.account = account = buffer or keeper  # where the tokens and the shares are
        oracle, asset = pool.oracle, pool.asset.address
        self.calls = [
            Call(pool.address, GET_STATES()),
            Call(pool.token, TOTAL_SUPPLY(pool.share_id)),
            Call(oracle.fetcher, FETCH(oracle.word)),
            *([Call(oracle.source, LATEST_ROUND_DATA())] if oracle.is_feed else []),
            *self._lot_calls(account),
            *(call for at in holders for call in (Call(at, HOLDER_OWNER()), *self._lot_calls(at))),
            Call(asset, BALANCE_OF(account)),
            Call(buffer, BUFFER_STATE()) if buffer else Call(asset, ALLOWANCE(account, pool.address)),
            Call(guard_address(), GUARD_REVISION()),
            Call(fill_guard_address(), GUARD_REVISION()),
            *(pair.calls if pair else []),
        ]

    @classmethod
    async def open(
        cls, chain: Chain, pool: Pool, keeper: str, holders_wanted: int, buffer: str | None = None
    ) -> Self:
        """Holders beyond the number wanted are read too if they exist, so that no lot is left behind."""
        pair = None if pool.oracle.is_feed else await Pair.open(chain, pool.oracle.source)
        if not pool.terms.maturity:
            return cls(pool, keeper, (), buffer, pair)
        possible = [holder_address(buffer or keeper, index) for index in range(MOST_HOLDERS)]
        replies = await chain.read([Call(holder, HOLDER_OWNER()) for holder in possible])
        deployed = [index + 1 for index, reply in enumerate(replies) if _has_code(reply)]
        return cls(pool, keeper, possible[: max([holders_wanted, *deployed])], buffer, pair)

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
        own = self._lot(self.account, each)
        held = [(_has_code(next(each)), self._lot(holder, each)) for holder in self.holders]
        holdings = Holdings(own, tuple([lot for deployed, lot in held if deployed]))
        (balance,) = next(each).decode(BALANCE_OF)
        if self.buffer:  # it approves each add itself
            allowance, buffer = 0, BufferState.decode(next(each))
        else:
            allowance, buffer = next(each).decode(ALLOWANCE)[0], None
        bounds_bands, bounds_fill = _has_code(next(each)), _has_code(next(each))
        has_guard = bounds_fill or (bounds_bands and not self.buffer)
        pair = self.pair.decode(each) if self.pair and not fault else None
        return Reading(
            head, snapshot, fault, holdings, balance, allowance, has_guard, bounds_fill, pair, buffer
        )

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
