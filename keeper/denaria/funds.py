"""Getting in and out: the steps of `keeper setup` and `keeper exit`."""

from collections.abc import Sequence

from contracts_abi import denaria as abi
from contracts_abi.common import ALLOWANCE, APPROVE, BALANCE_OF, CREATE2_FACTORY, deployment_data
from keeper.actions import Action, Decision, Kind, Reason
from keeper.chain.types import Call
from keeper.config.types import to_base_units
from keeper.denaria.deployment import Coin, setting
from keeper.denaria.desk import Desk
from keeper.denaria.routes import ExecutorRoute, probe_at
from keeper.denaria.snapshot import Snapshot
from keeper.denaria.state import PPM, WAD, dollars
from keeper.errors import KeeperError

_CENT = WAD // 100
# Taking the vault's last unit would cancel the rest of what it owes us.
_LEFT_IN_VAULT = WAD
# Percentages of a deposit to try, when the vault refuses it all.
_PARTS = (100, 90, 75, 50, 35, 20, 10, 5, 2, 1)


def _collateral_wanted(desk: Desk, snapshot: Snapshot) -> int:
    settings = desk.settings
    if settings.collateral is not None:
        return to_base_units(settings.collateral, 18)
    return to_base_units(settings.max_position, 18) * desk.margin_needed(snapshot.market) // PPM


