"""Find out from a URL and an address which chain it is, and which kind of market."""

import re
from dataclasses import dataclass, replace

import aiohttp
from pydantic import SecretStr

from contracts_abi.codec import BadReply
from contracts_abi.common import BALANCE_OF, MULTICALL3
from contracts_abi.denaria import READ_PARAMETERS
from contracts_abi.derion import TOTAL_SUPPLY, logic_of, share_id
from keeper.chain.client import Chain
from keeper.chain.endpoint import Endpoint
from keeper.chain.errors import NodeError
from keeper.chain.transport import SocketTransport, transport_for
from keeper.chain.types import Call, ReadError
from keeper.config.deployments import Version, find_deployment
from keeper.config.derion import DerionSettings
from keeper.derion.identify import Listing, identify, read_listing
from keeper.derion.probe import Verdict, probe
from keeper.errors import ConfigError
from keeper.telemetry.metrics import Metrics


@dataclass(frozen=True)
class FoundPool:
    listing: Listing
    leverage: float
    reserve: float  # in whole tokens
    # Only where the logic is not built in:
    token: str | None = None
    versions: tuple[Version, ...] = ()  # those that the pool behaves like in its present state


@dataclass(frozen=True)
class FoundEngine:
    address: str
    ticker: str
    first_block: int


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


async def discover(chain: Chain, address: str) -> FoundPool | FoundEngine:
    code = await chain.code(address)
    if not code:
        raise ConfigError(
            f"there is no contract at {address} on {chain.profile.name}; is --rpc the right chain?"
        )
    if logic_of(code):
        return await _pool(chain, await read_listing(chain, address))
    try:
        ticker = (await chain.view(address, READ_PARAMETERS))[7].rstrip(b"\0").decode(errors="replace")
    except (ReadError, BadReply):
        raise ConfigError(
            f"the contract at {address} is neither a Derion pool nor a Denaria engine"
        ) from None
    return FoundEngine(address, ticker, await _first_block(chain, address))


async def _pool(chain: Chain, listing: Listing) -> FoundPool:
    known = find_deployment(chain.id, listing.logic)
    token = known.token if known else await _share_token(chain, listing)
    table = {"name": listing.address, "pool": listing.address, "strategy": "observe", "token": token}
    pool = await identify(chain, DerionSettings.model_validate(table | {"version": Version.V2}))
    (reserve,) = await chain.view(listing.asset.address, BALANCE_OF, listing.address)
    found = FoundPool(listing, pool.terms.leverage, listing.asset.whole(reserve))
    if known:
        return found
    versions = []
    for version in reversed(Version):
        candidate = replace(pool, terms=replace(pool.terms, version=version))
        if (await probe(chain, candidate, chain.head)).verdict is Verdict.MATCHES:
            versions.append(version)
    if not versions:
        raise _unknown_logic(listing)
    return replace(found, token=token, versions=tuple(versions))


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


async def _first_block(chain: Chain, address: str) -> int:
    """The last block without the contract. 0, which is only slower, if the node keeps no state that old."""

    async def exists(contract: str, block: int) -> bool:
        return bool(await chain.rpc.request("eth_getCode", contract, hex(block)) != "0x")

    absent, present = 0, chain.head.number
    try:
        while present - absent > 1:
            middle = (absent + present) // 2
            absent, present = (absent, middle) if await exists(address, middle) else (middle, present)
        # A pruned node may answer "no code" rather than fail, and a late start would miss accounts.
        return absent if await exists(MULTICALL3, absent) else 0
    except NodeError:
        return 0
