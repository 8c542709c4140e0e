"""The few things worth showing of one market's `status()`."""

from collections.abc import Mapping
from typing import Any

from keeper.telemetry.cells import Cell, Tone, dollars, number, warn_if

Status = Mapping[str, Any]


def market_facts(status: Status) -> dict[str, Cell]:
    """The same headings for every market of a protocol; none before its first block."""
    if status["protocol"] == "derion":
        return _pool(status) if "reserve" in status else {}
    if "price" not in status:
        return {}
    return _book(status) | (_forecast(status["forecast"]) if "forecast" in status else {})


def _pool(pool: Status) -> dict[str, Cell]:
    symbol, fault = pool["symbol"], pool["price_fault"]
    return {
        "R against its target": _reserve(pool),
        "Price": Cell(number(pool.get("price")), warn_if(fault), fault or pool["index"]),
        "Leverage": _leverage(pool),
        "Buffer": Cell(number(pool["buffer"], symbol), note=f"budget {number(pool['budget'])}"),
        "Our position": Cell(
            number(pool.get("position_value"), symbol), note=f"profit {number(pool.get('profit'))}"
        ),
    }


def _reserve(pool: Status) -> Cell:
    reserve, target = pool["reserve"], pool.get("target")
    text = number(reserve, pool["symbol"])
    if not target or not reserve:
        return Cell(text, note="no target")
    return Cell(text, note=f"target {number(target)}, {target / reserve - 1:+z.1%}", bar=(reserve, target))


def _leverage(pool: Status) -> Cell:
    full = pool["leverage"]
    for side in ("long", "short"):
        if (effective := pool.get(side, {}).get("effective_leverage", full)) < 0.99 * full:
            return Cell(f"{effective:.1f}× of {full:g}×", Tone.WARN, f"{side}s are deleveraged")
    return Cell(f"{full:g}×")


def _book(book: Status) -> dict[str, Cell]:
    age = f"{book['price_source']}, {max(book['price_age'], 0):,.0f} s old"
    bad_debt = f"bad debt {dollars(book['bad_debt'])}" if book["bad_debt"] else ""
    worth = f"worth {dollars(book['liquidatable_value'])}" if book["liquidatable"] else ""
    return {
        "Price": Cell(dollars(book["price"]), warn_if(not book["price_fresh"]), age),
        "Accounts": Cell(f"{book['accounts']:,}", warn_if(bad_debt), bad_debt),
        "Liquidatable": Cell(f"{book['liquidatable']:,}", warn_if(worth), worth),
        "Insurance fund": Cell(dollars(book["insurance_fund"])),
        "Our position": Cell(dollars(book["position"]), warn_if(book["position"])),
        "Our collateral": Cell(dollars(book["collateral"])),
    }


def _forecast(forecast: Status) -> dict[str, Cell]:
    worth = f"worth {dollars(forecast['value_liquidated'])}"
    return {
        "We would liquidate": Cell(f"{forecast['accounts_liquidated']:,}", note=worth),
        "Our profit": Cell(dollars(forecast["profit"])),
        "Collateral needed": Cell(dollars(forecast["collateral_needed"])),
        "Bad debt to insurance": Cell(dollars(forecast["bad_debt_to_insurance"])),
        "Bad debt left": Cell(dollars(forecast["bad_debt_left"])),
    }
