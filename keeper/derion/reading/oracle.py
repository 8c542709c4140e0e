"""A pool's ORACLE word, and its prices in human terms."""

from dataclasses import dataclass
from typing import Self

from contracts_abi.derion import SLOT0, TOKEN0, TOKEN1
from keeper.chain.client import Chain, TokenInfo
from keeper.chain.types import Call, ReadError
from keeper.derion.model.pool import Q

_MOST_DECIMALS = 36


async def read_token(chain: Chain, address: str) -> TokenInfo:
    """Anyone can create a pool on any token, and a power of ten that large would never be worked out."""
    token = await chain.token(address)
    if token.decimals > _MOST_DECIMALS:
        raise ReadError(f"{address} claims more than {_MOST_DECIMALS} decimals")
    return token


@dataclass(frozen=True)
class Oracle:
    word: int
    fetcher: str  # the contract that turns the word into prices
    source: str  # a Uniswap pair or a feed
    root_price: bool = False
    scale: float = 1.0  # from base units to whole tokens
    symbols: tuple[str, str] | None = None  # a pair's base and quote
    tokens: tuple[str, str] | None = None
    quote_decimals: int = 0

    @classmethod
    async def read(cls, chain: Chain, word: int, fetcher: str) -> Self:
        source = "0x" + word.to_bytes(32)[12:].hex()
        if not word >> 192 & 0xFFFFFFFF:  # no TWAP window
            return cls(word, fetcher, source)
        token0, token1, slot0 = await chain.read([Call(source, read()) for read in (TOKEN0, TOKEN1, SLOT0)])
        first, second = token0.decode(TOKEN0)[0], token1.decode(TOKEN1)[0]
        tokens = (first, second) if word >> 255 else (second, first)
        base, quote = [await read_token(chain, token) for token in tokens]
        # A Uniswap v2 pair has no slot0, and its fetcher gives plain prices.
        scale = 10.0 ** (base.decimals - quote.decimals)
        return cls(
            word, fetcher, source, slot0.ok, scale, (base.symbol, quote.symbol), tokens, quote.decimals
        )

    @property
    def is_feed(self) -> bool:
        return self.tokens is None

    @property
    def window(self) -> int:
        """Of the TWAP, in seconds."""
        return self.word >> 192 & 0xFFFFFFFF

    @property
    def label(self) -> str:
        return "/".join(self.symbols) if self.symbols else "feed"

    def human(self, price: int) -> float:
        return (price / Q) ** (2 if self.root_price else 1) * self.scale

    def moved(self, price: int, factor: float) -> int:
        """The oracle's answer if the human price were multiplied by `factor`."""
        up, down = float(factor**0.5 if self.root_price else factor).as_integer_ratio()
        return price * up // down
