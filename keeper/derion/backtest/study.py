"""Several strategies and doubling times on one path, and the figures that compare them."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from typing import Any, NamedTuple

from keeper.derion.backtest.prices import PricePath, utc
from keeper.derion.backtest.replay import SAMPLES, Outcome
from keeper.derion.backtest.scenario import Scenario
from keeper.derion.backtest.sweep import Run, sweep
from keeper.derion.backtest.windows import spread
from keeper.derion.model.economics import YEAR, break_even_rate, yearly_rate
from keeper.derion.model.funding import fund
from keeper.derion.settings import StrategySettings

FIXED = "fixed"  # R is left alone, as under `strategy = "observe"`
STRATEGIES = (FIXED, "pin", "ratchet")
CEX_PERIOD = 8 * 3600
_FORMAT = 1  # of the JSON
_GAPS_LISTED = 5


class Trial(NamedTuple):
    strategy: str
    base_doubling_time: float | None  # None for a fixed R


@dataclass(frozen=True)
class Study:
    scenario: Scenario
    path: PricePath
    cex_funding: float  # of the notional, each CEX_PERIOD
    windows: list[range] | None  # each one's rows, if the path was cut
    outcomes: dict[Trial, list[Outcome]]  # for each window, or for the whole path

    def featured(self) -> dict[Trial, list[Outcome]]:
        """One run of each strategy, for the plots: at the settings' T₀ if that was tried, else the first."""
        tried = [trial.base_doubling_time for trial in self.outcomes if trial.strategy != FIXED]
        own = self.scenario.settings.base_doubling_time
        chosen = None, own if own in tried or not tried else tried[0]
        return {trial: run for trial, run in self.outcomes.items() if trial.base_doubling_time in chosen}

    def summary(self) -> dict[str, Any]:
        """JSON. Amounts are in whole reserve tokens, rates are yearly fractions, durations are seconds."""
        settings = self.scenario.settings.model_dump(include=set(StrategySettings.model_fields))
        del settings["strategy"], settings["base_doubling_time"]  # each run has its own
        figures = {trial: list(map(_figures, runs)) for trial, runs in self.outcomes.items()}
        summary = {
            "format": _FORMAT,
            "prices": self._prices(),
            "pool": self._pool(),
            "settings": {k: float(v) if isinstance(v, Decimal) else v for k, v in settings.items()},
            "rates": self._rates(),
            "flow": asdict(self.scenario.flow),
            "runs": [t._asdict() | (spread(f) if self.windows else f[0]) for t, f in figures.items()],
        }
        if self.windows:
            summary["windows"] = [
                _span(self.path.part(rows)) | {"runs": [t._asdict() | f[at] for t, f in figures.items()]}
                for at, rows in enumerate(self.windows)
            ]
        return summary

    def _prices(self) -> dict[str, Any]:
        path = self.path
        count, longest = path.gaps(_GAPS_LISTED)
        return {
            "source": path.source,
            **_span(path),
            "interval": path.interval,
            "gaps": count,
            "longest_gaps": [{"after": utc(gap.after), "seconds": gap.seconds} for gap in longest],
            "notes": list(path.notes),
        }

    def _pool(self) -> dict[str, Any]:
        scenario, unit = self.scenario, 10**self.scenario.decimals
        time, state, _, spot, _ = scenario.snapshot
        opening = fund(scenario.terms, state, spot, time)
        return {
            "name": scenario.name,
            "version": scenario.terms.version.value,
            "leverage": scenario.terms.leverage,
            "symbol": scenario.symbol,
            "reserve": opening.reserve / unit,
            "long": opening.long / unit,
            "short": opening.short / unit,
            "share": scenario.shares / state.supply,
            "gas_per_transaction": scenario.gas_cost / unit,
            "twap_window": scenario.twap_window,
        }

    def _rates(self) -> dict[str, float | None]:
        """All on the value of a position, as a pool charges them; an exchange charges on leverage × that."""
        terms, volatility = self.scenario.terms, self.path.volatility
        longs, shorts = (
            break_even_rate(terms.leverage, volatility, side, terms.fee_rate) if terms.fee_rate != 1 else None
            for side in (True, False)
        )
        return {
            "interest": yearly_rate(terms.interest_half_life),
            "premium": yearly_rate(terms.premium_half_life),
            "break_even_longs": longs,
            "break_even_shorts": shorts,
            "cex_funding": self.cex_funding * YEAR / CEX_PERIOD * terms.leverage,
        }


def run_trials(
    scenario: Scenario,
    path: PricePath,
    trials: Sequence[Trial],
    windows: list[range] | None,
    jobs: int | None,
    advance: Callable[[int], None],
) -> dict[Trial, list[Outcome]]:
    def under(trial: Trial) -> Scenario:
        changes = {"strategy": "observe"} if trial.strategy == FIXED else trial._asdict()
        return replace(scenario, settings=scenario.settings.model_copy(update=changes))

    parts, samples = (windows, 1) if windows else ([range(len(path))], SAMPLES)
    runs = [Run(start, rows, samples) for start in map(under, trials) for rows in parts]
    outcomes = iter(sweep(runs, path, jobs, advance))
    return {trial: [next(outcomes) for _ in parts] for trial in trials}


def _span(path: PricePath) -> dict[str, Any]:
    return {
        "rows": len(path),
        "start": utc(int(path.times[0])),
        "end": utc(int(path.times[-1])),
        "first": float(path.prices[0]),
        "last": float(path.prices[-1]),
        "volatility": path.volatility,
    }


def _figures(outcome: Outcome) -> dict[str, Any]:
    last, rows = outcome.last, outcome.reasons.total()
    return {
        "profit": last.profit,
        "price_result": last.price_result,
        "funding": last.funding,
        "fees": last.fees,
        "gas": last.gas,
        "hedged_profit": last.hedged,
        "gift": outcome.gift,
        "capital": outcome.capital,
        "return": last.profit / outcome.capital if outcome.capital else None,
        "max_drawdown": outcome.drawdown,
        "break_even": outcome.break_even,
        "mean_leverage": outcome.mean_leverage,
        "reserve": last.reserve,
        "long": last.long,
        "short": last.short,
        "transactions": {kind.value: count for kind, count in outcome.sent.items()},
        "reasons": {reason.value: count / rows for reason, count in outcome.reasons.most_common()},
    }
