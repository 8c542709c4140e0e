"""Work out from a pool's code what it is, and refuse what the keeper has no model of."""

from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from contracts_abi.codec import ZERO_ADDRESS, BadReply
from contracts_abi.derion import LOAD_CONFIG, TOTAL_SUPPLY, logic_of, share_id
from keeper.chain.client import Chain
from keeper.chain.types import ReadError
from keeper.derion.model.pool import DEFAULT_FEE_RATE, Terms, Version
from keeper.derion.reading.oracle import Oracle, read_token
from keeper.derion.settings import DerionSettings, find_deployment
from keeper.errors import ConfigError

_GREATEST_POWER = 1024


class NotAPool(ConfigError):
    """The address holds no pool that could be worked, whatever its logic."""


class Config(NamedTuple):
    """The eleven words in a pool's code."""

    fetcher: str
    oracle: int
    reserve_token: str
    power: int
    mark: int
    interest_half_life: int
    premium_half_life: int
    maturity: int
    maturity_vest: int
    maturity_rate: int
    open_rate: int


@dataclass(frozen=True)
class Asset:
    """A pool's reserve token."""

    address: str
    symbol: str
    decimals: int

    def whole(self, amount: int) -> float:
        return float(amount / 10**self.decimals)

    def show(self, amount: int) -> str:
        whole = Decimal(amount).scaleb(-self.decimals)
        places = min(max(2, 4 - whole.adjusted()), self.decimals) if amount else 0
        return f"{whole:,.{places}f} {self.symbol}"


@dataclass(frozen=True)
class Listing:
    """What can be said of a pool without knowing its logic."""

    address: str
    logic: str
    config: Config
    asset: Asset
    oracle: Oracle

    @property
    def fetcher(self) -> str | None:
        """The contract that the pool's creator chose to price it, if any. It could say what it likes."""
        return None if self.config.fetcher == ZERO_ADDRESS else self.config.fetcher


@dataclass(frozen=True)
class Pool(Listing):
    terms: Terms
    token: str  # the share token

    @property
    def share_id(self) -> int:
        return share_id(self.address)


async def read_listing(chain: Chain, address: str) -> Listing:
    code = await chain.code(address)
    if not code:
        raise NotAPool(f"there is no contract at {address} on chain {chain.id}")
    if (logic := logic_of(code)) is None:
        raise NotAPool(f"the contract at {address} is not a Derion pool")
    config = Config(*LOAD_CONFIG.decode(code[54:406]))
    if not 0 < config.power <= _GREATEST_POWER or not config.mark or config.premium_half_life == 1:
        raise NotAPool(f"the pool at {address} has a K, MARK or PREMIUM_HL that cannot be worked with")
    fetcher = address if config.fetcher == ZERO_ADDRESS else config.fetcher
    try:
        token, oracle = (
            await read_token(chain, config.reserve_token),
            await Oracle.read(chain, config.oracle, fetcher),
        )
    except (ReadError, BadReply) as error:
        raise NotAPool(f"the reserve token or price source of {address} is unusable: {error}") from None
    asset = Asset(config.reserve_token, token.symbol, token.decimals)
    return Listing(address, logic, config, asset, oracle)


async def identify(chain: Chain, settings: DerionSettings) -> Pool:
    """Raises ConfigError, naming the setting that is wrong or missing."""
    place = f'derion "{settings.name}"'
    try:
        listing = await read_listing(chain, settings.pool)
    except NotAPool as error:
        raise ConfigError(f"{place}: pool: {error}") from None
    known = find_deployment(chain.id, listing.logic)
    version = settings.version or (known.version if known else None)
    token = settings.token or (known.token if known else None)
    if version is None:
        raise ConfigError(
            f"{place}: version: the pool's logic, {listing.logic}, is unknown to the keeper. If it is "
            f"one of {', '.join(Version)}, set version, and token to its ERC-1155 share token"
        )
    if token is None:
        raise ConfigError(f"{place}: token: set it to the ERC-1155 share token of this deployment")
    if not await _issues_shares(chain, token, listing.address):
        raise ConfigError(f"{place}: token: {token} has issued no shares of this pool")
    default_fee_rate = known.fee_rate if known else DEFAULT_FEE_RATE
    fee_rate = default_fee_rate if settings.fee_rate is None else settings.fee_rate
    return Pool(**vars(listing), terms=_terms(listing, version, fee_rate), token=token)


async def _issues_shares(chain: Chain, token: str, pool: str) -> bool:
    try:
        return bool((await chain.view(token, TOTAL_SUPPLY, share_id(pool)))[0])
    except (ReadError, BadReply):
        return False


def _terms(listing: Listing, version: Version, fee_rate: int) -> Terms:
    config = listing.config
    return Terms(
        version,
        config.power,
        config.mark,
        listing.oracle.root_price,
        config.interest_half_life,
        config.premium_half_life,
        fee_rate,
        config.maturity,
        config.maturity_vest,
        config.maturity_rate,
    )
