"""A scenario from a configured pool, as it stands on chain now."""

from decimal import Decimal

from keeper.actions import USD
from keeper.assembly import connect
from keeper.chain.client import Chain
from keeper.chain.fees import GasMarket
from keeper.config.settings import Settings
from keeper.config.types import to_base_units
from keeper.derion.backtest.flow import MOST_OPEN_FEE, Flow
from keeper.derion.backtest.scenario import Scenario
from keeper.derion.model.pool import Q
from keeper.derion.reading.buffer import find_buffer
from keeper.derion.reading.identify import Pool, identify
from keeper.derion.reading.reader import Reader
from keeper.derion.reading.reserve_price import reserve_price
from keeper.derion.settings import DerionSettings
from keeper.derion.trading.position import SWAP_GAS
from keeper.errors import ConfigError, KeeperError
from keeper.sending.signers import signer_address


async def read_scenario(settings: Settings, market: DerionSettings, gas: Decimal | None) -> Scenario:
    """`gas` is one transaction's cost in whole reserve tokens; by default, what it is now."""
    async with connect(settings) as chain:
        pool = await identify(chain, market)
        us = signer_address(settings.signer)
        buffer = await find_buffer(chain, market, pool, us)
        reader = await Reader.open(chain, pool, us, market.holding_addresses, buffer)
        reading = await reader.read(chain, chain.head)
        if reading.price_fault:
            raise KeeperError(f"{market.name} has no price to start from: {reading.price_fault}")
        if gas is None:
            gas = await _gas_now(chain, settings, market, pool, reading.snapshot.spot)
    return Scenario(
        market.name,
        pool.terms,
        reading.snapshot,
        market,
        shares=reading.holdings.shares,
        gas_cost=to_base_units(gas, pool.asset.decimals),
        symbol=pool.asset.symbol,
        decimals=pool.asset.decimals,
        holding_addresses=market.holding_addresses,
        flow=Flow(open_fee=min(max(1 - pool.config.open_rate / Q, 0), MOST_OPEN_FEE)),
        twap_window=pool.oracle.word >> 192 & 0xFFFFFFFF,
    )


async def _gas_now(
    chain: Chain, settings: Settings, market: DerionSettings, pool: Pool, spot: int
) -> Decimal:
    gas = GasMarket(chain, settings.chain.native_usd)
    await gas.open()
    if (price := reserve_price(pool, chain.id, market.reserve_usd)) is None:
        raise ConfigError(f"gas cannot be priced in {pool.asset.symbol}; set reserve_usd, or give --gas")
    return Decimal(gas.cost_usd(SWAP_GAS) / USD / price.usd(gas.native_usd / USD, pool.oracle.human(spot)))
