import pytest


@pytest.fixture
def market(deployed):
    """The module's `deployed` Denaria market, put back after the test."""
    snapshot = deployed.chain.rpc("evm_snapshot")
    yield deployed
    deployed.chain.rpc("evm_revert", snapshot)
