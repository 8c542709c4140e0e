"""The two ways to a pool: from the wallet itself, or through our buffer contract."""

from collections.abc import Sequence

from contracts_abi import derion as abi
from contracts_abi.codec import address_word
from contracts_abi.common import APPROVE
from keeper.chain.types import Call
from keeper.derion.reading.identify import Pool
from keeper.derion.trading.orders import FillOrder, Order, guarded_prefixes, guarded_swap


class WalletRoute:
    def __init__(self, pool: Pool, holders: Sequence[str]) -> None:
        self._pool, self._holders = pool, holders

    def swap(self, order: Order | FillOrder, recipient: str) -> Call:
        return Call(self._pool.address, guarded_swap(order, recipient))

    def collect(self, holder: str) -> Call:
        return Call(holder, abi.RELEASE(self._pool.token, self._pool.share_id))

    def permissions(self) -> set[tuple[str, bytes]]:
        pool = self._pool
        return {
            *((pool.address, prefix) for prefix in guarded_prefixes()),
            (pool.asset.address, APPROVE.selector + address_word(pool.address)),
            *map(self.collect, self._holders),
        }


class BufferRoute:
    def __init__(self, buffer: str, holders: Sequence[str]) -> None:
        self._buffer, self._holders = buffer, holders

    def swap(self, order: Order | FillOrder, recipient: str) -> Call:
        if order.change > 0:
            place = [self._buffer, *self._holders].index(recipient)
            return Call(self._buffer, abi.BUFFER_ADD(order, place))
        return Call(self._buffer, (abi.BUFFER_REMOVE if order.change else abi.BUFFER_POKE)(order))

    def collect(self, holder: str) -> Call:
        return Call(self._buffer, abi.BUFFER_COLLECT(self._holders.index(holder)))

    def leave(self, least_shares: int) -> Call:
        return Call(self._buffer, abi.BUFFER_LEAVE(len(self._holders), least_shares))

    def permissions(self) -> set[tuple[str, bytes]]:
        allowed = abi.BUFFER_ADD, abi.BUFFER_REMOVE, abi.BUFFER_POKE, abi.BUFFER_COLLECT, abi.BUFFER_LEAVE
        return {(self._buffer, function.selector) for function in allowed}
