"""Find a market's contracts from its engine, and check that they are what the config says."""

from dataclasses import dataclass
from typing import NamedTuple

from contracts_abi import denaria as abi
from contracts_abi.codec import BadReply
from keeper.chain.client import Chain
from keeper.chain.types import Call, Head, ReadError
from keeper.denaria.model.state import WAD
from keeper.denaria.settings import DenariaSettings
from keeper.errors import ConfigError

_MOST_COINS = 16


class Coin(NamedTuple):
    address: str
    symbol: str
    unit: int  # base units in a dollar

    def to_dollars(self, amount: int) -> int:
        return amount * WAD // self.unit


@dataclass(frozen=True)
class Deployment:
    engine: str
    vault: str
    oracle: str
    feed_id: bytes
    coins: tuple[Coin, ...]


def setting(settings: DenariaSettings, key: str) -> str:
    """How an error message names a setting."""
    return f"denaria {settings.name!r}: {key}"


async def discover(settings: DenariaSettings, chain: Chain, head: Head) -> Deployment:
    engine = settings.engine
    if settings.from_block > head.number:
        raise ConfigError(
            f"{setting(settings, 'from_block')} is past the chain's newest block, {head.number}"
        )
    if not await chain.code(engine):
        raise ConfigError(f"{setting(settings, 'engine')}: chain {chain.id} has no contract at {engine}")
    try:
        found = await read_deployment(chain, engine, head)
    except (ReadError, BadReply) as error:
        raise ConfigError(
            f"{setting(settings, 'engine')}: {engine} is not a Denaria engine: {error}"
        ) from None
    if settings.streams and settings.streams.feed_id not in (None, found.feed_id):
        wanted = found.feed_id.hex()
        raise ConfigError(f"{setting(settings, 'streams.feed_id')}: the oracle takes only 0x{wanted}")
    return found


async def read_deployment(chain: Chain, engine: str, head: Head) -> Deployment:
    vault, oracle, *_ = await chain.view(engine, abi.READ_PARAMETERS, head=head)
    (feed_id,) = await chain.view(oracle, abi.FEED_ID, head=head)
    return Deployment(engine, vault, oracle, feed_id, await _read_coins(chain, vault, head))


async def _read_coins(chain: Chain, vault: str, head: Head) -> tuple[Coin, ...]:
    """The vault has no getter for how many there are: its list reverts past the end."""
    replies = await chain.read([Call(vault, abi.STABLECOIN(i)) for i in range(_MOST_COINS)], head)
    coins: list[Coin] = []
    for reply in replies:
        if coins and not reply.ok:
            break
        address = reply.decode(abi.STABLECOIN)[0]
        token = await chain.token(address)
        is_taken = any(coin.symbol == token.symbol for coin in coins)
        symbol = f"{token.symbol} ({len(coins) + 1})" if is_taken else token.symbol
        coins.append(Coin(address, symbol, 10**token.decimals))
    return tuple(coins)
