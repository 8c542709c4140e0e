"""The Derion deployments that the keeper knows. A pool's code names its logic contract, and so its row."""

from dataclasses import dataclass
from enum import StrEnum

DEFAULT_FEE_RATE = 5


class Version(StrEnum):
    V1 = "v1"  # interest decays the sides' values
    V1_ARB = "v1-arb"  # v1, with its own choice between TWAP and spot
    V1_POL = "v1-pol"  # v1, with a premium clock that counts odd seconds too
    V2 = "v2"  # interest decays the sides' coefficients


@dataclass(frozen=True)
class Deployment:
    version: Version
    logic: str
    deployer: str
    token: str  # the ERC-1155 that holds every pool's shares
    fee_rate: int = DEFAULT_FEE_RATE


_ARBITRUM_TOKEN = "0x0819281c74bed5423c1b3283808f8e26aad18dbe"
_ARBITRUM_V1_LOGIC = "0x660740743d53c5b5248115987757f1674de8edb2"

DERION: dict[int, tuple[Deployment, ...]] = {
    42161: (
        Deployment(
            Version.V1_ARB,
            logic=_ARBITRUM_V1_LOGIC,
            deployer="0xb5c6c6fc01c3e552345f1b34125babf159dfa03b",
            token=_ARBITRUM_TOKEN,
        ),
        Deployment(
            Version.V2,
            logic="0x3dd2ce38e4f666533b51c4f4cf13fcfe32ea90a1",
            deployer="0x5ff0e5bb1555b106c66921473e00e765fab97d38",
            token=_ARBITRUM_TOKEN,
        ),
    ),
    137: (
        Deployment(
            Version.V1_POL,
            logic="0x833fd0bab2d5696f927a29fbce1d5d441b404b06",
            deployer="0x129e17d002022620e583eb17e68dd3a91d8ff398",
            token="0x3e72fa9c575a28cc311dcb817dd9e7b5e2e6462d",
        ),
    ),
    56: (
        Deployment(
            Version.V1_ARB,
            logic=_ARBITRUM_V1_LOGIC,
            deployer="0xe733cfacb737b306ab7592373b790b538b14f5c5",
            token=_ARBITRUM_TOKEN,
        ),
    ),
}


def find_deployment(chain_id: int, logic: str) -> Deployment | None:
    return next((known for known in DERION.get(chain_id, ()) if known.logic == logic), None)
