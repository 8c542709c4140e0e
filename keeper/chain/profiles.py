"""What differs between chains."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from keeper.config.settings import ChainSettings

GWEI = 10**9


@dataclass(frozen=True)
class Profile:
    name: str
    confirmations: int = 12
    retry_after: float = 30  # seconds that a transaction may stay pending before it is looked at again
    max_fee: int = 500 * GWEI
    min_tip: int = 0
    max_gas: int = 16_000_000
    # True: a pool, which orders by tip. False: a sequencer takes or refuses each send at once, in nonce
    # order, and orders by tip only while it collects tips.
    has_pool: bool = True
    l1_fee_in_gas: bool = False  # only the node's estimate knows the full cost of a transaction
    linea_fees: bool = False
    l1_fee_oracle: str | None = None  # prices an L1 fee that is charged beside the gas
    sequencer_feed: str | None = None


_ARBITRUM = Profile(
    "Arbitrum One",
    confirmations=40,
    retry_after=3,
    max_fee=20 * GWEI,
    max_gas=32_000_000,
    has_pool=False,
    l1_fee_in_gas=True,
    sequencer_feed="0xfdb631f5ee196f0ed6faa767959853a9f217697d",
)
_LINEA = Profile("Linea", retry_after=10, max_fee=50 * GWEI, l1_fee_in_gas=True, linea_fees=True)
_BASE = Profile(
    "Base",
    confirmations=30,
    retry_after=6,
    max_fee=20 * GWEI,
    l1_fee_oracle="0x420000000000000000000000000000000000000f",
    sequencer_feed="0xbcf85224fc0756b9fa45aa7892530b47e10b6433",
)

PROFILES = {
    42161: _ARBITRUM,
    421614: replace(_ARBITRUM, name="Arbitrum Sepolia", sequencer_feed=None),
    137: Profile("Polygon", confirmations=32, retry_after=10, max_fee=3000 * GWEI, min_tip=25 * GWEI),
    56: Profile("BSC", confirmations=15, retry_after=5, max_fee=20 * GWEI, max_gas=2**24),
    8453: _BASE,
    84532: replace(_BASE, name="Base Sepolia", sequencer_feed=None),
    59144: _LINEA,
    59141: replace(_LINEA, name="Linea Sepolia"),
}


def profile_for(settings: "ChainSettings") -> Profile:
    """The chain's profile, with whatever the config overrides."""

    def wei(gwei: Decimal | None) -> int | None:
        return None if gwei is None else int(gwei * GWEI)

    overrides: dict[str, Any] = {
        "confirmations": settings.confirmations,
        "retry_after": settings.retry_after,
        "max_fee": wei(settings.max_fee_gwei),
        "min_tip": wei(settings.min_tip_gwei),
        "sequencer_feed": settings.sequencer_feed,
    }
    profile = PROFILES.get(settings.id, Profile(f"chain {settings.id}"))
    return replace(profile, **{name: value for name, value in overrides.items() if value is not None})
