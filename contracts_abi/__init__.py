"""The functions and events that the keeper uses, and its own compiled contracts."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any


@dataclass(frozen=True)
class Artifact:
    abi: list[dict[str, Any]]
    bytecode: bytes
    runtime: bytes  # without the values of immutables, which the constructor appends
    storage: dict[str, int]  # variable name to slot


@cache
def artifact(name: str) -> Artifact:
    """The compiled form of `contracts/**/NAME.vy`."""
    built = json.loads((files(__name__) / "compiled" / f"{name}.json").read_bytes())
    return Artifact(
        built["abi"], bytes.fromhex(built["bytecode"]), bytes.fromhex(built["runtime"]), built["storage"]
    )
