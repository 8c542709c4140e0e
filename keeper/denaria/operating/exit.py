"""Getting out: the steps of `keeper exit` once we are flat."""

from contracts_abi import denaria as abi
from keeper.actions import Decision, Kind, Reason, holding
from keeper.denaria.model.state import WAD, dollars
from keeper.denaria.reading.prices import Prices
from keeper.denaria.reading.snapshot import Snapshot
from keeper.denaria.settings import DenariaSettings
from keeper.denaria.trading.actions import action
from keeper.denaria.trading.routes import Route
from keeper.market import Context

_CENT = WAD // 100
# Taking the vault's last unit would cancel the rest of what it owes us.
_LEFT_IN_VAULT = WAD


async def withdrawal_steps(
    settings: DenariaSettings, ctx: Context, route: Route, prices: Prices, snapshot: Snapshot
) -> Decision:
    """For an account that is flat."""
    own, name, quote = snapshot.own, settings.name, prices.quotes(snapshot).cheapest
    ours = own.collateral + own.stable
    if ours < _CENT:
        return Decision()
    if settings.owner and ctx.address != settings.owner:
        detail = (
            f"the executor holds {dollars(ours)}, which only {settings.owner} can "
            f'withdraw: run `keeper exit` with that key, another store, and executor = "{route.account}"'
        )
        return holding(name, Reason.SETUP_NEEDED, detail)
    # Profits are credited before the losers have paid them in, so the vault can owe more than it has.
    (in_vault,) = await ctx.chain.view(snapshot.deployment.vault, abi.TOTAL_COLLATERAL, head=snapshot.head)
    amount = ours if ours <= in_vault else in_vault - _LEFT_IN_VAULT
    if amount < min(ours, WAD):
        detail = (
            f"the vault owes us {dollars(ours)} and has {dollars(in_vault)}; "
            "leave that, since emptying it would cancel our claim"
        )
        return holding(name, Reason.WALLET_EMPTY, detail)
    if quote is None:
        return Decision(holds=(prices.no_price(),))
    steps = []
    if own.stable:
        summary = f"book {dollars(own.stable)} of earnings to our collateral"
        steps.append(action(name, Kind.COLLECT, Reason.EXIT, route.collect(quote.report), summary))
    call = route.withdraw(amount, quote.report)
    summary = f"withdraw {dollars(amount)} to {ctx.address}"
    steps.append(action(name, Kind.WITHDRAW, Reason.EXIT, call, summary, amount=amount, reduces_risk=True))
    return Decision(tuple(steps))
