"""A pool's table for `keeper init`."""

import re
from dataclasses import replace

from eth_utils.address import to_checksum_address

from contracts_abi.common import BALANCE_OF
from contracts_abi.derion import TOTAL_SUPPLY, logic_of, share_id
from keeper.chain.client import Chain
from keeper.chain.types import Call
from keeper.derion.model.pool import Version
from keeper.derion.reading.identify import Listing, Pool, identify, read_listing
from keeper.derion.settings import DerionSettings, find_deployment
from keeper.derion.trading.model_check import Verdict, probe
from keeper.errors import ConfigError
from keeper.operations.starter import slug


async def starter_table(chain: Chain, address: str) -> str | None:
    if not logic_of(await chain.code(address)):
        return None
    listing = await read_listing(chain, address)
    known = find_deployment(chain.id, listing.logic)
    token = known.token if known else await _share_token(chain, listing)
    given = {"name": address, "pool": address, "strategy": "observe", "token": token, "version": Version.V2}
    pool = await identify(chain, DerionSettings.model_validate(given))
    (reserve,) = await chain.view(pool.asset.address, BALANCE_OF, address)
    budget, symbol = float(f"{pool.asset.whole(max(reserve, 100)) / 10:.2g}"), slug(pool.asset.symbol).upper()
    table = f"""\
[[derion]]
name = "{slug(f"{pool.oracle.label} {pool.terms.leverage:g}x")}"
pool = "{to_checksum_address(address)}"
max_deployed = {budget:.15g}  # the most to deposit, in {symbol}; this is a tenth of R
stop_loss = {budget / 5:.15g}  # the loss at which to stop; this is a fifth of that
on_stop_loss = "exit"  # or "hold", which only ends adds
max_volatility = "break_even"  # stay out while the interest cannot pay for the price's moves
"""
    return table if known else table + await _likely_logic(chain, pool)


async def _likely_logic(chain: Chain, pool: Pool) -> str:
    versions = []
    for version in reversed(Version):
        candidate = replace(pool, terms=replace(pool.terms, version=version))
        if (await probe(chain, candidate, chain.head)).verdict is Verdict.MATCHES:
            versions.append(version)
    if not versions:
        raise _unknown_logic(pool)
    return f"""\
# This pool's logic is not built in. In its present state it behaves like: {", ".join(versions)}.
# Confirm the version with whoever deployed it, then delete the last line.
version = "{versions[0]}"
token = "{to_checksum_address(pool.token)}"
strategy = "observe"
"""


async def _share_token(chain: Chain, listing: Listing) -> str:
    """It has no getter, but the logic's code holds its address as a constant."""
    words = re.findall(rb"(?=\0{12}(?!\0{4})(.{20}))", await chain.code(listing.logic), re.DOTALL)
    candidates = list(dict.fromkeys(f"0x{word.hex()}" for word in words))
    replies = await chain.read([Call(each, TOTAL_SUPPLY(share_id(listing.address))) for each in candidates])
    for candidate, reply in zip(candidates, replies, strict=True):
        if reply.ok and len(reply.data) == 32 and any(reply.data):
            return candidate
    raise _unknown_logic(listing)


def _unknown_logic(listing: Listing) -> ConfigError:
    return ConfigError(
        f"{listing.address} is a Derion pool, but its logic, {listing.logic}, could not be matched to a "
        "known version. If you know its version, token and fee_rate, write the config by hand"
    )
