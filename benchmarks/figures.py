"""What a benchmark reports, and how it is shown."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from rich.table import Table


@dataclass(frozen=True)
class Figure:
    name: str
    value: float  # the median, where there are several samples
    unit: str = ""
    p99: float | None = None
    samples: int = 1
    at_most: float | None = None
    at_least: float | None = None

    @classmethod
    def of(cls, name: str, samples: Sequence[float], unit: str, **target: float) -> Self:
        """The p99 is by nearest rank, so under 100 samples it is the largest."""
        p99 = sorted(samples)[math.ceil(0.99 * len(samples)) - 1]
        return cls(name, statistics.median(samples), unit, p99, len(samples), **target)

    @property
    def met(self) -> bool | None:
        """None if it has no target."""
        if self.at_most is not None:
            return self.value <= self.at_most
        return None if self.at_least is None else self.value >= self.at_least


Results = dict[str, list[Figure]]


def as_json(results: Results) -> dict[str, Any]:
    return {part: [asdict(each) | {"met": each.met} for each in figures] for part, figures in results.items()}


def as_table(results: Results, caption: str) -> Table:
    table = Table("", caption=caption, box=None, pad_edge=False)
    for heading in ("median", "p99", "samples", "target", ""):
        table.add_column(heading, justify="right", no_wrap=True)
    for part, figures in results.items():
        table.add_row(part, style="bold")
        for each in figures:
            amounts = _amount(each.value, each.unit), _amount(each.p99, each.unit)
            target = _amount(each.at_most, each.unit, "≤ ") or _amount(each.at_least, each.unit, "≥ ")
            verdict = {None: "", True: "[green]met", False: "[red]missed"}[each.met]
            table.add_row(f"  {each.name}", *amounts, str(each.samples), target, verdict)
    return table


def _amount(value: float | None, unit: str, prefix: str = "") -> str:
    if value is None:
        return ""
    digits = f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    return f"{prefix}{digits}{unit}" if unit in ("", "×", "%") else f"{prefix}{digits} {unit}"
