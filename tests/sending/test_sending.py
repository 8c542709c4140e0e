"""Fees, verdicts and follow-ups, with no node and no clock."""

from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keeper.actions import Gas
from keeper.chain.fees import Fees, GasMarket, bumped
from keeper.chain.profiles import GWEI, Profile
from keeper.runtime.setbacks import Setbacks
from keeper.sending.broadcast import Verdict, classify
from keeper.sending.follow_up import Situation, Step, is_due, next_step
from keeper.sending.outbox import Offer
from keeper.sending.pricing import Price, fitted
from keeper.store.records import Outcome
from tests.support.records import action, inclusion, transaction

WEI = st.integers(0, 10**13)
FEES = st.tuples(WEI, WEI).map(lambda pair: Fees(max(pair), min(pair)))


@given(FEES, FEES, WEI)
def test_a_bump_meets_geths_rule_and_the_market_and_stays_under_the_ceiling(old, market, ceiling):
    new = bumped(old, market, 10**20)
    for was, now in ((old.max_fee, new.max_fee), (old.tip, new.tip)):
        assert now > was and 10 * now >= 11 * was
    assert new.covers(market) and new.tip <= new.max_fee
    assert bumped(old, market, ceiling) == (new if new.max_fee <= ceiling else None)


def test_a_bump_is_no_larger_than_it_must_be():
    assert bumped(Fees(1001, 0), Fees(5, 0), 2000) == Fees(1102, 1)


def market_at(base_fee):
    """A coin is worth $1,000, and the ceiling is 100 gwei."""
    profile = Profile("test", max_fee=100 * GWEI, min_tip=GWEI)
    return GasMarket(SimpleNamespace(profile=profile, head=SimpleNamespace(base_fee=base_fee)), Decimal(1000))


@pytest.mark.parametrize(
    ("bid", "dollars", "l1_fee", "tip"),
    [(7, 1000, 0, 7), (0, 1000, 0, 1), (500, 1000, 0, 90), (50, 30, 0, 20), (50, 30, 5 * 10**15, 15)],
    ids=["as it is", "the least tip", "the ceiling", "its worth", "its worth, less the L1 fee"],
)
def test_a_bid_is_the_tip_within_its_limits(bid, dollars, l1_fee, tip):
    market, race = market_at(10 * GWEI), action(urgent=True, worth=dollars * 10**18)
    gas = market.offer(race, Gas(10**6, bid=bid * GWEI, l1_fee=l1_fee))
    assert market.fees(gas, urgent=True) == Fees(min(20 + tip, 100) * GWEI, tip * GWEI)
    assert not market.above_ceiling(gas) and market.cost_usd(gas, urgent=True) <= race.worth


