"""Find pools in their deployers' logs."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from contracts_abi.common import BALANCE_OF
from keeper.chain.client import Chain
from keeper.chain.types import Call, LogFilter
from keeper.derion.model.economics import yearly_rate
from keeper.derion.reading.identify import Listing, NotAPool, read_listing
from keeper.derion.settings import find_deployment

_ANNOUNCEMENT = 12 * 32  # at least: the config's eleven words, and last of all the pool
_AT_ONCE = 8


async def announced_pools(
    chain: Chain, deployers: Sequence[str], first_block: int, on_progress: Callable[[int], None]
) -> list[str]:
    """Oldest first. The announcement has no signature topic, so it is known by its sender and size."""
    pools: list[str] = []
    async for reached, logs in chain.scan(LogFilter(tuple(deployers)), first_block, chain.head.number):
        pools += ["0x" + log.data[-20:].hex() for log in logs if len(log.data) >= _ANNOUNCEMENT]
        on_progress(reached + 1 - first_block)
        first_block = reached + 1
    return list(dict.fromkeys(pools))


async def describe_pools(chain: Chain, addresses: Sequence[str]) -> tuple[list[dict[str, Any]], list[str]]:
    """A row for each pool, and why any is left out: anyone can announce a broken one."""
    places, skipped = asyncio.Semaphore(_AT_ONCE), []

    async def listed(address: str) -> Listing | None:
        async with places:
            try:
                return await read_listing(chain, address)
            except NotAPool as error:
                skipped.append(str(error))
                return None

    listings = [listing for listing in await asyncio.gather(*map(listed, addresses)) if listing]
    balances = await chain.read([Call(pool.asset.address, BALANCE_OF(pool.address)) for pool in listings])
    reserves = [int.from_bytes(reply.data[:32]) if reply.ok else 0 for reply in balances]
    return [_row(chain.id, *pair) for pair in zip(listings, reserves, strict=True)], skipped


def _row(chain_id: int, pool: Listing, reserve: int) -> dict[str, Any]:
    known = find_deployment(chain_id, pool.logic)
    return {
        "pool": pool.address,
        "version": known and known.version.value,
        "logic": pool.logic,
        "index": pool.oracle.label,
        "price_source": pool.oracle.source,
        "fetcher": pool.fetcher,
        "leverage": pool.config.power / (2 if pool.oracle.root_price else 1),
        "reserve": pool.asset.whole(reserve),
        "symbol": pool.asset.symbol,
        "reserve_token": pool.asset.address,
        "interest_rate": yearly_rate(pool.config.interest_half_life),
        "maturity_seconds": pool.config.maturity,
    }
