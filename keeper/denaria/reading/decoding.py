"""From the values of the engine's getters to our state."""

from collections.abc import Sequence
from typing import Any

from keeper.denaria.model.state import Account, Curve, Liquidity, MarketState, Memory, Order, Terms, signed

Values = Sequence[Any]


def market_state(
    mmr: int, funded_at: int, stable: int, asset: int, fees: Values, parameters: Values, curve: Values
) -> MarketState:
    """The market with no price or time yet."""
    terms = Terms(
        mmr=mmr,
        discount=fees[6],
        trade_fee=fees[0],
        flat_fee=fees[1],
        frontend_share=parameters[4],
        auto_close_fee=fees[2],
        min_trade=parameters[2],
        insurance_cap=parameters[6],
        liquidity_fee_min=fees[3],
        liquidity_fee_max=fees[4],
        liquidity_fee_k=fees[5],
        funding_c=fees[7],
        funding_period=fees[8],
        sell_curve=Curve(*parameters[10:12]),
        buy_curve=Curve(*parameters[12:14]),
    )
    return MarketState(
        terms,
        pool_stable=stable,
        pool_asset=asset,
        exposure=signed(*parameters[14:16]),
        insurance=signed(*parameters[8:10]),
        funding_index=signed(*fees[9:11]),
        funded_at=funded_at,
        price=0,
        time=0,
        memory=Memory(until=curve[4] + curve[5], was_buy=curve[6], price=curve[7]),
    )


def trader(collateral: int, position: Values, provided: Values, order: Values) -> Account:
    """An account as far as it does not depend on the pool."""
    held_stable, held_asset, owed_stable, owed_asset, fee, fee_owed, index, index_positive = position
    is_on, profit, loss = order[:3]
    return Account(
        collateral,
        held_stable - owed_stable - provided[2] - signed(fee, fee_owed),
        held_asset - owed_asset - provided[3],
        signed(index, index_positive),
        Order(profit, loss) if is_on and (profit or loss) else None,
    )


def is_lp(provided: Values) -> bool:
    return bool(provided[0] or provided[1])


def with_liquidity(
    account: Account, position: Values, provided: Values, share: Values, funding: int, index: int, epoch: int
) -> Account:
    """Add an LP's part of the pool, and the `funding` that the engine says it owes at `index`."""
    return account._replace(
        stable=account.stable + share[0] - funding,
        asset=account.asset + share[1],
        funding_index=index,
        liquidity=Liquidity(share[0], share[1], position[1] - provided[3], epoch),
    )
