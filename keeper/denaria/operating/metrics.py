"""The metrics of Denaria markets."""

from collections.abc import Collection, Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge

from keeper.actions import Reason
from keeper.telemetry.cells import Status

_LIMITS = {"position": Reason.POSITION_LIMIT, "margin": Reason.MARGIN_LIMIT, "loss": Reason.LOSS_LIMIT}


class DenariaMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def gauge(name: str, meaning: str, labels: Sequence[str] = ()) -> Gauge:
            return Gauge(f"keeper_{name}", meaning, ["market", *labels], registry=registry)

        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"keeper_{name}", meaning, ["market"], registry=registry)

        self.accounts = gauge("accounts", "Open accounts in the book")
        self.liquidatable = gauge("accounts_liquidatable", "Accounts at or under the maintenance margin")
        self.largest_liquidatable = gauge("largest_liquidatable_usd", "The largest of their positions")
        self.at_risk = gauge("accounts_at_risk", "Accounts that this price move would sink", ["move"])
        self.value_at_risk = gauge("value_at_risk_usd", "The value of their positions", ["move"])
        self.bad_debt = gauge("bad_debt_usd", "Negative equity of open accounts")
        self.insurance = gauge("insurance_fund_usd", "The engine's insurance fund, which can be negative")
        self.funding_rate = gauge("funding_daily_ratio", "The share of their value that longs pay in a day")
        self.exposure = gauge("trader_exposure_usd", "The traders' net position; the pool has the opposite")
        self.liquidity = gauge("amm_liquidity_usd", "The value on each side of the pool", ["side"])
        self.epochs_behind = gauge(
            "lp_epochs_behind", "How far the oldest LP trails; 7 blocks LP liquidations"
        )
        self.vault_held = gauge("vault_balance_usd", "What the vault holds of a stablecoin", ["token"])
        self.vault_owed = gauge("vault_owed_usd", "What the vault's books say that it holds", ["token"])
        self.trading_paused = gauge("trading_paused", "1 while the engine refuses trades")

        self.price = gauge("mark_price_usd", "The newest price, from the stream or the oracle")
        self.price_age = gauge("mark_price_age_seconds", "Its age, by the chain's clock")
        self.price_stale = gauge("mark_price_stale", "1 while there is no price that a transaction could use")
        self.position = gauge("inherited_position_usd", "Our own position, negative if short; 0 when flat")
        self.collateral = gauge("collateral_usd", "Our collateral in the vault")
        self.limit_reached = gauge("limit_reached", "1 while this limit stops a liquidation", ["limit"])
        self.drift = counter("account_drift_total", "Accounts that a re-read found to differ from the book")
        self.reports_ignored = counter("reports_ignored_total", "Reports that the oracle would not adopt")

    def publish(self, name: str, facts: Status, held: Collection[Reason]) -> None:
        for gauge, value in (
            (self.accounts, facts["accounts"]),
            (self.liquidatable, facts["liquidatable"]),
            (self.largest_liquidatable, facts["largest_liquidatable"]),
            (self.bad_debt, facts["bad_debt"]),
            (self.insurance, facts["insurance_fund"]),
            (self.funding_rate, facts["funding_per_day"]),
            (self.exposure, facts["trader_exposure"]),
            (self.epochs_behind, facts["lp_epochs_behind"]),
            (self.trading_paused, facts["trading_paused"]),
            (self.price, facts["price"]),
            (self.price_age, facts["price_age"]),
            (self.price_stale, not facts["price_fresh"]),
            (self.position, facts["position"]),
            (self.collateral, facts["collateral"]),
        ):
            gauge.labels(name).set(value)
        for band in facts["at_risk"]:
            self.at_risk.labels(name, band["move"]).set(band["accounts"])
            self.value_at_risk.labels(name, band["move"]).set(band["value"])
        for side, value in facts["pool"].items():
            self.liquidity.labels(name, side).set(value)
        for coin in facts["vault"]:
            self.vault_held.labels(name, coin["token"]).set(coin["balance"])
            self.vault_owed.labels(name, coin["token"]).set(coin["owed"])
        for limit, reason in _LIMITS.items():
            is_spent = reason is Reason.LOSS_LIMIT and not facts["daily_loss_left"]  # also while we unwind
            self.limit_reached.labels(name, limit).set(is_spent or reason in held)
