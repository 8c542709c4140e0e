"""Getting in: the steps of `keeper setup`."""

from collections.abc import Sequence

from contracts_abi import denaria as abi
from contracts_abi.common import ALLOWANCE, APPROVE, BALANCE_OF, CREATE2_FACTORY, deployment_data
from keeper.actions import Action, Kind, Reason
from keeper.chain.types import Call
from keeper.config.types import to_base_units
from keeper.denaria.model.state import PPM, WAD, dollars
from keeper.denaria.reading.deployment import Coin, setting
from keeper.denaria.reading.executors import init_code
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.trading.actions import action
from keeper.denaria.trading.limits import margin_needed
from keeper.denaria.trading.routes import Route, probe_at
from keeper.errors import KeeperError
from keeper.market import Context

# Percentages of a deposit to try, when the vault refuses it all.
_PARTS = (100, 90, 75, 50, 35, 20, 10, 5, 2, 1)


async def setup_steps(
    settings: DenariaSettings, ctx: Context, route: Route, snapshot: Snapshot
) -> list[Action]:
    steps = await _deployment(settings, ctx, route, snapshot)
    if ctx.address == settings.owner:
        steps += await _allowance(settings, ctx, route, snapshot)
    missing = _missing(settings, snapshot)
    deposit = await _deposit(settings.name, ctx, route, snapshot, missing, ctx.address)
    if missing and not deposit and not snapshot.own.collateral:
        coins = ", ".join(f"{coin.symbol} ({coin.address})" for coin in snapshot.deployment.coins)
        by_owner = "; or let the owner deposit, with `keeper setup --safe FILE`" if settings.owner else ""
        raise KeeperError(
            f"{setting(settings, 'collateral')}: {ctx.address} holds nothing that the vault "
            f"will take. Send it {dollars(missing)} in about the vault's own mix of {coins}{by_owner}; "
            "or set collateral = 0 and deposit by other means"
        )
    return steps + deposit


async def owner_steps(
    settings: DenariaSettings, ctx: Context, route: Route, snapshot: Snapshot
) -> list[Action]:
    """What only the owner can do, and any collateral that is missing and that its wallet has."""
    assert settings.owner
    steps = await _allowance(settings, ctx, route, snapshot)
    steps += await _deposit(settings.name, ctx, route, snapshot, _missing(settings, snapshot), settings.owner)
    # A call to an address without code would succeed, and do nothing.
    return steps and await _deployment(settings, ctx, route, snapshot) + steps


async def _deployment(
    settings: DenariaSettings, ctx: Context, route: Route, snapshot: Snapshot
) -> list[Action]:
    if not settings.owner or snapshot.loss_room is not None:
        return []
    if not await ctx.chain.code(CREATE2_FACTORY):
        raise KeeperError(f"chain {ctx.chain.id} lacks the CREATE2 factory {CREATE2_FACTORY}; remove `owner`")
    summary = f"deploy the executor at {route.account}, owned by {settings.owner}"
    call = Call(CREATE2_FACTORY, deployment_data(init_code(settings, ctx.address)))
    return [action(settings.name, Kind.DEPLOY, Reason.SETUP, call, summary)]


async def _allowance(
    settings: DenariaSettings, ctx: Context, route: Route, snapshot: Snapshot
) -> list[Action]:
    wanted = to_base_units(settings.max_daily_loss, 18) if settings.min_profit < 0 else 0
    (allowed,) = (0,) if snapshot.loss_room is None else await ctx.chain.view(route.account, abi.DAILY_LOSS)
    call, summary = (
        Call(route.account, abi.SET_DAILY_LOSS(wanted)),
        f"let the executor lose {dollars(wanted)} a day",
    )
    return [] if allowed == wanted else [action(settings.name, Kind.APPROVE, Reason.SETUP, call, summary)]


