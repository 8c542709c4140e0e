from contextlib import ExitStack

import pytest

from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain
from tests.faults import world
from tests.faults.rig import Rig
from tests.support.postgres import postgres  # noqa: F401 (a fixture)


@pytest.fixture(scope="session")
def resting_parent():
    with run_anvil() as url:
        yield world.stage(DevChain(url))


@pytest.fixture
def rig_on(resting_parent, keeper):
    """Makes the rig on a fork with a chain id of the test's choice."""
    with ExitStack() as stack:
        yield lambda chain_id: Rig(resting_parent, keeper, stack, chain_id)


@pytest.fixture
def rig(rig_on):
    return rig_on(31337)
