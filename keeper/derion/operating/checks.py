"""A pool's part of `keeper doctor`."""

from collections.abc import Iterator

from contracts_abi.derion import fill_guard_address
from keeper.actions import Reason
from keeper.derion.operating.owner import differences
from keeper.derion.reading.reader import Reading
from keeper.derion.strategy import volatility
from keeper.derion.strategy.planner import budget_left, distrust
from keeper.derion.trading.explain import explain_bar, explain_exposure, explain_price, explain_volatility
from keeper.derion.trading.model_check import Probe, Verdict
from keeper.derion.trading.position import Position
from keeper.market import Check

_SETUP = "run `keeper setup`"
_OWNERS_SETUP = "the owner must send the steps of `keeper setup --safe FILE`"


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
        yield from (_buffer if position.reader.buffer else _funds)(position, reading)
        yield _gas_pricing(position)
        yield from _hazards(position, reading)


def check_wallet(wallet: Position, reading: Reading) -> Iterator[Check]:
    """Of the hot key, where a buffer should hold everything."""
    if reading.holdings.shares >= wallet.least_shares(reading):
        finding = "the hot key still has shares of this pool, which the buffer neither works nor protects"
        yield Check("wallet", finding, "`keeper exit` redeems them; then run `keeper setup`")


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
    if reading.bounds_fill:
        yield Check("guard", f"at {fill_guard_address()}")
    else:
        finding = "only the first one, which bounds the price and R but not the fill"
        yield Check("guard", finding if reading.has_guard else "missing", _SETUP)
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


def _buffer(position: Position, reading: Reading) -> Iterator[Check]:
    address, asset, buffer = position.reader.buffer, position.pool.asset, reading.buffer
    if not buffer:
        yield Check("buffer", f"not deployed at {address} yet", _SETUP)
        return
    left = budget_left(position.policy, position.wallet(reading))
    finding = f"at {address}, owned by {position.settings.owner}"
    finding += f"; it has {asset.show(reading.balance)}, with {asset.show(left)} of the budget left"
    yield Check("buffer", finding, f"send {asset.symbol} to it" if left and not reading.balance else None)
    if not buffer.terms:
        yield Check("terms", "the owner has set none, so the buffer does nothing", _OWNERS_SETUP)
    elif differing := differences(buffer.terms, position.policy):
        yield Check("terms", f"the owner's differ from the config in {', '.join(differing)}", _OWNERS_SETUP)
    else:
        yield Check("terms", "the owner's match the config")


def _gas_pricing(position: Position) -> Check:
    if position.pricing.reserve:
        return Check("gas pricing", f"from {position.pricing.reserve.basis}")
    finding = (
        f"{position.pool.asset.symbol} has no known dollar price, so only full steps are taken and no pokes"
    )
    return Check("gas pricing", finding, "set reserve_usd")


def _hazards(position: Position, reading: Reading) -> Iterator[Check]:
    if finding := explain_exposure(position, reading):
        fix = "adds hold: choose a pool on a deeper pair, or accept the risk with allow_shallow_pair = true"
        yield Check("exposure", finding, fix if position.hazards(reading).shallow else None)
    gate = position.lookout.gate
    if gate.verdict is not volatility.Verdict.UNDER:
        yield Check("volatility", explain_volatility(gate))
    elif gate.line is not None:
        yield Check("volatility", f"{gate.prices.yearly:.0%} over the last week, against {gate.line:.0%}")
    if barred := position.wallet(reading).barred:
        fix = _SETUP if position.exited else _OWNERS_SETUP
        fix = "find the cause, then run `keeper resume`" if barred is Reason.UNEXPLAINED_LOSS else fix
        yield Check("adds", explain_bar(position, barred), fix)
