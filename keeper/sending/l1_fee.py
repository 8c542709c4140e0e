"""The fee that an OP Stack chain charges, beside the gas, for publishing a transaction on L1."""

from typing import Any

from eth_hash.auto import keccak

from contracts_abi.codec import Function
from keeper.chain.client import Chain
from keeper.chain.endpoint import Request
from keeper.chain.multicall import to_reply
from keeper.chain.types import ReadError

_GET_L1_FEE = Function("getL1Fee(bytes)", "uint256")
# Stands for the transaction's other fields: a little longer than they are, and it cannot be compressed.
_ENVELOPE = keccak(b"0") + keccak(b"1")


def request(oracle: str, data: bytes, block: Any = "latest") -> Request:
    return "eth_call", ({"to": oracle, "data": "0x" + _GET_L1_FEE(_ENVELOPE + data).hex()}, block)


def read(result: Any) -> int:
    ok, data = to_reply(result)
    if not ok:
        raise ReadError("the L1 fee is unknown: GasPriceOracle.getL1Fee() reverts")
    return int.from_bytes(data[:32])  # no data: no oracle, so a development node that charges none


async def fetch(chain: Chain, data: bytes, block: Any = "latest") -> int:
    """In wei, for a transaction with this calldata."""
    oracle = chain.profile.l1_fee_oracle
    return read((await chain.rpc.batch([request(oracle, data, block)]))[0]) if oracle else 0
