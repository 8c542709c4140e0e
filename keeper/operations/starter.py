"""The text of a first config. It can run dry as it is; going live takes an edit."""

import re
from urllib.parse import urlsplit

import aiohttp
from eth_utils.address import to_checksum_address
from pydantic import SecretStr

from keeper.chain.client import Chain
from keeper.chain.endpoint import Endpoint
from keeper.chain.errors import NodeError
from keeper.chain.profiles import PROFILES
from keeper.chain.transport import SocketTransport, transport_for
from keeper.errors import ConfigError
from keeper.protocols import PROTOCOLS
from keeper.telemetry.metrics import Metrics

NOBODY = "0x" + "cafe" * 10  # an account with nothing in it
RPC_VARIABLE = "RPC_URL"
_ETHER_USD, _OTHER_COINS_USD = 3000, {137: 0.25, 56: 600}


def is_secret(url: str) -> bool:
    """Any part of a provider's URL may be its key, the host's name too. Only a bare local one is not."""
    parts = urlsplit(url)
    local = parts.hostname in ("localhost", "127.0.0.1", "::1") and "@" not in parts.netloc
    return not local or bool(parts.path.strip("/") or parts.query or parts.fragment)


def starter_config(chain: Chain, url: str, account: str | None, table: str) -> str:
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

{table}"""


def slug(text: str) -> str:
    """Text from a contract, cut down to what is safe in TOML, a shell and a label."""
    return "-".join(re.findall(r"[a-z0-9.]+", text.lower()))[:40]


async def ask_chain_id(url: SecretStr) -> int:
    async with aiohttp.ClientSession() as session:
        transport = transport_for(session, url, timeout=15)
        try:
            return int(await Endpoint("rpc", transport, None, Metrics()).request("eth_chainId"), 16)
        except NodeError as error:
            raise NodeError(f"--rpc: cannot reach the node: {error}") from None
        except (TypeError, ValueError):
            raise NodeError("--rpc: that is not an Ethereum node") from None
        finally:
            if isinstance(transport, SocketTransport):
                transport.drop()
                await transport.wait_closed()


async def market_table(chain: Chain, address: str) -> str:
    """From whichever protocol knows the contract."""
    if not await chain.code(address):
        raise ConfigError(
            f"there is no contract at {address} on {chain.profile.name}; is --rpc the right chain?"
        )
    for plugin in PROTOCOLS:
        if plugin.starter_table and (table := await plugin.starter_table(chain, address)):
            return str(table)
    kinds = " nor ".join(f"a {each.name.title()} {each.address_key}" for each in PROTOCOLS)
    raise ConfigError(f"the contract at {address} is neither {kinds}")
