"""A study as one self-contained HTML page."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files
from itertools import accumulate, zip_longest
from math import inf

from keeper.derion.backtest import tables
from keeper.derion.backtest.replay import Outcome
from keeper.derion.backtest.study import FIXED, Study, Trial
from keeper.telemetry.charts import Line, chart

_WIDTH = 1000
_RESULT_NOTE = (
    "Profit is the sum of its parts. Hedged is the profit had our exposure to the price's direction been "
    "cancelled at each row, for free, which takes most of this path's luck out."
)
_EFFORT_NOTE = (
    "Capital is the opening stake plus the greatest net deposits. Return is the profit over that, and is "
    "not yearly. Leverage is the larger side's, on average."
)
_RATE_NOTE = (
    "The LP is paid for its risk if the pool's interest is above break-even. Traders pay less than on an "
    "exchange if it is below the exchange's funding. A measured rate is the interest that would have brought "
    "that run's hedged profit to zero. The theory is for one side that keeps its full leverage; a run whose "
    "sides lose leverage costs the LP less. Break-even rates allow for the protocol's fee."
)
_SPREAD_NOTE = (
    "Each window starts afresh from the same pool. A return is the window's profit over the opening stake "
    "plus the greatest net deposits. The bar runs from the worst to the best, and is thick from the 10th "
    "percentile to the 90th; the dashed line is zero."
)
_MODEL_NOTE = (
    "Made by replaying the prices through the keeper's own planner and pool maths. No other LP acts, no "
    "trader knows where the price will go, and every transaction is mined at once. Times are UTC. "
    "The plots show evenly spaced rows; the tables count every row."
)


def render(study: Study) -> str:
    summary = study.summary()
    title = escape(f"Backtest of {study.scenario.name}")
    best = tables.best_run(summary)
    styles = [run["strategy"] + " best" * (run is best) for run in summary["runs"]]
    settings = ", ".join(
        f"{key} = {value}" for key, value in summary["settings"].items() if value is not None
    )
    body = [
        f"<h1>{title}</h1>",
        _paragraph(tables.verdict(summary), "verdict"),
        *(_paragraph(line, "note") for line in tables.setting(summary)),
        *(_paragraph(line, "note warning") for line in tables.warnings(summary)),
        *(_windows(study, summary, styles) if study.windows else _whole_path(study, summary, styles)),
        "<h2>Assumptions</h2>",
        _paragraph(_MODEL_NOTE, "note"),
        _paragraph(f"Settings, in seconds, fractions and tokens: {settings}.", "note"),
    ]
    style = (files("keeper.derion.backtest") / "report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{title}</title><style>{style}</style></head><body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _whole_path(study: Study, summary: tables.Summary, styles: Sequence[str]) -> Iterator[str]:
    results = _table(tables.results(summary), _RESULT_NOTE, styles)
    yield f'<div class="tables">{results}{_table(tables.effort(summary), _EFFORT_NOTE, styles)}</div>'
    yield _rates(summary)
    yield from _Plots(study).sections()


def _windows(study: Study, summary: tables.Summary, styles: Sequence[str]) -> Iterator[str]:
    yield _table(
        tables.spread(summary), _SPREAD_NOTE, styles, _ranges([r["returns"] for r in summary["runs"]])
    )
    yield f'<div class="tables">{_table(tables.results(summary), _RESULT_NOTE, styles)}</div>'
    yield _rates(summary)
    yield "<h2>Window by window</h2>"
    featured = study.featured()
    edges = [at for run in next(iter(featured.values())) for at in (run.samples[0], run.last)]
    times = [edge.time for edge in edges]

    def levels(values: Iterable[float]) -> list[float]:
        return [value for value in values for _ in ("start", "end")]

    returns, profits = [], []
    for trial, runs in featured.items():
        name, totals = (
            tables.label(*trial),
            levels(accumulate((run.last.profit for run in runs), initial=0.0)),
        )
        percents = levels(100 * run.last.profit / (run.capital or inf) for run in runs)
        returns.append(Line(name, percents, trial.strategy))
        profits.append(Line(name, totals[1:-1], trial.strategy))
    volatility = levels(100 * window["volatility"] for window in summary["windows"])
    yield _wide("Price", times, [Line("", [edge.price for edge in edges], "")])
    yield _wide("Yearly volatility, in percent", times, [Line("", volatility, "")])
    yield _wide("Return, in percent", times, returns)
    yield _wide(f"Profit so far, in {study.scenario.symbol}", times, profits)
    yield _table(tables.each_window(summary), "", ())


def _ranges(spreads: Sequence[Mapping[str, float]]) -> list[str]:
    low, high = min(0, *(s["worst"] for s in spreads)), max(0, *(s["best"] for s in spreads))

    def span(start: float, end: float) -> str:
        return f"left:{(start - low) / (high - low or 1):.1%};width:{(end - start) / (high - low or 1):.1%}"

    return [
        f'<td class="bar"><i class="thin" style="{span(s["worst"], s["best"])}"></i>'
        f'<i style="{span(s["p10"], s["p90"])}"></i><u style="{span(0, 0)}"></u></td>'
        for s in spreads
    ]


def _wide(title: str, times: Sequence[int], lines: list[Line]) -> str:
    return f'<div class="wide">{chart(title, times, lines, _WIDTH)}</div>'


def _paragraph(text: str, style: str) -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def _table(table: tables.Table, note: str, styles: Sequence[str], bars: Sequence[str] = ()) -> str:
    """`styles` are each row's CSS classes, and `bars` a last cell for each."""

    def cells(texts: Sequence[str], tag: str) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    rows = "".join(
        f'<tr class="{style}">{cells(row, "td")}{bar}</tr>'
        for row, style, bar in zip_longest(table.rows, styles, bars, fillvalue="")
    )
    grid = f'<div class="wide"><table><tr>{cells(table.headings, "th")}</tr>{rows}</table></div>'
    return f"<section><h2>{escape(table.title)}</h2>{grid}{_paragraph(note, 'note')}</section>"


