import sys

import pytest

from tests.compatibility.release import recorded, restore


@pytest.fixture
def release(keeper):
    with restore(keeper) as restored:
        yield restored


@pytest.fixture(scope="session")
def lost():
    """Given some parts of today's surface, what the release had in those parts and they lack."""
    released = recorded("surface")
    if sys.platform != "linux":  # these are read from /proc
        released["metrics"] = [line for line in released["metrics"] if not line.startswith("keeper_process_")]

    def compare(today):
        return [f"{part}: {line}" for part in today for line in released[part] if line not in today[part]]

    return compare
