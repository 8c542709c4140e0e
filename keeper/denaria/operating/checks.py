"""What `keeper doctor` asks of a Denaria market."""

from collections.abc import Sequence

from contracts_abi import denaria as abi
from keeper.chain.client import Chain
from keeper.chain.errors import NodeError
from keeper.chain.types import Call
from keeper.denaria.model import margin
from keeper.denaria.model.state import PPM, WAD, Account, MarketState, dollars
from keeper.denaria.reading.deployment import Deployment
from keeper.denaria.reading.executors import Executor
from keeper.denaria.reading.price_stream import StreamClient
from keeper.denaria.reading.prices import Prices
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.strategy.unwinding import describe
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


def executors(found: Sequence[Executor], is_named: bool) -> list[Check]:
    """An executor of the first release still works, so that is no failure."""
    in_use, *others = found
    checks = []
    if in_use.is_outdated:
        unname = "remove `executor` from the config and " if is_named else ""
        finding = (
            "the first release's, which neither clamps sizes nor bounds the loss over any 24 hours. To move: "
            "stop the keeper; empty it, by `keeper exit --safe FILE`, or `keeper exit` with the owner's key "
            f'and executor = "{in_use.address}"; then {unname}run `keeper setup`'
        )
        checks.append(Check("executor release", finding))
    if in_use.is_released:
        finding = f"its owner has asked for everything, and {dollars(in_use.funds)} is still to be sent"
        checks.append(Check("executor", finding, "run `keeper exit`"))
    for other in (each for each in others if each.funds >= WAD):
        finding = f"{other.address} holds {dollars(other.funds)} unused, which the owner's `exit` takes too"
        checks.append(Check("other executor", finding))
    return checks


def left_behind(own: Account) -> list[Check]:
    """With an executor, the daemon does not look at the key's own account."""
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
    return Check("collateral", finding, None if room >= snapshot.market.terms.min_trade else _SETUP)


def own_margin(settings: DenariaSettings, snapshot: Snapshot, market: MarketState) -> list[Check]:
    """`market` is at the last price that we know of."""
    own = snapshot.own
    if not own.asset or snapshot.is_lp or market.price <= 0:
        return []
    equity = margin.equity(market, own, margin.funding_index(market))
    ratio, needed = margin.margin_ratio(market, own), margin_needed(settings, market)
    finding = (
        f"our {describe(market, own.asset)} has {dollars(equity)} of equity, a margin of {ratio / PPM:.2%}"
    )
    if ratio >= needed:
        return [Check("margin", finding)]
    danger = (
        "anyone can liquidate us"
        if ratio <= market.terms.mmr
        else f"under the {needed / PPM:.1%} that we keep"
    )
    fix = "deposit more collateral, and close the position with `keeper run --live` or `keeper exit`"
    return [Check("margin", f"{finding}: {danger}", fix)]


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


def price(prices: Prices, snapshot: Snapshot) -> Check:
    age = prices.now(snapshot) - snapshot.stored.valid_from
    return Check(
        "price", f"{age} s old on chain; without [denaria.streams] we act only on others' fresh prices"
    )


async def stream(client: StreamClient) -> Check:
    problem = await client.check()
    return Check("price stream", problem or "gives fresh reports", problem and "correct [denaria.streams]")