def _missing(settings: DenariaSettings, snapshot: Snapshot) -> int:
    """Trading moves the collateral a little, which is no reason to deposit again."""
    by_margin = to_base_units(settings.max_position, 18) * margin_needed(settings, snapshot.market) // PPM
    wanted = by_margin if settings.collateral is None else to_base_units(settings.collateral, 18)
    missing = wanted - snapshot.own.collateral
    return missing if missing > max(WAD, wanted // 100) else 0


async def _deposit(
    name: str, ctx: Context, route: Route, snapshot: Snapshot, missing: int, payer: str
) -> list[Action]:
    amounts = await _deposit_amounts(ctx, snapshot, missing, payer) if missing else {}
    return await _deposit_steps(name, ctx, route, amounts, missing, payer) if any(amounts.values()) else []


async def _deposit_amounts(ctx: Context, snapshot: Snapshot, missing: int, address: str) -> dict[Coin, int]:
    """The largest deposit that the wallet covers and the vault's limits on its mix allow, by simulation."""
    coins = snapshot.deployment.coins
    replies = await ctx.chain.read([Call(coin.address, BALANCE_OF(address)) for coin in coins])
    wallet = [
        coin.to_dollars(reply.decode(BALANCE_OF)[0]) for coin, reply in zip(coins, replies, strict=True)
    ]
    mixes = _mixes(missing, wallet, [reserve.owed for reserve in snapshot.reserves])
    options = [[amount * part // 100 for amount in mix] for mix in mixes for part in _PARTS]
    options.sort(key=lambda option: -round(sum(option), -16))
    in_units = [[n * coin.unit // WAD for n, coin in zip(option, coins, strict=True)] for option in options]
    calls = [Call(address, abi.TRY_DEPOSIT(snapshot.deployment.vault, amounts)) for amounts in in_units]
    results = await ctx.simulator.run(calls, estimate=False, overrides=probe_at(address))
    best = next((amounts for amounts, result in zip(in_units, results, strict=True) if result.ok), [])
    return dict(zip(coins, best, strict=False))


def _mixes(wanted: int, wallet: Sequence[int], vault: Sequence[int]) -> list[list[int]]:
    """The vault's own mix as far as the wallet allows, and that topped up with whatever else we hold."""
    whole = sum(vault)
    affordable = min(
        [wanted, *(held * whole // owed for held, owed in zip(wallet, vault, strict=True) if owed)]
    )
    in_kind = [affordable * owed // whole if whole else 0 for owed in vault]
    spare = [held - used for held, used in zip(wallet, in_kind, strict=True)]
    extra = min(wanted - sum(in_kind), sum(spare))
    return [
        in_kind,
        [used + left * extra // max(sum(spare), 1) for used, left in zip(in_kind, spare, strict=True)],
    ]


async def _deposit_steps(
    name: str, ctx: Context, route: Route, amounts: dict[Coin, int], missing: int, payer: str
) -> list[Action]:
    pairs = [(coin, amount) for coin, amount in amounts.items() if amount]
    steps = []
    for coin, amount in pairs:
        (allowed,) = await ctx.chain.view(coin.address, ALLOWANCE, payer, route.spender)
        if allowed < amount:
            # Some tokens refuse to change an allowance that is not zero.
            for step in (0, amount) if allowed else (amount,):
                call = Call(coin.address, APPROVE(route.spender, step))
                steps.append(action(name, Kind.APPROVE, Reason.SETUP, call, f"approve {_tokens(coin, step)}"))
    summary = f"deposit {' and '.join(_tokens(*pair) for pair in pairs)} as collateral"
    total = sum(coin.to_dollars(amount) for coin, amount in pairs)
    if missing - total >= WAD:
        summary += f", {dollars(missing - total)} short: the wallet has no more that the vault will take"
    call = route.deposit([*amounts.values()])
    return [*steps, action(name, Kind.DEPOSIT, Reason.SETUP, call, summary, amount=total)]


def _tokens(coin: Coin, amount: int) -> str:
    return f"{amount / coin.unit:,.2f} {coin.symbol}"
