"""A pool's part of `keeper doctor`."""

from collections.abc import Iterator

from contracts_abi.derion import guard_address
from keeper.actions import Reason
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy.planner import distrust
from keeper.derion.trading.explain import explain_price
from keeper.derion.trading.model_check import Probe, Verdict
from keeper.derion.trading.position import Position
from keeper.market import Check

_SETUP = "run `keeper setup`"


def check_pool(position: Position, reading: Reading, probe: Probe) -> Iterator[Check]:
    pool = position.pool
    terms = f"{pool.terms.version}, {pool.oracle.label} at {pool.terms.leverage:g}×"
    yield Check("pool", f"{terms}, holding {pool.asset.show(reading.snapshot.state.reserve)}")
    yield _model(probe)
    yield _price(position, reading)
    if pool.fetcher:
        yield Check("fetcher", f"the price is whatever {pool.fetcher} says; be sure that you trust it")
    if position.policy.strategy != "observe":
        yield from _contracts(position, reading)
        yield from _funds(position, reading)


def _model(probe: Probe) -> Check:
    if probe.verdict is Verdict.MISMATCH:
        return Check("model", probe.detail, "correct version and fee_rate, or leave this pool alone")
    if probe.verdict is Verdict.UNCHECKED:
        return Check("model", f"could not be checked against the pool: {probe.detail}")
    return Check("model", "matches the pool to the last unit")


def _price(position: Position, reading: Reading) -> Check:
    fault = distrust(position.policy, reading.snapshot)
    if fault is None:
        return Check("price", f"{position.pool.oracle.human(reading.snapshot.spot):,.6g}")
    fixes = {
        Reason.PRICE_STALE: "if the feed's heartbeat is slower than that, raise max_price_age",
        Reason.PRICE_INVALID: "the oracle must work before the keeper can act",
    }
    return Check("price", explain_price(position.pool, reading, fault), fixes.get(fault))


def _contracts(position: Position, reading: Reading) -> Iterator[Check]:
    yield Check("guard", f"at {guard_address()}") if reading.has_guard else Check("guard", "missing", _SETUP)
    if position.pool.terms.maturity:
        deployed, wanted = len(reading.holdings.held), len(position.reader.holders)
        yield Check(
            "holding addresses", f"{deployed} of {wanted} deployed", _SETUP if deployed < wanted else None
        )


def _funds(position: Position, reading: Reading) -> Iterator[Check]:
    asset, left = position.pool.asset, position.allowance_wanted()
    yield Check(
        "wallet",
        f"{asset.show(reading.balance)}, with {asset.show(left)} of the budget left",
        f"send {asset.symbol} to {reading.holdings.own.address}" if left and not reading.balance else None,
    )
    if reading.allowance > position.policy.budget:
        yield Check("allowance", "more than max_deployed", f"{_SETUP} to lower it")
    else:
        yield Check(
            "allowance", asset.show(reading.allowance), _SETUP if left and not reading.allowance else None
        )
    if position.reserve_price:
        yield Check("gas pricing", f"from {position.reserve_price.basis}")
    else:
        finding = f"{asset.symbol} has no known dollar price, so only full steps are taken and no pokes"
        yield Check("gas pricing", finding, "set reserve_usd")
