"""A market's table for `keeper init`."""

from eth_utils.address import to_checksum_address

from contracts_abi.codec import BadReply
from contracts_abi.denaria import READ_PARAMETERS
from keeper.chain.client import Chain
from keeper.chain.past import deployment_block
from keeper.chain.types import ReadError
from keeper.operations.starter import slug


async def starter_table(chain: Chain, address: str) -> str | None:
    try:
        ticker = (await chain.view(address, READ_PARAMETERS))[7].rstrip(b"\0").decode(errors="replace")
    except (ReadError, BadReply):
        return None
    first_block = (await deployment_block(chain, address) or 1) - 1
    hint = "" if first_block else "  # the block of its deployment makes the first sync faster"
    return f"""\
[[denaria]]
name = "{slug(ticker) or "denaria"}"
engine = "{to_checksum_address(address)}"
from_block = {first_block}{hint}
max_position = 10000  # the largest position to take over, in dollars

# Without a price stream it acts only while the price on chain is fresh: see docs/price-stream.md.
"""
