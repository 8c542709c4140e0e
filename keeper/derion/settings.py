"""A `[[derion]]` table, and the deployments that the keeper knows by their logic contract."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, TypeAdapter, ValidationError, model_validator

from contracts_abi.codec import ZERO_ADDRESS
from keeper.config.types import Address, Amount, Duration, Interval, MarketSettings, Section, Share
from keeper.derion.model.pool import DEFAULT_FEE_RATE, Version

MOST_HOLDERS = 32

Strategy = Literal["ratchet", "pin", "observe"]
Tokens = Annotated[Amount, Field(le=10**24)]
Fraction = Annotated[Share, Field(lt=1)]
_YEARLY_SHARE: TypeAdapter[float] = TypeAdapter(Annotated[Share, Field(gt=0, le=10)])


def _volatility_limit(value: Any) -> Any:
    if value is None or value == "break_even":
        return value
    try:
        return _YEARLY_SHARE.validate_python(value)
    except ValidationError:
        raise ValueError('give "break_even", or a yearly share from 0 to 1000%, such as "60%"') from None


class StrategySettings(Section):
    """How a pool is worked, also in the backtest. docs/derion.md explains each setting."""

    max_deployed: Tokens = Decimal(0)
    strategy: Strategy = "ratchet"
    preserve: Literal["value", "curve"] = "value"
    max_gift: Annotated[Share, Field(le=1)] | None = None
    base_doubling_time: Duration = 3600.0
    deadband: Fraction = 0.01
    min_step: Fraction = 0.005
    max_step: Annotated[Share, Field(gt=0, le=10**6)] = 0.05
    min_cushion: Fraction = 0.05
    max_deviation: Fraction = 0.01
    max_price_age: Interval = 5400.0
    max_slippage: Annotated[Share, Field(gt=0, le=0.1)] = 0.005
    max_gas_share: Annotated[Share, Field(ge=1e-9, le=1)] = 0.005
    funding_interval: Interval = 21600.0
    stop_loss: Annotated[Tokens, Field(gt=0)] | None = None
    on_stop_loss: Literal["hold", "exit"] = "hold"
    max_volatility: Annotated[float | Literal["break_even"] | None, PlainValidator(_volatility_limit)] = None
    allow_shallow_pair: bool = False
    max_unexplained_loss: Annotated[Share, Field(gt=0, le=1)] = 0.01

    @model_validator(mode="after")
    def _gift_is_stated(self) -> Self:
        if self.preserve == "curve" and self.max_gift is None:
            raise ValueError(
                'preserve = "curve" gives part of each add to traders; set max_gift, such as "25%"'
            )
        return self


class DerionSettings(MarketSettings, StrategySettings):
    pool: Address
    version: Version | None = None
    token: Address | None = None
    fee_rate: Annotated[int, Field(ge=0)] | None = None
    deployer: Address | None = None
    owner: Address | None = None
    buffer: Address | None = None
    reserve_usd: Annotated[Amount, Field(gt=0, le=10**12)] | None = None
    holding_addresses: int = Field(4, ge=0, le=MOST_HOLDERS)

    @model_validator(mode="after")
    def _budget_is_stated(self) -> Self:
        if self.strategy != "observe" and "max_deployed" not in self.model_fields_set:
            raise ValueError("max_deployed is missing: the most to deposit, in whole reserve tokens")
        return self

    @model_validator(mode="after")
    def _stop_is_stated(self) -> Self:
        if self.on_stop_loss == "exit" and self.stop_loss is None:
            raise ValueError('on_stop_loss = "exit" needs stop_loss: the loss at which to leave')
        return self

    @model_validator(mode="after")
    def _buffer_has_an_owner(self) -> Self:
        if self.owner == ZERO_ADDRESS:
            raise ValueError("`owner` is the zero address, so nobody could ever withdraw")
        if self.buffer and not self.owner:
            raise ValueError("`buffer` needs `owner` too, so that we can check whose it is")
        return self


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
