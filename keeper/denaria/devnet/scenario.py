"""The market's part in the demo: an executor, accounts to sink, and a price that only the stream has."""

from contextlib import ExitStack
from typing import Any

from keeper.denaria.devnet.price_stream import StreamServer
from keeper.denaria.devnet.staging import PRICE, DenariaStage, scaled
from keeper.devnet.chain import DevChain, actor
from keeper.devnet.scenario import Story
from keeper.telemetry.cells import Status

BTC_START = 100_000
_NEAR, _NEW_ACCOUNT_EVERY = 0.05, 20


class Prices:
    """Moves BTC on the stream only: the oracle's own price goes stale."""

    def __init__(self, chain: DevChain, stream: StreamServer) -> None:
        self._chain, self._stream, self._last_report = chain, stream, 0
        self.btc = float(BTC_START)

    def move(self, change: float) -> None:
        self.btc = round(BTC_START * (1 + change), 2)
        self.publish()

    def publish(self) -> None:
        chain = self._chain
        if chain.head().timestamp <= self._last_report:  # a report must be newer than the one before
            chain.warp(self._last_report + 1 - chain.head().timestamp)
        self._last_report = chain.head().timestamp
        self._stream.publish(scaled(self.btc, PRICE), self._last_report)


class MarketStory(Prices, Story):
    def __init__(self, stage: DenariaStage, stack: ExitStack) -> None:
        super().__init__(stage.chain, stack.enter_context(StreamServer()))
        self._stage = stage
        for at, (dollars, leverage) in enumerate([(-9_000, 18), (-4_000, 14), (12_000, 20), (6_000, 12)]):
            stage.open_position(f"demo/gambler/{at}", dollars, leverage)

    def table(self, standing: bool) -> dict[str, Any]:
        if standing:  # a plain account, so that `keeper exit` works with the one key that it gives
            return self._stage.settings(streams=self._stream.settings())
        streams = self._stream.settings(max_silence="10m")
        return self._stage.settings(owner=actor("owner").address, streams=streams)

    def describe(self, market: Status) -> str:
        near = next(band for band in market["at_risk"] if band["move"] == _NEAR)
        return (
            f"BTC ${market['price']:,.0f}: of {market['accounts']} accounts, {market['liquidatable']} "
            f"can be liquidated and {near['accounts']} are within {_NEAR:.0%} of it"
        )

    def stir(self, second: int) -> None:
        if second % _NEW_ACCOUNT_EVERY == 0:
            side = 1 if second // _NEW_ACCOUNT_EVERY % 2 else -1
            self._stage.set_price(self.btc)
            self._stage.open_position(f"devnet/gambler/{second}", side * 5_000, 18)

    def is_seen(self, market: Status) -> bool:
        return market.get("price") == self.btc

    def is_flat(self, market: Status) -> bool:
        return not any(self._stage.exposure(who) for who in (self._stage.keeper, market["executor"]) if who)
