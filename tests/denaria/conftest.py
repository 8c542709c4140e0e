import pytest

from keeper.denaria.devnet import staging as denaria
from keeper.devnet.anvil import run_anvil, run_fork
from keeper.devnet.chain import DevChain
from keeper.devnet.world import KEEPER
from tests.denaria.rig import MAX_AGE, Rig, deploy_executor


@pytest.fixture(scope="session")
def even_parent():
    """$1M a side, no traders, and $50,000 of collateral for the keeper and for its executor."""
    with run_anvil() as url:
        chain = DevChain(url)
        chain.prepare()
        market = denaria.stage(chain, KEEPER.address, traders=0, lps=1, max_report_age=MAX_AGE)
        deploy_executor(market)
        yield market


@pytest.fixture
def market(even_parent):
    with run_fork(even_parent.chain.url) as url:
        forked = even_parent.on(DevChain(url))
        forked.set_price(100_000)
        yield forked


@pytest.fixture
def plain(market, keeper):
    return Rig(market, keeper, with_executor=False)


@pytest.fixture
def executor(market, keeper):
    return Rig(market, keeper, with_executor=True)


@pytest.fixture(params=["plain", "executor"])
def either(request):
    return request.getfixturevalue(request.param)
