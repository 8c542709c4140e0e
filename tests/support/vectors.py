"""Inputs and outputs recorded from the protocols' real contracts."""

import json
import os
from functools import cache
from pathlib import Path


@cache
def load(protocol):
    """The vectors of "derion" or "denaria", from the folder in KEEPER_VECTORS or else our own copy."""
    folder = Path(os.environ.get("KEEPER_VECTORS") or Path(__file__).with_suffix(""))
    return json.loads((folder / f"{protocol}.json").read_bytes())
