"""Find pools in their deployers' logs."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from contracts_abi.common import BALANCE_OF
from keeper.chain.client import Chain
from keeper.chain.past import PastLogs, deployment_block
from keeper.chain.types import Call
from keeper.derion.model.economics import yearly_rate
from keeper.derion.reading.identify import Listing, NotAPool, read_listing
from keeper.derion.settings import DERION, find_deployment

_ANNOUNCEMENT = 12 * 32  # at least: the config's eleven words, and last of all the pool
_AT_ONCE = 8
# By chain, for nodes without old state. The oldest built-in deployment is at about 220,333,544.
_NO_DEPLOYMENT_BEFORE = {42161: 220_000_000}


async def first_announcing_block(chain: Chain, deployers: Sequence[str]) -> int:
    """Where the oldest deployer was created, or as near to that as can be told."""
    built_in = {each.deployer for each in DERION.get(chain.id, ())}
    blocks = []
    for deployer in deployers:
        known = _NO_DEPLOYMENT_BEFORE.get(chain.id, 0) if deployer in built_in else 0
        found = await deployment_block(chain, deployer)
        blocks.append(found if found is not None else known if known <= chain.head.number else 0)
    return min(blocks)


async def announced_pools(past: PastLogs, advance: Callable[[int], None]) -> list[str]:
    """Oldest first. The announcement has no signature topic, so it is known by its sender and size."""
    found = [log.data async for logs in past.read(advance) for log in logs]
    return list(dict.fromkeys("0x" + data[-20:].hex() for data in found if len(data) >= _ANNOUNCEMENT))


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
