"""An owner's steps as a file for the Safe Transaction Builder, or as plain calls."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from eth_hash.auto import keccak
from eth_utils.address import to_checksum_address

from keeper.actions import Action


def plain_calls(chain_id: int, owner_of: Mapping[str, str], steps: Sequence[Action]) -> dict[str, Any]:
    calls = [
        {"market": step.market, "summary": step.summary, "from": to_checksum_address(owner_of[step.market])}
        | _call(step)
        for step in steps
    ]
    return {"chain_id": chain_id, "calls": calls}


def _call(step: Action) -> dict[str, str]:
    return {"to": to_checksum_address(step.to), "value": "0", "data": "0x" + step.data.hex()}


def safe_batch(chain_id: int, owner: str, name: str, steps: Sequence[Action]) -> dict[str, Any]:
    meta = {
        "name": name,
        "description": "; ".join(f"{step.market}: {step.summary}" for step in steps),
        "createdFromSafeAddress": to_checksum_address(owner),
    }
    batch = {
        "version": "1.0",
        "chainId": str(chain_id),
        "createdAt": int(time.time() * 1000),
        "meta": meta,
        "transactions": [_call(step) for step in steps],
    }
    return batch | {"meta": meta | {"checksum": checksum(batch)}}


def checksum(batch: Mapping[str, Any]) -> str:
    """Without it the Builder warns that the file has been tampered with. It leaves out the name."""
    unnamed = {**batch, "meta": batch["meta"] | {"name": None}}
    return "0x" + keccak("".join(_checksummed(unnamed)).encode()).hex()


def _checksummed(value: Any) -> Iterator[str]:
    """The Builder hashes JSON in which an object is its sorted keys, then its values, each with a comma."""
    if isinstance(value, dict):
        yield "{" + _json(sorted(value))
        yield from ("".join(_checksummed(value[key])) + "," for key in sorted(value))
        yield "}"
    elif isinstance(value, list):
        yield "[" + ",".join("".join(_checksummed(item)) for item in value) + "]"
    else:
        yield _json(value)


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
