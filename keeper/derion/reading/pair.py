"""How deep a pool's Uniswap pair is: its liquidity at each block, and where that changes nearby."""

import asyncio
import time
from collections.abc import Iterator
from math import inf, sqrt
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

from contracts_abi.codec import BadReply
from contracts_abi.derion import (
    PAIR_FEE,
    PAIR_LIQUIDITY,
    PAIR_PRICE,
    PAIR_RESERVES,
    TICK_BITMAP,
    TICK_SPACING,
    TICKS,
)
from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, ReadError, Reply
from keeper.derion.model.exposure import MOVE_TICKS, Bounds, depth

_V2_FEE = 0.003
_REACH = 2 * MOVE_TICKS  # every bound this near is read
_NEAREST = 32  # and at least this many, so that a sparse pair is seldom read again
_DRIFT = 0.1  # of the liquidity in range, past which its providers have moved
_SOON, _OLD = 300, 900  # seconds
_opened: WeakKeyDictionary[Chain, dict[str, "Pair"]] = WeakKeyDictionary()


class PairState(NamedTuple):
    root: float  # the square root of token1 for each token0, in base units
    tick: int
    liquidity: float


class _Survey(NamedTuple):
    seen: PairState
    time: int
    bounds: Bounds
    lowest: int  # the ticks between which no bound is missing
    highest: int

    def fits(self, now: PairState) -> bool:
        crossed = sum(net * ((at <= now.tick) - (at <= self.seen.tick)) for at, net in self.bounds)
        covered = self.lowest <= now.tick - MOVE_TICKS and now.tick + MOVE_TICKS <= self.highest
        return covered and abs(self.seen.liquidity + crossed - now.liquidity) <= _DRIFT * now.liquidity


class Pair:
    """One for all the pools that a pair prices."""

    def __init__(self, address: str, fee: float, spacing: int | None) -> None:
        """A Uniswap v2 pair has no `spacing`."""
        self._address, self.fee, self._spacing = address, fee, spacing
        reads = (PAIR_PRICE, PAIR_LIQUIDITY) if spacing else (PAIR_RESERVES,)
        self.calls = [Call(address, read()) for read in reads]
        self._survey: _Survey | None = None
        self._surveyed_at, self._surveying = -inf, asyncio.Lock()

    @classmethod
    async def open(cls, chain: Chain, address: str) -> "Pair | None":
        """None if the contract does not tell its liquidity as Uniswap does."""
        opened = _opened.setdefault(chain, {})
        if address not in opened and (pair := await cls._identify(chain, address)):
            opened.setdefault(address, pair)
        return opened.get(address)

    @classmethod
    async def _identify(cls, chain: Chain, address: str) -> Self | None:
        reads = (PAIR_FEE, TICK_SPACING, PAIR_RESERVES)
        fee, spacing, reserves = await chain.read([Call(address, read()) for read in reads])
        try:
            return cls(address, fee.decode(PAIR_FEE)[0] / 10**6, max(spacing.decode(TICK_SPACING)[0], 1))
        except (ReadError, BadReply):
            return cls(address, _V2_FEE, None) if reserves.ok and len(reserves.data) >= 64 else None

    def decode(self, replies: Iterator[Reply]) -> PairState:
        if self._spacing:
            root, tick = next(replies).decode(PAIR_PRICE)
            return PairState(root / 2**96, tick, next(replies).decode(PAIR_LIQUIDITY)[0])
        first, second = next(replies).decode(PAIR_RESERVES)
        return PairState(sqrt(second / max(first, 1)), 0, sqrt(first * second))

    def depth(self, now: PairState) -> float:
        """In base units of token1."""
        return depth(*now, self._survey.bounds if self._survey else ())

    async def refresh(self, chain: Chain, head: Head, now: PairState, pressing: bool) -> None:
        """Read the bounds again if they no longer fit. That is `pressing` when money is about to go in."""
        async with self._surveying:
            survey, rested = self._survey, time.monotonic() - self._surveyed_at > _SOON
            aged = survey is None or (pressing and head.timestamp - survey.time > _OLD)
            if self._spacing and (aged or ((pressing or rested) and survey and not survey.fits(now))):
                self._survey = await self._read_bounds(chain, head, now, self._spacing)
                self._surveyed_at = time.monotonic()

    async def _read_bounds(self, chain: Chain, head: Head, now: PairState, spacing: int) -> _Survey:
        span = 256 * spacing  # of one word of the bitmap
        words = range((now.tick - _REACH) // span, (now.tick + _REACH) // span + 1)
        bitmaps = await chain.read([Call(self._address, TICK_BITMAP(word)) for word in words], head)
        ticks = [
            word * span + bit * spacing
            for word, (bits,) in zip(words, (reply.decode(TICK_BITMAP) for reply in bitmaps), strict=True)
            for bit in range(256)
            if bits >> bit & 1
        ]
        distances = sorted(abs(tick - now.tick) for tick in ticks)
        reach = max(_REACH, distances[_NEAREST]) if len(distances) > _NEAREST else span * len(words)
        lowest, highest = max(words.start * span, now.tick - reach), min(words.stop * span, now.tick + reach)
        ticks = [tick for tick in ticks if lowest <= tick <= highest]
        replies = await chain.read([Call(self._address, TICKS(tick)) for tick in ticks], head)
        bounds = [(tick, reply.decode(TICKS)[1]) for tick, reply in zip(ticks, replies, strict=True)]
        return _Survey(now, head.timestamp, bounds, lowest, highest)