async def setup_steps(desk: Desk, snapshot: Snapshot) -> list[Action]:
    steps = []
    if isinstance(desk.route, ExecutorRoute):
        steps += await _executor_steps(desk, desk.route, snapshot)
    # Trading moves the collateral a little, which is no reason to deposit again.
    wanted = _collateral_wanted(desk, snapshot)
    missing = wanted - snapshot.own.collateral
    if missing > max(WAD, wanted // 100):
        amounts = await _deposit_amounts(desk, snapshot, missing)
        if any(amounts):
            steps += await _deposit_steps(desk, amounts, missing)
        elif not snapshot.own.collateral:
            coins = ", ".join(f"{coin.symbol} ({coin.address})" for coin in desk.deployment.coins)
            raise KeeperError(
                f"{setting(desk.settings, 'collateral')}: {desk.ctx.address} holds nothing that the vault "
                f"will take. Send it {dollars(missing)} in about the vault's own mix of {coins}; "
                "or set collateral = 0 and deposit by other means"
            )
    return steps


async def _executor_steps(desk: Desk, route: ExecutorRoute, snapshot: Snapshot) -> list[Action]:
    chain, settings = desk.ctx.chain, desk.settings
    if snapshot.loss_room is None:
        if not await chain.code(CREATE2_FACTORY):
            raise KeeperError(f"chain {chain.id} lacks the CREATE2 factory {CREATE2_FACTORY}; remove `owner`")
        summary = f"deploy the executor at {route.account}, owned by {settings.owner}"
        return [
            desk.action(
                Kind.DEPLOY, Reason.SETUP, Call(CREATE2_FACTORY, deployment_data(route.init_code)), summary
            )
        ]
    allowed = to_base_units(settings.max_daily_loss, 18) if settings.min_profit < 0 else 0
    if desk.ctx.address != settings.owner or await chain.view(route.account, abi.DAILY_LOSS) == (allowed,):
        return []
    call = Call(route.account, abi.SET_DAILY_LOSS(allowed))
    return [desk.action(Kind.APPROVE, Reason.SETUP, call, f"let the executor lose {dollars(allowed)} a day")]


async def _deposit_amounts(desk: Desk, snapshot: Snapshot, missing: int) -> list[int]:
    """The largest deposit that the wallet covers and the vault's limits on its mix allow, by simulation."""
    coins, address = desk.deployment.coins, desk.ctx.address
    replies = await desk.ctx.chain.read([Call(coin.address, BALANCE_OF(address)) for coin in coins])
    wallet = [
        coin.to_dollars(reply.decode(BALANCE_OF)[0]) for coin, reply in zip(coins, replies, strict=True)
    ]
    mixes = _mixes(missing, wallet, [reserve.owed for reserve in snapshot.reserves])
    options = [[amount * part // 100 for amount in mix] for mix in mixes for part in _PARTS]
    options.sort(key=lambda option: -round(sum(option), -16))
    in_units = [[n * coin.unit // WAD for n, coin in zip(option, coins, strict=True)] for option in options]
    calls = [Call(address, abi.TRY_DEPOSIT(desk.deployment.vault, amounts)) for amounts in in_units]
    results = await desk.ctx.simulator.run(calls, estimate=False, overrides=probe_at(address))
    return next((amounts for amounts, result in zip(in_units, results, strict=True) if result.ok), [])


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


async def _deposit_steps(desk: Desk, amounts: Sequence[int], missing: int) -> list[Action]:
    pairs = [(coin, amount) for coin, amount in zip(desk.deployment.coins, amounts, strict=True) if amount]
    steps = []
    for coin, amount in pairs:
        (allowed,) = await desk.ctx.chain.view(coin.address, ALLOWANCE, desk.ctx.address, desk.route.spender)
        if allowed < amount:
            # Some tokens refuse to change an allowance that is not zero.
            for step in (0, amount) if allowed else (amount,):
                call = Call(coin.address, APPROVE(desk.route.spender, step))
                steps.append(desk.action(Kind.APPROVE, Reason.SETUP, call, f"approve {_tokens(coin, step)}"))
    summary = f"deposit {' and '.join(_tokens(*pair) for pair in pairs)} as collateral"
    total = sum(coin.to_dollars(amount) for coin, amount in pairs)
    if missing - total >= WAD:
        summary += f", {dollars(missing - total)} short: the wallet has no more that the vault will take"
    return [
        *steps,
        desk.action(Kind.DEPOSIT, Reason.SETUP, desk.route.deposit(amounts), summary, amount=total),
    ]


def _tokens(coin: Coin, amount: int) -> str:
    return f"{amount / coin.unit:,.2f} {coin.symbol}"


async def withdrawal_steps(desk: Desk, snapshot: Snapshot) -> Decision:
    """For an account that is flat."""
    own, settings, quote = snapshot.own, desk.settings, desk.quotes(snapshot).cheapest
    ours = own.collateral + own.stable
    if ours < _CENT:
        return Decision()
    if settings.owner and desk.ctx.address != settings.owner:
        detail = (
            f"the executor holds {dollars(ours)}, which only {settings.owner} can "
            f'withdraw: run `keeper exit` with that key, another store, and executor = "{desk.route.account}"'
        )
        return desk.holding(Reason.SETUP_NEEDED, detail)
    # Profits are credited before the losers have paid them in, so the vault can owe more than it has.
    (in_vault,) = await desk.ctx.chain.view(desk.deployment.vault, abi.TOTAL_COLLATERAL, head=snapshot.head)
    amount = ours if ours <= in_vault else in_vault - _LEFT_IN_VAULT
    if amount < min(ours, WAD):
        detail = (
            f"the vault owes us {dollars(ours)} and has {dollars(in_vault)}; "
            "leave that, since emptying it would cancel our claim"
        )
        return desk.holding(Reason.WALLET_EMPTY, detail)
    if quote is None:
        return Decision(holds=(desk.no_price(),))
    steps = []
    if own.stable:
        summary = f"book {dollars(own.stable)} of earnings to our collateral"
        steps.append(desk.action(Kind.COLLECT, Reason.EXIT, desk.route.collect(quote.report), summary))
    call = desk.route.withdraw(amount, quote.report)
    summary = f"withdraw {dollars(amount)} to {desk.ctx.address}"
    steps.append(desk.action(Kind.WITHDRAW, Reason.EXIT, call, summary, amount=amount, reduces_risk=True))
    return Decision(tuple(steps))
