"""The demo's script: a quiet night, a rally and a crash."""

from dataclasses import dataclass
from typing import Any

from keeper.devnet.chain import actor
from keeper.devnet.denaria import PRICE, scaled
from keeper.devnet.derion import START_PRICE
from keeper.devnet.streams import StreamServer
from keeper.devnet.world import World

BTC_START = 100_000
HOUR = 3600


@dataclass(frozen=True)
class Beat:
    story: str
    move: float  # of both coins, from their starting prices
    lasts: int  # seconds of chain time
    repeats: int = 1
    funding_falls_due: bool = False


SCRIPT = (
    Beat("A calm start: R is at its target and every account is healthy", 0, 0),
    Beat("A quiet night: funding falls overdue", 0, 7 * HOUR, funding_falls_due=True),
    Beat("A rally: the long side outgrows the pool, and shorts run out of margin", 0.04, HOUR // 2),
    Beat("The rally goes on", 0.08, HOUR // 2),
    Beat("A crash: the pool has more reserve than it needs, and longs go under", -0.03, HOUR // 2),
    Beat("The crash deepens, and R is walked down at the ramp's rate", -0.06, HOUR // 2, repeats=3),
)


def add_gamblers(world: World) -> None:
    """Accounts for the script to sink, in both directions."""
    for at, (dollars, leverage) in enumerate([(-9_000, 18), (-4_000, 14), (12_000, 20), (6_000, 12)]):
        world.denaria.open_position(f"demo/gambler/{at}", dollars, leverage)


def streaming_config(world: World, stream: StreamServer, **stream_settings: Any) -> dict[str, Any]:
    """The world's config, with an executor on Denaria and its price coming from the stream alone."""
    config = world.config()
    config["derion"][0] |= {"base_doubling_time": "15m", "max_step": "20%"}  # a brisk ramp, for a short story
    config["denaria"][0] |= {"owner": actor("owner").address, "streams": stream.settings(**stream_settings)}
    return config


class Prices:
    """Moves ETH on the chain, and BTC on the stream only: the oracle's own price goes stale."""

    def __init__(self, world: World, stream: StreamServer) -> None:
        self._world, self._stream = world, stream
        self._last_report = 0
        self.btc = float(BTC_START)

    def move(self, change: float) -> None:
        self._world.derion.set_price(START_PRICE * (1 + change))
        self.btc = round(BTC_START * (1 + change), 2)
        self.publish()

    def publish(self) -> None:
        chain = self._world.chain
        if chain.head().timestamp <= self._last_report:  # a report must be newer than the one before
            chain.warp(self._last_report + 1 - chain.head().timestamp)
        self._last_report = chain.head().timestamp
        self._stream.publish(scaled(self.btc, PRICE), self._last_report)
