"""Which price a transaction can run at: the oracle's own, or that of a report attached to it."""

import time
from collections.abc import Callable
from typing import NamedTuple

from keeper.actions import Hold, Reason
from keeper.chain.client import Chain
from keeper.denaria.model.state import MarketState
from keeper.denaria.reading.price_reports import Report
from keeper.denaria.reading.snapshot import Snapshot, StoredPrice
from keeper.denaria.settings import DenariaSettings

_LONGEST_LEAD = 5  # seconds that a price must have left for a transaction to be sent on it


class Quote(NamedTuple):
    market: MarketState  # at this price, now
    report: bytes  # empty if the oracle has the price already
    deadline: int  # the last second at which the oracle accepts it


class Quotes(NamedTuple):
    """Either may be missing."""

    stored: Quote | None
    reported: Quote | None

    @property
    def newest(self) -> Quote | None:
        return self.reported or self.stored

    @property
    def cheapest(self) -> Quote | None:
        """For work that any fresh price will do for. Each report stored makes an hour of reads dearer."""
        return self.stored or self.reported


class Prices:
    def __init__(self, settings: DenariaSettings, chain: Chain, on_ignored: Callable[[], None]) -> None:
        self._settings, self._chain, self._on_ignored = settings, chain, on_ignored
        self.report: Report | None = None
        self.arrived_at = 0.0
        self._ignored: bytes = b""

    def offer(self, report: Report) -> None:
        self.report, self.arrived_at = report, time.monotonic()

    def ignore(self, report: bytes) -> None:
        """The oracle does not take this report."""
        self._ignored = report
        self._on_ignored()

    def is_ignored(self) -> bool:
        return self.report is not None and self.report.raw == self._ignored

    def latest(self, stored: StoredPrice) -> Report | StoredPrice:
        """The last price that we know of, however old."""
        report = self.report
        return report if report and report.valid_from > stored.valid_from else stored

    def quotes(self, snapshot: Snapshot, last_resort: bool = False) -> Quotes:
        """With `last_resort`, a price counts up to its very last second."""
        stored, now = snapshot.stored, self.now(snapshot)
        lead = 0 if last_resort else min(_LONGEST_LEAD, stored.max_age // 4)

        def quote(source: Report | StoredPrice, report: bytes) -> Quote | None:
            deadline = min(source.valid_from + stored.max_age, source.expires_at - 1)
            if source.price <= 0 or not source.valid_from - stored.max_age <= now <= deadline - lead:
                return None
            return Quote(snapshot.market._replace(price=source.price, time=now), report, deadline)

        latest = self.latest(stored)
        reported = quote(latest, latest.raw) if isinstance(latest, Report) and not self.is_ignored() else None
        return Quotes(quote(stored, b""), reported)

    def now(self, snapshot: Snapshot) -> int:
        return max(self._chain.now(), snapshot.head.timestamp)

    def ahead(self, moment: int) -> int | None:
        """The time to simulate at, unless the newest block's will do."""
        return moment if moment > self._chain.head.timestamp else None

    def last_known(self, snapshot: Snapshot) -> MarketState:
        """The market now, at the last price that we know of, however old."""
        return snapshot.market._replace(price=self.latest(snapshot.stored).price, time=self.now(snapshot))

    def no_price(self) -> Hold:
        if self.is_ignored():
            return self.report_ignored()
        cause = "the stream has no fresh report" if self._settings.streams else "[denaria.streams] is not set"
        return Hold(self._settings.name, Reason.PRICE_STALE, f"the price on chain is too old, and {cause}")

    def report_ignored(self) -> Hold:
        cause = "it is too far from the hourly average, not the newest, or fails verification"
        detail = f"the oracle does not take the latest report: {cause}"
        return Hold(self._settings.name, Reason.REPORT_NOT_ADOPTED, detail)
