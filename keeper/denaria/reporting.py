"""One market's state in human units, for `/status`, `plan` and the metrics."""

from collections.abc import Collection
from typing import Any

from keeper.actions import Reason
from keeper.denaria import margin
from keeper.denaria.desk import Desk
from keeper.denaria.snapshot import Snapshot
from keeper.denaria.state import PPM, PRICE_UNIT, WAD, MarketState
from keeper.denaria.survey import Survey

_DAY = 86400
_LIMITS = {"position": Reason.POSITION_LIMIT, "margin": Reason.MARGIN_LIMIT, "loss": Reason.LOSS_LIMIT}


def status(desk: Desk, snapshot: Snapshot, market: MarketState, found: Survey) -> dict[str, Any]:
    price, own = market.price / PRICE_UNIT, snapshot.own
    latest = desk.prices.latest(snapshot.stored)
    epochs = [share.epoch for share in desk.index.book.lps.values()] or [0]
    return {
        "price": price,
        "price_age": market.time - latest.valid_from,
        "price_source": "oracle" if latest is snapshot.stored else "stream",
        "price_fresh": desk.quotes(snapshot).newest is not None,
        "trading_paused": market.paused,
        "mmr": market.terms.mmr / PPM,
        "accounts": len(desk.index.book),
        "lps": len(desk.index.book.lps),
        "lp_epochs_behind": max(epochs) - min(epochs),
        "liquidatable": found.liquidatable.accounts,
        "liquidatable_value": found.liquidatable.value,
        "largest_liquidatable": found.largest_liquidatable,
        "bad_debt": found.bad_debt,
        "insurance_fund": market.insurance / WAD,
        "funding_per_day": margin.funding_accrued(market, _DAY) / WAD / price,
        "trader_exposure": market.exposure / WAD * price,
        "pool": {"stable": market.pool_stable / WAD, "asset": market.pool_asset / WAD * price},
        "collateral": own.collateral / WAD,
        "position": own.asset / WAD * price,
        "daily_loss_left": max(0, desk.loss_left()) / WAD,
        "at_risk": [{"move": move, **band._asdict()} for move, band in found.within.items() if move],
        "nearest": found.nearest,
        "vault": [
            {"token": each.coin.symbol, "balance": each.held / WAD, "owed": each.owed / WAD}
            for each in snapshot.reserves
        ],
    }


def publish(desk: Desk, facts: dict[str, Any], held: Collection[Reason]) -> None:
    metrics, name = desk.metrics, desk.settings.name
    for gauge, value in (
        (metrics.accounts, facts["accounts"]),
        (metrics.liquidatable, facts["liquidatable"]),
        (metrics.largest_liquidatable, facts["largest_liquidatable"]),
        (metrics.bad_debt, facts["bad_debt"]),
        (metrics.insurance, facts["insurance_fund"]),
        (metrics.funding_rate, facts["funding_per_day"]),
        (metrics.exposure, facts["trader_exposure"]),
        (metrics.epochs_behind, facts["lp_epochs_behind"]),
        (metrics.trading_paused, facts["trading_paused"]),
        (metrics.price, facts["price"]),
        (metrics.price_age, facts["price_age"]),
        (metrics.price_stale, not facts["price_fresh"]),
        (metrics.position, facts["position"]),
        (metrics.collateral, facts["collateral"]),
    ):
        gauge.labels(name).set(value)
    for band in facts["at_risk"]:
        metrics.at_risk.labels(name, band["move"]).set(band["accounts"])
        metrics.value_at_risk.labels(name, band["move"]).set(band["value"])
    for side, value in facts["pool"].items():
        metrics.liquidity.labels(name, side).set(value)
    for coin in facts["vault"]:
        metrics.vault_held.labels(name, coin["token"]).set(coin["balance"])
        metrics.vault_owed.labels(name, coin["token"]).set(coin["owed"])
    for limit, reason in _LIMITS.items():
        is_spent = reason is Reason.LOSS_LIMIT and not facts["daily_loss_left"]  # also while we unwind
        metrics.limit_reached.labels(name, limit).set(is_spent or reason in held)
