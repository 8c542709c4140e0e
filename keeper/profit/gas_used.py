"""What a transaction would be charged for. An estimate is of what it needs, which is before its refunds."""

from contextlib import suppress

from keeper.actions import Action, Gas
from keeper.chain.errors import NodeError
from keeper.market import Context


async def gas_used(ctx: Context, action: Action, needed: Gas, at_time: int | None) -> Gas:
    """By `eth_simulateV1`. Without it, and where gas pays for L1 too, the estimate stands."""
    if not action.data or ctx.chain.profile.l1_fee_in_gas:
        return needed
    call = {"from": ctx.address, "to": action.to, "data": "0x" + action.data.hex()}
    block = {"calls": [call]} | ({"blockOverrides": {"time": hex(at_time)}} if at_time else {})
    with suppress(NodeError, LookupError, TypeError, ValueError):
        blocks = await ctx.chain.rpc.request("eth_simulateV1", {"blockStateCalls": [block]}, "latest")
        (result,) = blocks[0]["calls"]
        if int(result["status"], 16):
            return needed.with_units(min(int(result["gasUsed"], 16), needed.units))
    return needed
