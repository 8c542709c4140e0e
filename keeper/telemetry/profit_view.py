"""A profit statement in words, for the page, `keeper status` and `keeper history` alike."""

from keeper.telemetry.cells import Cell, Section, Status, Tone, dollars, number

HEADINGS = ("Profit", "Booked", "Marked to market", "Gas")


def headline(profit: Status) -> Cell:
    """The total, and beside it whatever it leaves out."""
    left_out = [
        f"plus {number(gain, symbol)}, which has no dollar price"
        for symbol, gain in profit["unpriced"].items()
    ]
    if profit["unvalued"]:
        left_out.append(f"not valued yet: {', '.join(profit['unvalued'])}")
    return Cell(dollars(profit["usd"]), loss_tone(profit["usd"]), "; ".join(left_out))


def parts(profit: Status) -> list[Cell]:
    """Under `HEADINGS`."""
    return [
        headline(profit),
        *(Cell(dollars(profit[key])) for key in ("booked_usd", "marked_usd", "gas_usd")),
    ]


def by_market(title: str, profit: Status) -> Section:
    rows = [[Cell(name), *parts(each)] for name, each in profit["markets"].items()]
    return Section(title, ("Market", *HEADINGS), rows)


def loss_tone(amount: float | None) -> Tone:
    return Tone.BAD if amount and round(amount, 2) < 0 else Tone.PLAIN
