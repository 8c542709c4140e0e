"""A running keeper's profit: the figure now, its gauges, and the samples that outlive the process."""

import asyncio
from collections.abc import Sequence
from functools import partial

from keeper.assembly import Parts
from keeper.market import Duty, Update
from keeper.operations.store import read_store
from keeper.profit.mark import Mark
from keeper.profit.paper import PaperRun
from keeper.profit.samples import MINUTE, Sample, read_samples, thinned, write_samples
from keeper.profit.statement import Standing
from keeper.telemetry.metrics import Families

_LOOK_EVERY = 10.0
_CENT = 0.01


class Earnings:
    def __init__(self, parts: Parts) -> None:
        self._parts, self._journal = parts, parts.journal
        self._views = {table.name: plugin.view for plugin, table in parts.settings.markets()}
        self.paper = None if parts.signer else PaperRun(parts.markets, parts.metrics.registry)
        self.duty = Duty("profit", _LOOK_EVERY, self._sample)
        # Each list is replaced, never changed, since a thread draws the charts. A dry run's are of its paper.
        self.series: dict[str, Sequence[Sample]] = {}
        self._marks: dict[str, Mark] = {}  # the last that each market gave
        self._old_marks: dict[str, Mark] = {}  # from before this process
        self._is_loaded = False
        self._stored: dict[str, Sample] = {}
        self._dropped: set[tuple[str, int]] = set()
        gauge = Families(parts.metrics.registry, ["market"]).gauge
        self._profit = gauge("profit_usd", "All profit, booked and marked to market, after gas")
        self._unpriced = gauge("profit_unpriced", "Profit in a token that has no dollar price", ["symbol"])

    def standings(self) -> dict[str, Standing]:
        """Also of markets that have left the config, as `keeper history` counts them."""
        ledger, markets = self._journal.ledger, self._parts.markets
        self._marks |= {name: mark for name, market in markets.items() if (mark := market.mark())}
        marks = self._old_marks | self._marks
        totals = {name: ledger.totals(name) for name in {*markets, *ledger.markets(), *marks}}
        return {name: Standing.of(it.profit, it.gas, marks.get(name)) for name, it in totals.items()}

    def refresh_gauges(self) -> None:
        self._unpriced.clear()
        for name, standing in self.standings().items():
            self._profit.labels(name).set(standing.usd)
            for symbol, gain in standing.unpriced.items():
                self._unpriced.labels(name, symbol).set(gain)
        if self.paper:
            self.paper.refresh_gauges()

    async def observe(self, market: str, update: Update) -> None:
        if self.paper:
            await self.paper.observe(market, update)

    async def close(self) -> None:
        """Store the last marks, which `keeper history` goes by; a dry run logs its score instead."""
        if self.paper:
            self.paper.log_summary()
        elif self._journal.leading:
            await self._sample(closing=True)

    async def _sample(self, closing: bool = False) -> None:
        if not self._is_loaded:
            await self._load()
        now = self._parts.ctx.chain.now()
        standings = self.paper.standings() if self.paper else self.standings()
        new = {}
        for name, market in self._parts.markets.items():
            series, standing = self.series.get(name, ()), standings[name]
            minute = max(now - now % MINUTE, series[-1].time if series else 0)
            is_valued = standing.mark if self.paper else name in self._marks
            if not is_valued or (not closing and _is_same(self._stored.get(name), minute, standing)):
                continue
            await asyncio.sleep(0)  # a price report must not wait for a hundred pools
            new[name] = Sample(minute, standing, self._views[name].trend(market.status()))
            self.series[name] = kept = thinned([*series, new[name]], now)
            self._dropped |= {(name, time) for time in {s.time for s in series} - {s.time for s in kept}}
        if new and self._journal.leading:
            # Shielded, since a write that is cut short at a stop would cost the lead, and so the last sample.
            work = partial(write_samples, new=new, dropped=tuple(self._dropped))
            await asyncio.shield(self._journal.write(work, lambda: self._stored.update(new)))
        self._dropped.clear()

    async def _load(self) -> None:
        """On a connection of its own, so that no transaction's write waits behind it."""
        async with read_store(self._parts.settings.store) as database:
            stored = await database.run(read_samples) if database else {}
        self._old_marks = {name: mark for name, each in stored.items() if (mark := each[-1].standing.mark)}
        self._is_loaded = True
        if not self.paper:
            self.series = {**stored}


def _is_same(stored: Sample | None, minute: int, standing: Standing) -> bool:
    if stored is None or stored.time != minute:
        return False
    return abs(stored.standing.usd - standing.usd) < _CENT and stored.standing.unpriced == standing.unpriced
