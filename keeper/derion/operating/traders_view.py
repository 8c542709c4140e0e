"""What `keeper inspect` tells a trader: when to leave, how to split a sum, and how to hedge."""

from collections.abc import Mapping
from decimal import Decimal
from math import inf
from typing import Annotated, Any

from pydantic import Field

from keeper.cli.browsing import Report
from keeper.cli.common import print_table, say
from keeper.cli.flags import Flags, from_flags, refuse
from keeper.config.types import Amount, Section, Share
from keeper.derion.model import traders
from keeper.errors import ConfigError

Status = Mapping[str, Any]
Positive = Annotated[Amount, Field(ge=Decimal("1e-30"), le=Decimal("1e30"))]

_SIDES = {"long": 1, "short": -1}
_SAME_PRICE = 1.05  # two sources of one index are closer than this


class Questions(Section):
    """Each field is a flag."""

    volatility: Share = Field(0.6, ge=0.001, le=100)
    rate: Share = Field(0.04, ge=0.00001, le=100)
    split: Positive | None = None
    leverage: Positive | None = None
    hedge: Positive | None = None
    low: Annotated[Amount, Field(le=Decimal("1e30"))] | None = None
    high: Positive | None = None


def ask(flags: Flags) -> Questions:
    if None in (flags["split"], flags["other"], flags["leverage"]):
        refuse(flags, ("split", "other", "leverage"), "a split needs all of --split, --other and --leverage")
    if flags["hedge"] is None:
        refuse(flags, ("low", "high"), "this needs --hedge")
    return from_flags(Questions, flags)


def answer(asked: Questions, pool: Status, other: Status | None) -> Report:
    if "price" not in pool:
        return {}
    answers = {"exercise": _exercise(asked, pool)}
    if other and asked.split and asked.leverage:
        answers["split"] = _split(float(asked.split), float(asked.leverage), pool, other)
    if asked.hedge:
        answers["hedge"] = _hedge(float(asked.hedge), float(asked.low or 0), float(asked.high or inf), pool)
    return answers


def _exercise(asked: Questions, pool: Status) -> Report:
    leverage, price = pool["leverage"], pool["price"]
    long, short = (pool[side]["deleverage_price"] / price for side in _SIDES)
    exercises = (
        traders.long_exercise(leverage, long),
        traders.short_exercise(leverage, short, asked.rate, asked.volatility),
    )
    return {"volatility": asked.volatility, "rate": asked.rate} | {
        side: {"price": price * move, "at_once": move == 1, "worth": worth}
        for side, (move, worth) in zip(_SIDES, exercises, strict=True)
    }


def _split(amount: float, leverage: float, pool: Status, other: Status) -> Report:
    _require_one_market(pool, other)
    split: Report = {"amount": amount, "leverage": leverage, "other": other["name"]}
    for side in _SIDES:
        leverages = [each[side]["effective_leverage"] for each in (pool, other)]
        share = traders.first_pools_share(leverage, *leverages)
        amounts = None if share is None else [amount * share, amount * (1 - share)]
        split[side] = {"effective_leverages": leverages, "amounts": amounts}
    if not any(split[side]["amounts"] for side in _SIDES):
        reach = ", and ".join(f"{side}s {_reach(split[side])}" for side in _SIDES)
        raise ConfigError(f"--leverage: these two pools give {reach}")
    return split


def _require_one_market(pool: Status, other: Status) -> None:
    if other["pool"] == pool["pool"]:
        raise ConfigError("--other: that is the same pool")
    if "price" not in other:
        raise ConfigError(f"--other: that pool has no price: {other['price_fault_detail']}")
    if other["reserve_token"] != pool["reserve_token"]:
        raise ConfigError("--other: the two pools have different reserve tokens")
    low, high = sorted((pool["price"], other["price"]))
    pairs = {pool["index"], other["index"]} - {"feed"}
    if high > low * _SAME_PRICE or len(pairs) > 1:
        raise ConfigError("--other: the two pools follow different prices")


def _hedge(value: float, low: float, high: float, pool: Status) -> Report:
    price = pool["price"]
    if not low < price < high:
        raise ConfigError(f"--low, --high: the price, {number(price)}, must be inside the range to hedge it")
    position = traders.uniswap_greeks(value, price, low, high)
    # A reserve in the base token adds one to the power. Any other is taken to be worth one quote token.
    in_base = pool["index"].startswith(f"{pool['symbol']}/")
    hedges: Report = {"value": value, **position._asdict(), "reserve_is_base": in_base}
    for side, sign in _SIDES.items():
        hedge = traders.gamma_hedge(position, price, sign * pool["leverage"] + in_base)
        amount = hedge.value / (price if in_base else 1) if hedge else inf
        # Past its inflection, where the hedge's own size may take it, a side's gamma is negative.
        fits = 2 * pool[side]["reserve"] + amount <= pool["reserve"]
        hedges[side] = {"amount": amount, "delta": hedge.delta, "fits": fits} if hedge else None
    return hedges


def show(report: Status) -> None:
    symbol, exercise = report["symbol"], report["exercise"]
    rows = [
        ("does best to close", *(_when(exercise[side], report["price"]) for side in _SIDES)),
        ("waiting gains, before funding", *(f"{exercise[side]['worth'] - 1:+,.1%}" for side in _SIDES)),
    ]
    notes = [
        "When a side leaves, its interest ends. Funding is left out. A short's "
        f"price is for --volatility {100 * exercise['volatility']:g}% and --rate {100 * exercise['rate']:g}%."
    ]
    if split := report.get("split"):
        for at, name in enumerate((report["name"], split["other"])):
            parts = (_part(split[side], at, symbol) for side in _SIDES)
            rows.append((f"for {split['leverage']:g}×, put in {name}", *parts))
        notes.append("The split has that leverage at this instant, before its own size moves the pools.")
    if hedge := report.get("hedge"):
        sides = [hedge[side] for side in _SIDES]
        rows.append(("to cancel the position's gamma, open", *(_size(side, symbol) for side in sides)))
        rows.append(("which leaves a delta of", *(number(side["delta"]) if side else "" for side in sides)))
        worth = "is the base token" if hedge["reserve_is_base"] else "is taken to be worth one quote token"
        notes.append(f"One side is enough. The delta is the base tokens to sell. {symbol} {worth}.")
    say()
    print_table(("", *_SIDES), rows, "For a trader")
    say("\n".join(notes), "dim")


def _when(exercise: Status, price: float) -> str:
    move = exercise["price"] / price - 1
    return "at once" if exercise["at_once"] else f"at {number(exercise['price'])} ({move:+,.1%})"


def _reach(split: Status) -> str:
    return "{:.2f}× to {:.2f}×".format(*sorted(split["effective_leverages"]))


def _part(split: Status, at: int, symbol: str) -> str:
    return f"{number(split['amounts'][at])} {symbol}" if split["amounts"] else f"only {_reach(split)}"


def _size(hedge: Status | None, symbol: str) -> str:
    if hedge is None:
        return "it has no gamma to give"
    return f"{number(hedge['amount'])} {symbol}" + ("" if hedge["fits"] else " (fails: past R/2)")


def number(value: float) -> str:
    return f"{value:,.2f}" if 100 <= abs(value) < 1e15 else f"{value:.5g}"
