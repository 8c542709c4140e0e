import pytest

from benchmarks.proxy import DelayProxy
from tests.support.proxy import FaultProxy


@pytest.fixture
def node(fork):
    """It lists the calls, and can stall them."""
    with FaultProxy(fork.chain.url) as proxy:
        yield proxy


@pytest.fixture
def wire(node):
    """In front of `node`. It tells which calls travelled together."""
    with DelayProxy(node.url) as proxy:
        yield proxy


@pytest.fixture
def configure(fork, wire, keeper):
    """With nothing that a loaded machine could time out, and no probing of endpoints."""

    def write(chain=None, **tables):
        patient = {"max_head_age": "10m", "request_timeout": "10m", "health_interval": "10m"}
        rpc = {"rpc": [wire.url, wire.ws_url], "native_usd": 30}
        return keeper.configure(fork.chain, chain=patient | rpc | (chain or {}), **tables)

    return write
