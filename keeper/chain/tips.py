"""The tip that a node suggests, by whichever method it has."""

from contextlib import suppress
from statistics import median_low

from keeper.chain.client import Chain
from keeper.chain.errors import NodeError

_BLOCKS, _PERCENTILE = 20, 50


async def suggested_tip(chain: Chain) -> tuple[int, str] | None:
    """Wei for each gas, and the method that gave it. None if no method does."""
    for method, ask in _METHODS.items():
        with suppress(NodeError, LookupError, TypeError, ValueError):
            return max(await ask(chain), 0), method
    return None


async def _priority_fee(chain: Chain) -> int:
    return int(await chain.rpc.request("eth_maxPriorityFeePerGas"), 16)


async def _fee_history(chain: Chain) -> int:
    history = await chain.rpc.request("eth_feeHistory", hex(_BLOCKS), "latest", [_PERCENTILE])
    # An empty block reports a tip of 0, which nobody has paid.
    paid = zip(history["reward"], history["gasUsedRatio"], strict=False)
    return median_low(int(tips[0], 16) for tips, fullness in paid if fullness)


async def _gas_price(chain: Chain) -> int:
    return int(await chain.rpc.request("eth_gasPrice"), 16) - (chain.head.base_fee or 0)


_METHODS = {
    "eth_maxPriorityFeePerGas": _priority_fee,
    "eth_feeHistory": _fee_history,
    "eth_gasPrice": _gas_price,
}
