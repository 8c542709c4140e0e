"""A pool and our position in it, in human units: for `/status`, the metrics and `keeper inspect`."""

from math import expm1, inf, sqrt
from typing import Any

from keeper.actions import Reason
from keeper.derion.model import economics
from keeper.derion.model.funding import fund_for_swap
from keeper.derion.model.pool import Funded, Snapshot
from keeper.derion.model.swap import share_value
from keeper.derion.reading.identify import Pool
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.planner import Hazards, Wallet, buffer, distrust, plan, profit
from keeper.derion.strategy.policy import Policy
from keeper.derion.strategy.ramp import AT_REST
from keeper.derion.strategy.ratchet import wanted_reserve
from keeper.derion.trading.explain import explain_exposure, explain_price
from keeper.derion.trading.position import Position
from keeper.derion.trading.trader import PoolTrader

Report = dict[str, Any]
_GREATEST = 1e9  # JSON has no infinity


def describe(trader: PoolTrader) -> Report:
    position, reading, model = trader.position, trader.reading, trader.model
    status: Report = {"protocol": "derion", "strategy": position.policy.strategy}
    if reading is None:
        return status
    pool, snapshot, wallet = position.pool, reading.snapshot, position.wallet(reading)
    status |= _terms(pool) | _state(position, reading, wallet, trader.volatility.yearly)
    status |= _safeguards(position, reading)
    status |= _position(pool, *(trader.settled or (snapshot, wallet)))
    return status | {
        "ramp_credit": expm1(trader.credit.ramp.credit),
        "price_stale": status["price_fault"] in (Reason.PRICE_STALE, Reason.PRICE_INVALID),
        "stopped": position.basis.stopped,
        "price_fault_detail": explain_price(pool, reading, status["price_fault"]) or None,
        "model_detail": model.probe.detail or None,
        "model": model.probe.verdict.value,
        "model_mismatch": model.mismatch,
        "gas_priced_from": position.pricing.reserve and position.pricing.reserve.basis,
    }


def _safeguards(position: Position, reading: Reading) -> Report:
    whole, lookout, exposure = position.pool.asset.whole, position.lookout, position.exposure(reading)
    return {
        "fill_guarded": reading.bounds_fill,
        "owner": position.settings.owner,
        "buffer_contract": position.reader.buffer,
        "reference_reserve": whole(lookout.reference.reserve),
        "exposure": exposure and min(exposure.ratio, _GREATEST),
        "exposure_detail": explain_exposure(position, reading),
        "pair_depth": exposure and whole(int(exposure.depth)),
        "pair_fee": exposure and exposure.fee,
        "shallow_pair": position.is_shallow(reading),
        "unexplained_loss": whole(position.losses.total),
        "week_volatility": lookout.gate.prices.yearly,
        "max_volatility": lookout.gate.line and min(lookout.gate.line, _GREATEST),
    }


def _terms(pool: Pool) -> Report:
    terms = pool.terms
    return {
        "pool": pool.address,
        "version": terms.version.value,
        "index": pool.oracle.label,
        "price_source": pool.oracle.source,
        "fetcher": pool.fetcher,
        "reserve_token": pool.asset.address,
        "symbol": pool.asset.symbol,
        "leverage": terms.leverage,
        "interest_rate": economics.yearly_rate(terms.interest_half_life),
        "maturity_seconds": terms.maturity,
    }


def _state(position: Position, reading: Reading, wallet: Wallet, volatility: float | None) -> Report:
    """Whatever needs a price is left out while there is none."""
    pool, policy, snapshot = position.pool, position.policy, reading.snapshot
    whole, fault = pool.asset.whole, distrust(policy, snapshot)
    report: Report = {
        "reserve": whole(snapshot.state.reserve),
        "price_fault": fault,
        "price_age_seconds": snapshot.price_age,
        "budget": whole(policy.budget),
        "buffer": whole(buffer(policy, wallet)),
    }
    outlook = plan(
        pool.terms, policy, snapshot, AT_REST, wallet, 0, Hazards(volatility=position.lookout.gate.verdict)
    )
    if (funded := outlook.funded) is None:
        return report
    spot, twap, price = map(pool.oracle.human, (snapshot.spot, snapshot.twap, funded.price))
    report |= {"price": spot, "twap": twap, "price_deviation": max(spot / twap, twap / spot) - 1}
    report |= _sides(pool, funded, price) | _break_even(pool, funded, volatility)
    if policy.strategy != "observe":
        terms, room = pool.terms, buffer(policy, wallet)
        unlimited = max(outlook.target, wanted_reserve(policy.strategy, funded))
        report |= _course(pool, policy, funded, outlook.target) | {
            "without_budget": _course(pool, policy, funded, unlimited),
            "exhausting_move": economics.exhausting_move(terms, funded, room, policy.keep_curve),
        }
    return report


def _position(pool: Pool, snapshot: Snapshot, wallet: Wallet) -> Report:
    """At the price that a removal would get."""
    if not snapshot.twap:
        return {}
    whole, supply = pool.asset.whole, snapshot.state.supply
    funded = fund_for_swap(pool.terms, snapshot, adding=False)
    return {
        "share": wallet.shares / supply,
        "position_value": whole(share_value(funded, supply, wallet.shares)),
        "net_deposits": whole(wallet.deposited),
        "profit": whole(profit(funded, supply, wallet)),
    }


def _course(pool: Pool, policy: Policy, funded: Funded, target: int) -> Report:
    return {
        "target": pool.asset.whole(target),
        "resting_reserve": pool.asset.whole(economics.resting_reserve(funded, target, policy.keep_curve)),
        "seconds_to_target": economics.seconds_to_target(funded, target, policy.rate, policy.keep_curve),
    }


def _sides(pool: Pool, funded: Funded, price: float) -> Report:
    terms, reserve = pool.terms, funded.reserve

    def side(value: int, other: int, deleverage_move: float) -> Report:
        interest, premium = economics.funding_rates(terms, value, other, reserve)
        return {
            "reserve": pool.asset.whole(value),
            "deleveraged": 2 * value > reserve,
            "effective_leverage": economics.effective_leverage(terms.leverage, value, reserve),
            "deleverage_price": price * deleverage_move,
            "interest_rate": interest,
            "premium_rate": premium,
        }

    long_move, short_move = economics.deleverage_moves(terms, funded)
    return {
        "long": side(funded.long, funded.short, long_move),
        "short": side(funded.short, funded.long, short_move),
        "liquidity": pool.asset.whole(funded.liquidity),
        "liquidity_rate": economics.lp_rate(terms, funded),
        "deepest_price": price * economics.deepest_move(terms, funded),
    }


def _break_even(pool: Pool, funded: Funded, volatility: float | None) -> Report:
    terms = pool.terms
    per_variance = economics.break_even_rate(terms.leverage, 1, funded.long >= funded.short, terms.fee_rate)
    interest = economics.yearly_rate(terms.interest_half_life)
    return {
        "volatility": volatility,
        "break_even_rate": per_variance * volatility**2
        if volatility is not None and per_variance < inf
        else None,
        "break_even_volatility": sqrt(interest / per_variance) if per_variance > 0 else None,
    }
