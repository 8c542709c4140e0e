"""Values as people read them, on the status page and in a terminal alike."""

from dataclasses import dataclass
from enum import StrEnum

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
