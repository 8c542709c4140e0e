"""A pool as plain data. Amounts are in base units of the reserve token, prices in the oracle's Q128."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

Q = 1 << 128
MINIMUM = 1000  # the least that a pool keeps of side C's reserve, and of its shares
DEFAULT_FEE_RATE = 5


class Version(StrEnum):
    V1 = "v1"  # interest decays the sides' values
    V1_ARB = "v1-arb"  # v1, with its own choice between TWAP and spot
    V1_POL = "v1-pol"  # v1, with a premium clock that counts odd seconds too
    V2 = "v2"  # interest decays the sides' coefficients


@dataclass(frozen=True, slots=True)
class Terms:
    """What is fixed for the life of a pool."""

    version: Version
    power: int  # K
    mark: int
    root_price: bool  # the oracle gives the square root of the price, as Uniswap v3 does
    interest_half_life: int  # seconds; 0 for none
    premium_half_life: int
    fee_rate: int = DEFAULT_FEE_RATE  # the protocol takes one part in this many of the interest, or none
    maturity: int = 0  # seconds for which new shares cannot be redeemed in full
    maturity_vest: int = 0
    maturity_rate: int = Q

    @property
    def leverage(self) -> float:
        return self.power / 2 if self.root_price else float(self.power)


class State(NamedTuple):
    """What a swap stores."""

    reserve: int  # R
    a: int
    b: int
    last_interest: int
    last_premium: int
    supply: int  # of side C, the LP's shares


class Snapshot(NamedTuple):
    """A pool and its oracle at one block."""

    time: int
    state: State
    twap: int  # 0 when the oracle has no usable price
    spot: int
    price_age: int = 0  # seconds since a feed's last update


class Funded(NamedTuple):
    """A pool at one price with its funding charged: where every swap starts from."""

    price: int
    xk: int
    reserve: int  # R, after the protocol's fee
    long: int  # rA
    short: int  # rB
    interest: int  # what the two sides have just paid
    fee: int
    last_interest: int
    last_premium: int

    @property
    def liquidity(self) -> int:
        """rC, the LPs' side."""
        return self.reserve - self.long - self.short
