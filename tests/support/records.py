"""Small journal records for the tests of pure decisions."""

from keeper.actions import Action, Entry, Kind, Reason
from keeper.store.records import Attempt, Inclusion, Outcome, Transaction


def action(market="eth", locks=("pool",), **fields):
    return Action(
        market, Kind.ADD_LIQUIDITY, Reason.BELOW_TARGET, "0x" + "11" * 20, b"\1", locks, "add", **fields
    )


def transaction(nonce, gas_limit=450_000, cancels=False, **fields):
    attempt = Attempt(f"0x{nonce:064x}", b"raw", gas_limit, 2**70, 1, cancels, 10)
    return Transaction(nonce, action(**fields), 1.5, [attempt])


def inclusion(tx, outcome=Outcome.CONFIRMED, block=11, time=1000, gas_used=100_000, gas_usd=3, **entry):
    entries = (Entry(tx.action.kind, **entry),) if outcome is Outcome.CONFIRMED else ()
    return Inclusion(
        outcome, block, f"0x{block:064x}", time, tx.attempts[-1].hash, gas_used, 7, gas_usd, entries
    )
