"""Calls that are laid out by hand, against the general encoder."""

from hypothesis import given
from hypothesis import strategies as st

from contracts_abi import denaria as abi
from keeper.denaria.trading import calldata
from keeper.denaria.trading.bites import Bite, Conditions

ADDRESSES = st.binary(min_size=20, max_size=20).map(lambda raw: "0x" + raw.hex())
AMOUNTS = st.integers(0, 2**256 - 1)
SIZES = st.lists(st.tuples(ADDRESSES, AMOUNTS), max_size=abi.MAX_TAKES)
BITES = st.lists(st.builds(Bite, ADDRESSES, AMOUNTS, st.booleans(), st.booleans()), max_size=30)
REPORTS = st.binary(max_size=100)


@given(ADDRESSES, AMOUNTS, REPORTS)
def test_a_plain_liquidation(account, size, report):
    assert calldata.liquidate(account, size, report) == abi.LIQUIDATE(account, size, report)


@given(SIZES, st.integers(-(2**255), 2**255 - 1), REPORTS)
def test_an_executors_batch(sizes, min_profit, report):
    expected = abi.EXECUTOR_LIQUIDATE(sizes, min_profit, report)
    assert calldata.executor_liquidate(sizes, min_profit, report) == expected


def as_tuples(bites):
    return [(who, size, closes + 2 * solvent) for who, size, closes, solvent in bites]


@given(BITES, st.integers(-(2**255), 2**255 - 1), st.none() | AMOUNTS, REPORTS)
def test_an_executors_bites(bites, min_profit, fund_room, report):
    expected = abi.EXECUTOR_TAKE(
        as_tuples(bites), min_profit, 2**256 - 1 if fund_room is None else fund_room, report
    )
    assert calldata.executor_take(bites, Conditions(report, min_profit, fund_room)) == expected


@given(ADDRESSES, ADDRESSES, BITES, AMOUNTS, st.booleans(), REPORTS)
def test_a_rehearsal_of_bites(engine, vault, bites, fund_room, is_plain, report):
    expected = abi.REHEARSE_BITES(engine, vault, as_tuples(bites), fund_room, is_plain, report)
    assert (
        calldata.rehearse_bites(engine, vault, bites, Conditions(report, 0, fund_room), is_plain) == expected
    )
