"""Which price a transaction can run at: the oracle's own, or that of a report attached to it."""

import time
from typing import NamedTuple

from keeper.denaria.reports import Report
from keeper.denaria.snapshot import Snapshot, StoredPrice
from keeper.denaria.state import MarketState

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
    def __init__(self) -> None:
        self.report: Report | None = None
        self.arrived_at = 0.0
        self._ignored: bytes = b""

    def offer(self, report: Report) -> None:
        self.report, self.arrived_at = report, time.monotonic()

    def ignore(self, report: bytes) -> None:
        """The oracle does not take this report."""
        self._ignored = report

    def is_ignored(self) -> bool:
        return self.report is not None and self.report.raw == self._ignored

    def latest(self, stored: StoredPrice) -> Report | StoredPrice:
        """The last price that we know of, however old."""
        report = self.report
        return report if report and report.valid_from > stored.valid_from else stored

    def quotes(self, snapshot: Snapshot, now: int, last_resort: bool = False) -> Quotes:
        """With `last_resort`, a price counts up to its very last second."""
        stored = snapshot.stored
        lead = 0 if last_resort else min(_LONGEST_LEAD, stored.max_age // 4)

        def quote(source: Report | StoredPrice, report: bytes) -> Quote | None:
            deadline = min(source.valid_from + stored.max_age, source.expires_at - 1)
            if source.price <= 0 or not source.valid_from - stored.max_age <= now <= deadline - lead:
                return None
            return Quote(snapshot.market._replace(price=source.price, time=now), report, deadline)

        latest = self.latest(stored)
        reported = quote(latest, latest.raw) if isinstance(latest, Report) and not self.is_ignored() else None
        return Quotes(quote(stored, b""), reported)
