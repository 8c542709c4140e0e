"""The text of a first config. It can run dry as it is; going live takes an edit."""

import re
from urllib.parse import urlsplit

from eth_utils.address import to_checksum_address

from keeper.chain.client import Chain
from keeper.chain.profiles import PROFILES
from keeper.operations.discovery import FoundEngine, FoundPool

NOBODY = "0x" + "cafe" * 10  # an account with nothing in it
RPC_VARIABLE = "RPC_URL"
_ETHER_USD, _OTHER_COINS_USD = 3000, {137: 0.25, 56: 600}


def is_secret(url: str) -> bool:
    """Any part of a provider's URL may be its key, the host's name too. Only a bare local one is not."""
    parts = urlsplit(url)
    local = parts.hostname in ("localhost", "127.0.0.1", "::1") and "@" not in parts.netloc
    return not local or bool(parts.path.strip("/") or parts.query or parts.fragment)


def starter_config(chain: Chain, url: str, account: str | None, market: FoundPool | FoundEngine) -> str:
    rpc = f"${{{RPC_VARIABLE}}}" if is_secret(url) else url
    coin_usd = _OTHER_COINS_USD.get(chain.id, _ETHER_USD)
    known_as = f"  # {chain.profile.name}" if chain.id in PROFILES else ""
    whose = "" if account else "  # a placeholder: put your keeper's address here"
    return f"""\
# Written by `keeper init`. Every setting is explained in docs/configuration.md.

[chain]
id = {chain.id}{known_as}
rpc = ["{rpc}"]  # add a wss:// URL to hear of blocks sooner, and another provider as a spare
native_usd = {coin_usd}  # a guess: put the gas coin's price, or a Chainlink feed's address

[signer]
address = "{to_checksum_address(account or NOBODY)}"{whose}
# private_key = "${{KEEPER_KEY}}"  # to go live; or key_file, keystore or remote

{_pool(market) if isinstance(market, FoundPool) else _engine(market)}"""


def _slug(text: str) -> str:
    """Text from a contract, cut down to what is safe in TOML, a shell and a label."""
    return "-".join(re.findall(r"[a-z0-9.]+", text.lower()))[:40]


def _pool(pool: FoundPool) -> str:
    listing = pool.listing
    budget, symbol = float(f"{pool.reserve / 10:.2g}"), _slug(listing.asset.symbol).upper()
    table = f"""\
[[derion]]
name = "{_slug(f"{listing.oracle.label} {pool.leverage:g}x")}"
pool = "{to_checksum_address(listing.address)}"
max_deployed = {budget:.15g}  # the most to deposit, in {symbol}; this is a tenth of R
"""
    if pool.token:
        table += f"""\
# This pool's logic is not built in. In its present state it behaves like: {", ".join(pool.versions)}.
# Confirm the version with whoever deployed it, then delete the last line.
version = "{pool.versions[0]}"
token = "{to_checksum_address(pool.token)}"
strategy = "observe"
"""
    return table


def _engine(engine: FoundEngine) -> str:
    hint = "" if engine.first_block else "  # the block of its deployment makes the first sync faster"
    return f"""\
[[denaria]]
name = "{_slug(engine.ticker) or "denaria"}"
engine = "{to_checksum_address(engine.address)}"
from_block = {engine.first_block}{hint}
max_position = 10000  # the largest position to take over, in dollars

# Without a price stream it acts only while the price on chain is fresh: see docs/price-stream.md.
"""
