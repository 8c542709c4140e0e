"""A pool on the page, and in `status` and `plan`."""

from keeper.telemetry.cells import Cell, MarketView, Status, Tone, number, warn_if


def facts(pool: Status) -> dict[str, Cell]:
    if "reserve" not in pool:
        return {}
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


def _trend(pool: Status) -> dict[str, float]:
    if "reserve" not in pool or pool["price_fault"]:
        return {}
    return {"R": pool["reserve"]} | ({"target": pool["target"]} if "target" in pool else {})


VIEW = MarketView("Derion pools", facts, trend_title="R against its target", trend=_trend)
