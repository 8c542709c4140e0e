"""Values as people read them, on the status page and in a terminal alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

Status = Mapping[str, Any]
NOTHING = "–"
ENOUGH_RUNWAY = 20  # large transactions; less gas money than this is worth a warning


class Tone(StrEnum):
    PLAIN = "plain"
    GOOD = "good"
    WARN = "warn"
    BAD = "bad"


@dataclass(frozen=True)
class Cell:
    text: str
    tone: Tone = Tone.PLAIN
    note: str = ""  # shown smaller, under the text
    bar: tuple[float, float] | None = None  # a value, and the mark that it is measured against
    is_hex: bool = False
    is_hash: bool = False  # too long to be worth showing whole

    def __str__(self) -> str:
        return f"{self.text} ({self.note})" if self.note else self.text


@dataclass(frozen=True)
class Section:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    when_empty: str = ""  # without this, an empty section is left out


@dataclass(frozen=True)
class MarketView:
    """How one protocol's markets are shown, from their status."""

    title: str
    facts: Callable[[Status], dict[str, Cell]]  # the same headings for each; none before its first block
    sections: Callable[[Sequence[Status]], Sequence[Section]] = lambda _: ()
    trend_title: str = ""
    trend: Callable[[Status], dict[str, float]] = lambda _: {}  # the lines of its chart, by name


def warn_if(condition: object) -> Tone:
    return Tone.WARN if condition else Tone.PLAIN


def printable(text: str) -> str:
    """Control codes and direction marks spelt out, so that they cannot move or hide other text."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def dollars(amount: float | None) -> str:
    if amount is None:
        return NOTHING
    return f"{'-' if amount < 0 else ''}${abs(amount):,.{4 if 0 < abs(amount) < 0.01 else 2}f}"


def number(amount: float | None, unit: str = "") -> str:
    if amount is None:
        return NOTHING
    return f"{amount:{',.2f' if abs(amount) >= 1 else '.4g'}} {unit}".rstrip()
