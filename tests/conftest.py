import pytest
from hypothesis import HealthCheck, settings

from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def empty_chain():
    """A node of its own, with Multicall3 and nothing else."""
    with run_anvil() as url:
        chain = DevChain(url)
        chain.prepare()
        yield chain
