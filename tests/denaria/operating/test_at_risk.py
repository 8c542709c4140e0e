"""The survey's shortcuts against an exact look at every account."""

import random

import pytest

from keeper.denaria.model import margin
from keeper.denaria.model.state import WAD, Account
from keeper.denaria.operating.at_risk import survey
from keeper.denaria.reading.book import Book
from tests.denaria.markets import account_at, address, even_market


def sunk_by(market, accounts, move):
    def is_sunk(held):
        price = round(market.price * (1 - move if held.asset > 0 else 1 + move))
        return margin.margin_ratio(market._replace(price=price), held) <= market.terms.mmr

    return [market.value(abs(held.asset)) / WAD for held in accounts.values() if held.asset and is_sunk(held)]


@pytest.mark.parametrize("least_ratio", [-50_000, 60_000])
def test_the_survey_agrees_with_a_full_scan_as_accounts_come_and_go(least_ratio):
    rng, market, book = random.Random(1), even_market(), Book()
    accounts = {address(9999): Account(collateral=WAD, stable=-6 * WAD)}  # bad debt with no position
    for changes in (1000, 60, 60):  # only the first are enough to have the book sorted
        for _ in range(changes):
            dollars = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.5, 4)
            opened = account_at(market, dollars, rng.randrange(least_ratio, 400_000))
            accounts[address(rng.randrange(800))] = opened if rng.random() < 0.8 else Account()
        book.update({who: held for who, held in accounts.items() if held != (book.get(who) or Account())})
        found = survey(book, market)

        assert list(found.within) == [0, 0.01, 0.02, 0.05, 0.1, 0.2]
        for move, band in found.within.items():
            values = sunk_by(market, accounts, move)
            assert band == (len(values), pytest.approx(sum(values)))
        assert found.largest_liquidatable == pytest.approx(max(sunk_by(market, accounts, 0), default=0))
        equity = {who: margin.equity(market, held, 0) / WAD for who, held in accounts.items()}
        assert found.bad_debt == pytest.approx(-sum(min(0, each) for each in equity.values()))
        values = {who: market.value(held.asset) / WAD for who, held in accounts.items()}
        distances = {
            who: (equity[who] - 0.040001 * abs(value)) / abs(value - 0.040001 * abs(value))
            for who, value in values.items()
            if abs(value) >= 1
        }
        assert [each["account"] for each in found.nearest] == sorted(distances, key=distances.get)[:10]
