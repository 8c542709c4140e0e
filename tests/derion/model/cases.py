"""The recorded Derion swaps, as our own types."""

from keeper.derion.model.pool import State, Terms, Version
from tests.support.vectors import load

CASES = load("derion")["cases"]
LIVE = load("derion").get("live", [])


def integers(fields):
    return fields and {name: int(value) for name, value in fields.items()}


def terms_of(case):
    config = case["config"]
    return Terms(
        Version(case["version"]),
        power=int(config["K"]),
        mark=int(config["MARK"]),
        root_price=case["oracle"] == "uniswap3",
        interest_half_life=int(config["INTEREST_HL"]),
        premium_half_life=int(config["PREMIUM_HL"]),
        fee_rate=case["fee_rate"],
        maturity=int(config["MATURITY"]),
        maturity_vest=int(config["MATURITY_VEST"]),
        maturity_rate=int(config["MATURITY_RATE"]),
    )


def state_of(fields):
    return State(*(int(fields[key]) for key in ("R", "a", "b", "last_interest", "last_premium", "supply_c")))
