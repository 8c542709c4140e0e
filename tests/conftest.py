import pytest
import structlog
from hypothesis import HealthCheck, settings

from keeper.denaria.devnet.price_stream import StreamServer
from keeper.devnet import world
from keeper.devnet.anvil import run_anvil, run_fork
from keeper.devnet.chain import DevChain
from tests.support.daemon import Keeper

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def default_logging():
    """A command that a test runs in this process sets the log level for all that follows."""
    yield
    structlog.reset_defaults()


@pytest.fixture
def empty_chain():
    """A node of its own, with Multicall3 and nothing else."""
    with run_anvil() as url:
        chain = DevChain(url)
        chain.prepare()
        yield chain


@pytest.fixture(scope="session")
def parent():
    """Both protocols' stand-ins, staged once. Tests change only forks of it."""
    with run_anvil() as url:
        yield world.stage(DevChain(url))


@pytest.fixture
def fork(parent):
    """`.chain`, `.derion` and `.denaria` on a fork of the parent."""
    with run_fork(parent.chain.url) as url:
        yield parent.on(DevChain(url))


@pytest.fixture
def stream():
    with StreamServer() as server:
        yield server


@pytest.fixture
def keeper(tmp_path):
    runner = Keeper(tmp_path)
    yield runner
    runner.close()