def _rates(summary: tables.Summary) -> str:
    """Each rate is also a bar, crossed by a line at the pool's interest."""
    rates = tables.rates_compared(summary)
    low, high = min(0, *(rate.yearly for rate in rates)), max(rate.yearly for rate in rates)

    def share(rate: float) -> str:
        return f"{rate / (high - low or 1):.1%}"

    line = f'<u style="left:{share(summary["rates"]["interest"] - low)}"></u>'
    places = [f"left:{share(min(rate, 0) - low)};width:{share(abs(rate))}" for _, rate, _ in rates]
    bars = [f'<td class="bar"><i style="{place}"></i>{line}</td>' for place in places]
    return _table(tables.rates(summary), _RATE_NOTE, [rate.kind for rate in rates], bars)


def _series(outcome: Outcome, field: str) -> list[float]:
    return [getattr(sample, field) for sample in outcome.samples]


class _Plots:
    def __init__(self, study: Study) -> None:
        self._runs = {trial: run for trial, (run,) in study.featured().items()}
        self._symbol, self._has_flow = study.scenario.symbol, bool(study.scenario.flow.turnover)
        self._any = next(iter(self._runs.values()))
        self._times = [sample.time for sample in self._any.samples]

    def sections(self) -> Iterator[str]:
        yield "<h2>The pool</h2>"
        yield self._wide("Price", [Line("", _series(self._any, "price"), "")])
        yield self._wide(f"Reserve R, in {self._symbol}", self._compared("reserve"))
        moving = {trial: run for trial, run in self._runs.items() if trial.strategy != FIXED}
        yield self._side_by_side("R and its target", moving, {"target": "target", "reserve": "R"})
        yield self._side_by_side("Traders' sides", self._runs, {"long": "long", "short": "short"})
        yield self._wide("Effective leverage of the larger side", self._compared("leverage"))
        yield "<h2>Our position</h2>"
        yield self._wide(f"Profit, in {self._symbol}", self._compared("profit"))
        yield self._wide(f"Hedged profit, in {self._symbol}", self._compared("hedged"))
        parts = {key: name for key, name in tables.PARTS.items() if key != "fees" or self._has_flow}
        yield self._side_by_side("Parts of the profit", self._runs, parts)
        falls = [line._replace(values=[-v for v in line.values]) for line in self._compared("drawdown")]
        yield self._wide(f"Drawdown from the best profit so far, in {self._symbol}", falls)

    def _compared(self, field: str) -> list[Line]:
        return [Line(tables.label(*t), _series(run, field), t.strategy) for t, run in self._runs.items()]

    def _wide(self, title: str, lines: list[Line]) -> str:
        return _wide(title, self._times, lines)

    def _side_by_side(self, title: str, runs: dict[Trial, Outcome], fields: dict[str, str]) -> str:
        """One chart for each run, all to one scale."""
        values = [value for run in runs.values() for field in fields for value in _series(run, field)]
        charts = []
        for trial, run in runs.items():
            lines = [
                Line(name, _series(run, field), trial.strategy if field == "reserve" else field)
                for field, name in fields.items()
            ]
            heading = f"{title}: {tables.label(*trial)}"
            charts.append(chart(heading, self._times, lines, _WIDTH // len(runs), (min(values), max(values))))
        return f'<div class="row">{"".join(charts)}</div>'
