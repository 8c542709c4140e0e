"""A market's table for `keeper init`."""

from eth_utils.address import to_checksum_address

from contracts_abi.codec import BadReply
from contracts_abi.common import MULTICALL3
from contracts_abi.denaria import READ_PARAMETERS
from keeper.chain.client import Chain
from keeper.chain.errors import NodeError
from keeper.chain.types import ReadError
from keeper.operations.starter import slug


async def starter_table(chain: Chain, address: str) -> str | None:
    try:
        ticker = (await chain.view(address, READ_PARAMETERS))[7].rstrip(b"\0").decode(errors="replace")
    except (ReadError, BadReply):
        return None
    first_block = await _first_block(chain, address)
    hint = "" if first_block else "  # the block of its deployment makes the first sync faster"
    return f"""\
[[denaria]]
name = "{slug(ticker) or "denaria"}"
engine = "{to_checksum_address(address)}"
from_block = {first_block}{hint}
max_position = 10000  # the largest position to take over, in dollars

# Without a price stream it acts only while the price on chain is fresh: see docs/price-stream.md.
"""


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
