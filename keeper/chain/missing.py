"""A base fee that a node left out of its newest block is fetched, or refused by name. It is never 0."""

from typing import Any

from keeper.chain.errors import RpcError, unwrap
from keeper.chain.shapes import MALFORMED
from keeper.chain.types import Ask, Request


async def completed(request: Request, result: Any, ask: Ask) -> Any:
    method, params = request
    is_newest = method == "eth_getBlockByNumber" and params[0] == "latest"
    if not is_newest or not isinstance(result, dict) or "baseFeePerGas" in result:
        return result
    (history,) = await ask([("eth_feeHistory", ("0x1", result["number"], []))])
    try:
        fee = int(unwrap(history)["baseFeePerGas"][0], 16)
    except (RpcError, *MALFORMED):
        fee = 0  # as a chain without EIP-1559 answers too
    return result | {"baseFeePerGas": hex(fee)} if fee else RpcError.lacking(method, "baseFeePerGas")
