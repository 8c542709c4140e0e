"""What `keeper doctor` asks of a Denaria market."""

from contracts_abi import denaria as abi
from keeper.chain.client import Chain
from keeper.chain.errors import NodeError
from keeper.chain.types import Call, Head
from keeper.denaria.model.state import PPM, WAD, dollars
from keeper.denaria.reading.account_reader import AccountReader
from keeper.denaria.reading.deployment import Deployment
from keeper.denaria.reading.price_stream import StreamClient
from keeper.denaria.reading.prices import Prices
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.trading.limits import margin_needed
from keeper.denaria.trading.routes import probe_at
from keeper.market import Check
from keeper.sending.simulation import Simulator

_SETUP = "run `keeper setup`"


def contracts(deployment: Deployment) -> Check:
    coins = ", ".join(coin.symbol for coin in deployment.coins)
    return Check("contracts", f"a Denaria engine, with vault {deployment.vault} holding {coins}")


async def executor(settings: DenariaSettings, chain: Chain, address: str, snapshot: Snapshot) -> list[Check]:
    if not settings.owner:
        return []
    if snapshot.loss_room is None:
        return [Check("executor", f"not deployed at {address}", _SETUP)]
    (allowed,) = await chain.view(address, abi.DAILY_LOSS)
    finding = f"at {address}, owned by {settings.owner}; it may lose {dollars(allowed)} a day"
    fix = "min_profit is below 0: run `keeper setup` with the owner's key to allow losses"
    return [Check("executor", finding, fix if settings.min_profit < 0 and not allowed else None)]


async def left_behind(address: str, reader: AccountReader, head: Head) -> list[Check]:
    """With an executor, the daemon does not look at the key's own account."""
    own = (await reader.read([address], (), 0, head))[address]
    if not own.asset and own.collateral < WAD:
        return []
    finding = f"it has {dollars(own.collateral)} in the vault, which the executor does not use"
    fix = "it has a position that nothing will unwind: run `keeper exit` without `owner`"
    return [Check("plain account", finding, fix if own.asset else None)]


def collateral(settings: DenariaSettings, snapshot: Snapshot) -> Check:
    if snapshot.is_lp:
        return Check("collateral", "our account is an LP here", "give the keeper a key of its own")
    held = snapshot.own.collateral
    room = held * PPM // margin_needed(settings, snapshot.market)
    finding = f"{dollars(held)} in the vault, enough for a position of {dollars(room)}"
    return Check("collateral", finding, None if held else _SETUP)


async def overrides(simulator: Simulator, address: str) -> Check:
    """A node that ignores the override runs no code at our address, and so does not revert."""
    try:
        (result,) = await simulator.run([Call(address, b"")], estimate=False, overrides=probe_at(address))
    except NodeError as error:
        finding = str(error)
    else:
        if not result.ok:
            return Check("simulation", "the node takes state overrides")
        finding = "the node ignores state overrides"
    return Check("simulation", finding, "use a node whose eth_call takes state overrides")


async def price(prices: Prices, snapshot: Snapshot, stream: StreamClient | None) -> Check:
    if stream:
        problem = await stream.check()
        fix = problem and "correct [denaria.streams]"
        return Check("price stream", problem or "gives fresh reports", fix)
    age = prices.now(snapshot) - snapshot.stored.valid_from
    return Check(
        "price", f"{age} s old on chain; without [denaria.streams] we act only on others' fresh prices"
    )
