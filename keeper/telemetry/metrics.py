"""The metrics that belong to no protocol."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

from keeper.telemetry.log_pipe import LogPipe

_REACTION_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Families(NamedTuple):
    """Makes metrics that share a registry and their first labels."""

    registry: CollectorRegistry
    labels: Sequence[str] = ()

    def gauge(self, name: str, meaning: str, labels: Sequence[str] = ()) -> Gauge:
        return Gauge(f"keeper_{name}", meaning, [*self.labels, *labels], registry=self.registry)

    def counter(self, name: str, meaning: str, labels: Sequence[str] = ()) -> Counter:
        return Counter(f"keeper_{name}", meaning, [*self.labels, *labels], registry=self.registry)


class _DroppedLines(Collector):
    def collect(self) -> Iterator[CounterMetricFamily]:
        meaning = "Log lines lost because nothing read standard error"
        yield CounterMetricFamily("keeper_log_lines_dropped", meaning, LogPipe.dropped)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(namespace="keeper", registry=registry)
        gauge, counter = Families(registry).gauge, Families(registry).counter

        self.build = gauge("build_info", "Always 1", ["version", "chain_id"])
        self.live = gauge("live", "1 when run with --live, 0 in a dry run")
        self.leader = gauge("leader", "1 while this process holds the journal and may send")
        self.paused = gauge("paused", "1 while an operator's pause is in force")
        self.ready = gauge("ready", "1 when every market is synced and the head is fresh")
        self.store_up = gauge("store_up", "1 if the last request to the store succeeded")
        self.tasks = gauge("tasks", "Tasks on the event loop")
        registry.register(_DroppedLines())
        self.task_failures = counter("task_failures_total", "Failed runs of a task or duty", ["task"])

        self.head_block = gauge("head_block", "Number of the newest block seen")
        self.head_age = gauge("head_age_seconds", "Time since a new block was seen")
        self.reorgs = counter("reorgs_total", "Reorganisations seen")
        self.endpoint_up = gauge("rpc_endpoint_up", "0 while an endpoint is set aside", ["endpoint"])
        self.rpc_requests = counter(
            "rpc_requests_total", "JSON-RPC calls; a batch counts each", ["endpoint", "method", "outcome"]
        )

        self.actions = counter(
            "actions_total", "Actions, by what became of them", ["market", "kind", "outcome"]
        )
        self.reverts = gauge(
            "reverts_in_a_row",
            "Reverts in the last hour since the market's last confirmed transaction",
            ["market"],
        )
        self.holds = counter("holds_total", "Times that a hold began", ["market", "reason"])
        self.holding = gauge("holding", "1 while a market holds for this reason", ["market", "reason"])
        self.reaction = Histogram(
            "keeper_reaction_seconds",
            "From a price or head arriving to its transaction being handed to the node",
            buckets=_REACTION_BUCKETS,
            registry=registry,
        )

        self.broadcasts = counter("broadcasts_total", "Broadcasts, by the node's verdict", ["verdict"])
        self.pending = gauge("pending_transactions", "Transactions journalled but not mined")
        self.pending_age = gauge("oldest_pending_seconds", "Age of the oldest pending transaction, or 0")
        self.gas_balance = gauge("gas_balance", "The keeper's native coins")
        self.gas_balance_usd = gauge("gas_balance_usd", "The keeper's native coins, in dollars")
        self.gas_runway = gauge(
            "gas_runway_transactions", "Transactions of a million gas that the native coins would pay for now"
        )
        self.gas_last_day = gauge("gas_last_day_usd", "Gas paid in the last 24 hours")
        self.ledger_gas = gauge("ledger_gas_usd", "All gas paid, from receipts", ["market"])
        self.ledger_profit = gauge("ledger_profit_usd", "All profit before gas, from receipts", ["market"])
