"""What `keeper doctor` asks of a Denaria market."""

from contracts_abi import denaria as abi
from keeper.chain.errors import NodeError
from keeper.chain.types import Call
from keeper.denaria.desk import Desk
from keeper.denaria.routes import probe_at
from keeper.denaria.snapshot import Snapshot
from keeper.denaria.state import PPM, WAD, dollars
from keeper.denaria.streams import StreamClient
from keeper.market import Check

_SETUP = "run `keeper setup`"


async def run_checks(desk: Desk, snapshot: Snapshot, stream: StreamClient | None) -> list[Check]:
    coins = ", ".join(coin.symbol for coin in desk.deployment.coins)
    return [
        Check("contracts", f"a Denaria engine, with vault {desk.deployment.vault} holding {coins}"),
        *await _executor(desk, snapshot),
        *await _left_behind(desk),
        _collateral(desk, snapshot),
        await _overrides(desk),
        await _price(desk, snapshot, stream),
    ]


async def _executor(desk: Desk, snapshot: Snapshot) -> list[Check]:
    settings, address = desk.settings, desk.route.account
    if not settings.owner:
        return []
    if snapshot.loss_room is None:
        return [Check("executor", f"not deployed at {address}", _SETUP)]
    (allowed,) = await desk.ctx.chain.view(address, abi.DAILY_LOSS)
    finding = f"at {address}, owned by {settings.owner}; it may lose {dollars(allowed)} a day"
    fix = "min_profit is below 0: run `keeper setup` with the owner's key to allow losses"
    return [Check("executor", finding, fix if settings.min_profit < 0 and not allowed else None)]


async def _left_behind(desk: Desk) -> list[Check]:
    """With an executor, the daemon does not look at the key's own account."""
    address = desk.ctx.address
    if address in (desk.route.account, desk.settings.owner):
        return []
    own = (await desk.index.reader.read([address], (), 0, desk.ctx.chain.head))[address]
    if not own.asset and own.collateral < WAD:
        return []
    finding = f"it has {dollars(own.collateral)} in the vault, which the executor does not use"
    fix = "it has a position that nothing will unwind: run `keeper exit` without `owner`"
    return [Check("plain account", finding, fix if own.asset else None)]


def _collateral(desk: Desk, snapshot: Snapshot) -> Check:
    if snapshot.is_lp:
        return Check("collateral", "our account is an LP here", "give the keeper a key of its own")
    held = snapshot.own.collateral
    room = held * PPM // desk.margin_needed(snapshot.market)
    finding = f"{dollars(held)} in the vault, enough for a position of {dollars(room)}"
    return Check("collateral", finding, None if held else _SETUP)


async def _overrides(desk: Desk) -> Check:
    """A node that ignores the override runs no code at our address, and so does not revert."""
    address = desk.ctx.address
    try:
        (result,) = await desk.ctx.simulator.run(
            [Call(address, b"")], estimate=False, overrides=probe_at(address)
        )
    except NodeError as error:
        finding = str(error)
    else:
        if not result.ok:
            return Check("simulation", "the node takes state overrides")
        finding = "the node ignores state overrides"
    return Check("simulation", finding, "use a node whose eth_call takes state overrides")


async def _price(desk: Desk, snapshot: Snapshot, stream: StreamClient | None) -> Check:
    if stream:
        problem = await stream.check()
        return Check(
            "price stream", problem or "gives fresh reports", problem and "correct [denaria.streams]"
        )
    age = desk.now(snapshot) - snapshot.stored.valid_from
    return Check(
        "price", f"{age} s old on chain; without [denaria.streams] we act only on others' fresh prices"
    )
