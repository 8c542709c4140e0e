"""The metrics of Denaria markets."""

from collections.abc import Collection

from prometheus_client import CollectorRegistry

from keeper.actions import Hold, Reason
from keeper.telemetry.cells import Status
from keeper.telemetry.metrics import Families

_LIMITS = {"position": Reason.POSITION_LIMIT, "margin": Reason.MARGIN_LIMIT, "loss": Reason.LOSS_LIMIT}

# Metric name after `keeper_`: the status field, and its meaning.
_FIELDS = {
    "accounts": ("accounts", "Open accounts in the book"),
    "accounts_liquidatable": ("liquidatable", "Accounts at or under the maintenance margin"),
    "largest_liquidatable_usd": ("largest_liquidatable", "The largest of their positions"),
    "bad_debt_usd": ("bad_debt", "Negative equity of open accounts"),
    "insurance_fund_usd": ("insurance_fund", "The engine's insurance fund, which can be negative"),
    "funding_daily_ratio": ("funding_per_day", "The share of their value that longs pay in a day"),
    "trader_exposure_usd": ("trader_exposure", "The traders' net position; the pool has the opposite"),
    "lp_epochs_behind": ("lp_epochs_behind", "How far the oldest LP trails; 7 blocks LP liquidations"),
    "trading_paused": ("trading_paused", "1 while the engine refuses trades"),
    "mark_price_usd": ("price", "The newest price, from the stream or the oracle"),
    "mark_price_age_seconds": ("price_age", "Its age, by the chain's clock"),
    "inherited_position_usd": ("position", "Our own position, negative if short; 0 when flat"),
    "collateral_usd": ("collateral", "Our collateral in the vault"),
}


class DenariaMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        gauge, counter = Families(registry, ["market"]).gauge, Families(registry, ["market"]).counter
        self._of_field = {field: gauge(name, meaning) for name, (field, meaning) in _FIELDS.items()}
        self.at_risk = gauge("accounts_at_risk", "Accounts that this price move would sink", ["move"])
        self.value_at_risk = gauge("value_at_risk_usd", "The value of their positions", ["move"])
        self.liquidity = gauge("amm_liquidity_usd", "The value on each side of the pool", ["side"])
        self.vault_held = gauge("vault_balance_usd", "What the vault holds of a stablecoin", ["token"])
        self.vault_owed = gauge("vault_owed_usd", "What the vault's books say that it holds", ["token"])
        self.price_stale = gauge("mark_price_stale", "1 while there is no price that a transaction could use")
        self.limit_reached = gauge("limit_reached", "1 while this limit stops a liquidation", ["limit"])
        self.difference = gauge(
            "ledger_difference_timestamp_seconds", "When our account last differed from the ledger", ["cause"]
        )
        self.drift = counter("account_drift_total", "Accounts that a re-read found to differ from the book")
        self.reports_ignored = counter("reports_ignored_total", "Reports that the oracle would not adopt")

    def publish(self, name: str, facts: Status, holds: Collection[Hold]) -> None:
        for field, gauge in self._of_field.items():
            gauge.labels(name).set(facts[field])
        self.price_stale.labels(name).set(not facts["price_fresh"])
        for band in facts["at_risk"]:
            self.at_risk.labels(name, band["move"]).set(band["accounts"])
            self.value_at_risk.labels(name, band["move"]).set(band["value"])
        for cause, moment in facts["differences"].items():
            self.difference.labels(name, cause).set(moment)
        for side, value in facts["pool"].items():
            self.liquidity.labels(name, side).set(value)
        for coin in facts["vault"]:
            self.vault_held.labels(name, coin["token"]).set(coin["balance"])
            self.vault_owed.labels(name, coin["token"]).set(coin["owed"])
        for limit, reason in _LIMITS.items():
            is_spent = reason is Reason.LOSS_LIMIT and not facts["daily_loss_left"]  # also while we unwind
            self.limit_reached.labels(name, limit).set(is_spent or any(h.reason is reason for h in holds))
