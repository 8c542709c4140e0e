"""What is read at every block: the engine's globals, the oracle's price, the vault and our own account."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from contracts_abi import denaria as abi
from contracts_abi.codec import Function
from contracts_abi.common import BALANCE_OF
from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, Reply
from keeper.denaria.model.state import PRICE_UNIT, WAD, Account, MarketState
from keeper.denaria.reading import decoding
from keeper.denaria.reading.deployment import Coin, Deployment

_SHARE_UNIT = 10**8
_GLOBALS = (
    abi.MMR,
    abi.LAST_OPERATION,
    abi.POOL_STABLE,
    abi.POOL_ASSET,
    abi.READ_FEES,
    abi.READ_PARAMETERS,
    abi.CURVE_PARAMETERS,
)
_ORACLE = (abi.LAST_PRICE, abi.LAST_VALID_FROM, abi.LAST_EXPIRES_AT, abi.MAX_REPORT_AGE)


class StoredPrice(NamedTuple):
    price: int
    valid_from: int
    expires_at: int
    max_age: int  # the oracle's limit, for this price and for reports


class Reserve(NamedTuple):
    """One of the vault's stablecoins, in dollars."""

    coin: Coin
    held: int
    owed: int


class Snapshot(NamedTuple):
    head: Head
    deployment: Deployment
    market: MarketState  # at the stored price, however old
    stored: StoredPrice
    own: Account
    is_lp: bool  # whether our own account provides liquidity
    loss_room: int | None  # what the executor may lose; None if there is no executor
    reserves: tuple[Reserve, ...]
    is_outdated: bool  # the engine has another oracle, or the vault one more coin, than we know of


class SnapshotReader:
    def __init__(self, deployment: Deployment, account: str) -> None:
        self.deployment, self._coins = deployment, deployment.coins
        engine, vault = deployment.engine, deployment.vault
        reads: list[tuple[str, Function, tuple[Any, ...]]] = [
            *((engine, getter, ()) for getter in _GLOBALS),
            *((deployment.oracle, getter, ()) for getter in _ORACLE),
            (vault, abi.USER_COLLATERAL, (account,)),
            (engine, abi.POSITION, (account,)),
            (engine, abi.LIQUIDITY_POSITION, (account,)),
            (vault, abi.TOTAL_COLLATERAL, ()),
        ]
        for coin in self._coins:
            reads += [(coin.address, BALANCE_OF, (vault,)), (vault, abi.COIN_SHARE, (coin.address,))]
        self._getters = [getter for _, getter, _ in reads]
        may_fail = [
            Call(engine, abi.TRADING_PAUSED()),
            Call(account, abi.LOSS_ROOM()),
            Call(vault, abi.STABLECOIN(len(self._coins))),
        ]
        self.calls = [*(Call(to, getter(*args)) for to, getter, args in reads), *may_fail]

    async def read(self, chain: Chain, head: Head) -> Snapshot:
        return self.decode(head, await chain.read(self.calls, head))

    def decode(self, head: Head, replies: Sequence[Reply]) -> Snapshot:
        decoded = (reply.decode(getter) for getter, reply in zip(self._getters, replies, strict=False))
        values: Any = (found[0] if len(found) == 1 else found for found in decoded)
        paused, loss_room, next_coin = replies[len(self._getters) :]

        engine = [next(values) for _ in _GLOBALS]
        market, oracle = decoding.market_state(*engine), engine[_GLOBALS.index(abi.READ_PARAMETERS)][1]
        stored = StoredPrice(next(values) * PRICE_UNIT // WAD, next(values), next(values), next(values))
        collateral, position, provided, total = (next(values) for _ in range(4))
        reserves = [
            Reserve(coin, coin.to_dollars(next(values)), total * next(values) // _SHARE_UNIT)
            for coin in self._coins
        ]
        return Snapshot(
            head,
            self.deployment,
            market._replace(price=stored.price, time=head.timestamp, paused=paused.ok and any(paused.data)),
            stored,
            own=decoding.trader(collateral, position, provided, order=(False, 0, 0)),
            is_lp=decoding.is_lp(provided),
            loss_room=int.from_bytes(loss_room.data) if loss_room.ok and loss_room.data else None,
            reserves=tuple(reserves),
            is_outdated=next_coin.ok or oracle != self.deployment.oracle,
        )