@given(
    st.integers(21_000, 10**7), st.integers(0, 10**12), st.integers(1, 10**11), st.integers(10**16, 10**18)
)
def test_whatever_can_be_mined_within_a_nodes_cap_is_offered_within_it(units, base_fee, tip, cap):
    roomy = Price(2 * units, Fees(2 * base_fee + tip, tip))
    limit, fees = price = fitted(roomy, units, base_fee, cap)
    assert (price.most <= cap) == (units * 9 // 8 * (base_fee + tip) <= cap)
    assert units * 9 // 8 <= limit <= roomy.limit and fees.tip == tip
    assert base_fee + tip <= fees.max_fee <= roomy.fees.max_fee
    assert price == roomy or roomy.most > cap


NODES_WORDS = {
    Verdict.ACCEPTED: ["already known", "Known transaction", "transaction already imported", "AlreadyKnown"],
    Verdict.NONCE_USED: ["nonce too low: next nonce 5, tx nonce 4", "Nonce too low", "OldNonce"],
    Verdict.UNDERPRICED: [
        "Replacement transaction underpriced",
        "ReplacementNotAllowed",
        "max fee per gas less than block base fee",
        "Gas price below current base fee",
        "transaction gas price below minimum",
        "Gas price below configured minimum gas price",
        "FeeTooLow",
    ],
    Verdict.NO_FUNDS: [
        "insufficient funds for gas * price + value",
        "Upfront cost exceeds account balance",
        "Upfront gas cost exceeds account balance",
        "InsufficientFunds",
    ],
    Verdict.NONCE_GAP: ["nonce too high"],
    Verdict.GAS_TOO_LOW: ["intrinsic gas too low"],
    Verdict.UNKNOWN: ["context deadline exceeded"],
    Verdict.OVER_FEE_CAP: [
        "tx fee (1.20 ether) exceeds the configured cap (1.00 ether)",
        "Transaction fee cap exceeded",
    ],
    Verdict.GAS_TOO_HIGH: ["exceeds block gas limit", "transaction gas limit too high"],
    Verdict.BUSY: ["sequencer temporarily not available", "please retry transaction", "txpool is full"],
    Verdict.REFUSED: ["unknown transaction type", "invalid sender"],
}


@pytest.mark.parametrize("verdict", Verdict)
def test_each_nodes_words_get_their_verdict(verdict):
    assert {classify(words) for words in NODES_WORDS[verdict]} == {verdict}


PASSED_OVER = Situation(Verdict.ACCEPTED, True, 0, False, False, True, True, False)


@pytest.mark.parametrize(
    ("changes", "step"),
    [
        ({}, Step.REPRICE),
        ({"attempts_at_head": 1}, Step.RESEND),
        ({"attempts_at_head": 1, "blocks_urgent": True}, Step.REPRICE),
        ({"blocks_urgent": True, "worth_more": False}, Step.CANCEL),
        ({"affordable": False}, Step.RESEND),
        ({"worth_more": False}, Step.CANCEL),
        ({"worth_more": False, "cancelling": True}, Step.REPRICE),
        ({"has_pool": False}, Step.RESEND),
        ({"stale": True}, Step.CANCEL),
        ({"stale": True, "affordable": False}, Step.CANCEL),
        ({"stale": True, "attempts_at_head": 1}, Step.WAIT),
        ({"stale": True, "attempts_at_head": 1, "verdict": None}, Step.CANCEL),
        ({"verdict": None}, Step.RESEND),
        ({"verdict": Verdict.UNKNOWN}, Step.RESEND),
        ({"verdict": Verdict.NO_FUNDS}, Step.RESEND),
        ({"verdict": Verdict.UNDERPRICED, "attempts_at_head": 1, "has_pool": False}, Step.REPRICE),
        ({"verdict": Verdict.UNDERPRICED, "attempts_at_head": 4}, Step.RESEND),
    ],
    ids=str,
)
def test_the_next_step_for_a_transaction_that_was_passed_over(changes, step):
    assert next_step(replace(PASSED_OVER, **changes)) is step


@given(
    st.builds(Situation, attempts_at_head=st.integers(0, 6), stale=st.just(True), cancelling=st.just(False))
)
def test_a_stale_plan_is_never_pushed(situation):
    assert next_step(situation) in (Step.WAIT, Step.CANCEL)


def test_a_refusal_is_retried_soon_and_then_less_often_and_an_expiry_does_not_wait_for_the_timer():
    def wait(last, expired=False):
        return next(t / 2 for t in range(99) if is_due(last, 100 + t / 2, 30, expired))

    assert wait(None) == 0
    assert wait(Offer(100, Verdict.ACCEPTED, 100)) == 30
    assert wait(Offer(100, Verdict.ACCEPTED, 100), expired=True) == 0.5
    assert [wait(Offer(100, Verdict.NO_FUNDS, since)) for since in (100, 96, 0)] == [0.5, 4, 30]


def mined(outcome, gas_used=100_000, **fields):
    tx = transaction(0, **fields)
    tx.inclusion = inclusion(tx, outcome, gas_used=gas_used)
    return tx


@pytest.mark.parametrize("outcome", [Outcome.REVERTED, Outcome.CANCELLED])
def test_each_failure_doubles_the_rest_of_its_locks_and_a_success_ends_it(outcome):
    setbacks = Setbacks()
    for rest in (0, 1, 3, 7):
        setbacks.learn(mined(outcome), now=100)
        assert not setbacks.resting(action(), 100 + rest)
        assert setbacks.resting(action(), 99.9 + rest)
    assert not setbacks.resting(action(locks=("other",)), 100)
    assert setbacks.resting_locks("eth", 100) == {"pool"}
    assert not setbacks.resting_locks("eth", 107) | setbacks.resting_locks("btc", 100)
    setbacks.learn(mined(Outcome.CONFIRMED), now=100)
    assert not setbacks.resting(action(), 100)


def test_running_out_of_gas_scales_later_estimates_until_a_success_shows_what_is_needed():
    def corrected(now=0):
        return setbacks.corrected(action(), Gas(200_000), now).units

    setbacks = Setbacks()
    setbacks.learn(mined(Outcome.REVERTED, gas_used=100_000), 0)
    assert corrected() == 200_000
    setbacks.learn(mined(Outcome.REVERTED, gas_used=449_000), 0)  # the limit of an estimate of 200,000
    assert corrected() == 900_000
    setbacks.learn(mined(Outcome.CONFIRMED, gas_used=600_000, gas_limit=1_500_000), 0)
    assert corrected() == pytest.approx(600_000, abs=1)
    assert corrected(now=3601) == 200_000
