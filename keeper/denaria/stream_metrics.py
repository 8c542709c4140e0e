"""The price streams' metrics."""

from weakref import WeakKeyDictionary

from prometheus_client import CollectorRegistry, Counter, Gauge


class StreamMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.reports, self.failures = (
            Counter(f"keeper_stream_{name}_total", meaning, ["market", "source", label], registry=registry)
            for name, label, meaning in (
                ("reports", "outcome", "Price reports received, by what became of them"),
                ("failures", "cause", "Failed polls and lost connections"),
            )
        )
        self.socket_up, self.silence, self.skew = (
            Gauge(f"keeper_stream_{name}", meaning, ["market"], registry=registry)
            for name, meaning in (
                ("socket_up", "1 while the WebSocket delivers usable reports"),
                ("silence_seconds", "Time since a new report was accepted, or since the start"),
                ("clock_skew_seconds", "The least that our clock is ahead of the price service's"),
            )
        )


_registered: WeakKeyDictionary[CollectorRegistry, StreamMetrics] = WeakKeyDictionary()


def stream_metrics(registry: CollectorRegistry) -> StreamMetrics:
    """One set for all markets: a registry takes each name only once."""
    if registry not in _registered:
        _registered[registry] = StreamMetrics(registry)
    return _registered[registry]
