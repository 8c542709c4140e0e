import hashlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keeper.denaria.devnet.price_stream import FEED_ID, encode_report
from keeper.denaria.reading.price_reports import BadReport, Flaw, decode_report, require_fresh
from keeper.denaria.reading.price_stream_api import signature

# A testnet ETH/USD report, as published in Chainlink's data-streams-sdk; one ABI word to an item.
WORDS = """
0006f9b553e393ced311551efd30d1decedb63d76ad41737462e2cdbbdff1578 445b5403 0 e0 220 280
0001000000000000000000000000000000000000000000000000000000000000 120
000359843a543ee2fe414dc14c7e7920ef10f4372990b79d6361cdc0dd1ba782
67152c9b 67152c9b 21b6e089a928 1dda3ebee380b0 67167e1b
923d614f85b17bd100 923b1595b2409609e0 923df8ac99bd03cf60 2
131f48fb7fccefd485436c9b5b20c1f33f4291b410cd6810ed111d3089a378e3
a782ba0c47a16407054cbd681d339095bfa5c31b2bc9bd9205613a6cd0a6da0c 2
3310102f89c1596d7b8f0288cabd4732bafeb09cdef9b44c173a070716942ff5
3a937a3fefa1a5ff0de96fb3e66380f90fc2393ab0ec4248b89a764251a17cba
"""
REAL = b"".join(int(word, 16).to_bytes(32) for word in WORDS.split())


def with_word(index, value):
    return REAL[: 32 * index] + (value % 2**256).to_bytes(32) + REAL[32 * index + 32 :]


def test_the_signature_matches_chainlinks_vector():
    assert (
        signature("/api/v1/feeds", "clientId", "userSecret", 1718885772)
        == "e9b2aa1deb13b2abd078353a5e335b2f50307159ad28b433157d2c74dbab2072"
    )


def test_a_real_report_is_decoded():
    assert hashlib.sha256(REAL).hexdigest().startswith("d3ec4c3bb607a103")
    report = decode_report(REAL)
    assert report.feed_id.hex() == "000359843a543ee2fe414dc14c7e7920ef10f4372990b79d6361cdc0dd1ba782"
    assert (report.valid_from, report.observed_at, report.expires_at) == (1729440923, 1729440923, 1729527323)
    assert (report.price, report.bid, report.ask) == (2697_64753850, 2697_48210837, 2697_69014356)
    assert report.raw == REAL


def test_the_devnets_reports_are_laid_out_like_real_ones():
    ours = encode_report(2697_64753850, 1729440923)
    assert (len(ours), ours[96:192], ours[224:256]) == (len(REAL), REAL[96:192], REAL[224:256])
    report = decode_report(ours)
    assert (report.feed_id, report.price, report.expires_at) == (FEED_ID, 2697_64753850, 1729527323)


FLAWED = {
    "body offset past the end": (with_word(3, 2**255), Flaw.MALFORMED),
    "body offset inside the head": (with_word(3, 64), Flaw.MALFORMED),
    "short body": (with_word(7, 256), Flaw.MALFORMED),
    "no signatures": (with_word(17, 0), Flaw.MALFORMED),
    "unpaired signatures": (with_word(20, 1), Flaw.MALFORMED),
    "valid only after it was observed": (with_word(9, 1729440924), Flaw.MALFORMED),
    "time past 32 bits": (with_word(10, 2**32), Flaw.MALFORMED),
    "price past 192 bits": (with_word(14, 2**191), Flaw.MALFORMED),
    "another schema": (with_word(8, 4 << 240), Flaw.WRONG_FEED),
    "negative price": (with_word(14, -(10**18)), Flaw.BAD_PRICE),
    "price that rounds to zero": (with_word(14, 10**10 - 1), Flaw.BAD_PRICE),
}


@pytest.mark.parametrize("case", FLAWED)
def test_a_flawed_report_is_refused_with_its_cause(case):
    raw, cause = FLAWED[case]
    with pytest.raises(BadReport) as caught:
        decode_report(raw)
    assert caught.value.cause is cause


def test_a_report_cut_anywhere_is_refused():
    for length in range(len(REAL)):
        with pytest.raises(BadReport):
            decode_report(REAL[:length])


@given(st.integers(0, 22), st.integers(0, 800) | st.integers(0, 2**256))
def test_a_damaged_word_gives_a_sane_report_or_a_refusal_but_no_crash(index, value):
    try:
        report = decode_report(with_word(index, value))
    except BadReport:
        return
    assert report.price > 0
    assert report.valid_from <= report.observed_at < 2**32


@pytest.mark.parametrize(
    ("expires_at", "last_good", "first_bad", "cause"),
    [(9000, 1020, 1021, Flaw.STALE), (9000, 980, 979, Flaw.FUTURE), (1005, 1004, 1005, Flaw.STALE)],
)
def test_freshness_ends_where_the_oracles_does(expires_at, last_good, first_bad, cause):
    report = decode_report(encode_report(10**8, 1000, expires_at=expires_at))
    require_fresh(report, last_good, 20)
    with pytest.raises(BadReport) as caught:
        require_fresh(report, first_bad, 20)
    assert caught.value.cause is cause
