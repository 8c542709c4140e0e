"""What the vectors leave out: LP shares, epochs, the oracle and the vault.

The figures are those that the same steps gave on the real contracts.
"""

import pytest

from keeper.denaria.devnet import staging as denaria
from keeper.denaria.devnet.crowd import add_crowd
from keeper.denaria.devnet.price_stream import encode_report
from keeper.denaria.devnet.staging import PRICE, WAD
from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain, Reverted, actor

WHALE = actor("whale").address


@pytest.fixture(scope="module")
def deployed():
    """Time stands still unless a test moves it."""
    with run_anvil() as url:
        chain = DevChain(url)
        chain.prepare()
        chain.rpc("anvil_setBlockTimestampInterval", 0)
        market = denaria.deploy(chain, stablecoins=(6, 18))
        market.set_price(100_000)
        market.add_lp("anchor", 500_000, 500_000, 500_000)
        market.deposit(chain.fund("whale").address, 1_000_000)
        yield market


def wait(market, seconds):
    market.chain.rpc("evm_mine", market.chain.head().timestamp + seconds)


def refusal(send, *args, **kwargs):
    with pytest.raises(Reverted) as failure:
        send(*args, **kwargs)
    return failure.value.reason


def epoch(market, lp):
    return market.engine.call("getLpLiquidityEpoch", lp)


def test_lps_share_trades_fees_and_funding_as_on_the_real_engine(market):
    lp = market.add_lp("lopsided", 400_000, 100_000, 40_000)
    market.open_position("long", 20_000, 20)
    for gap, dollars in ((4, 50_000), (4, 5_000), (0, -100_000), (0, -10_000), (0, -3_000)):
        wait(market, gap)
        market.trade(WHALE, dollars)
    wait(market, 5_000)
    market.set_price(100_000)
    market.engine.send("updateLpSnapshot", lp, b"")

    stable, asset = market.engine.call("getLpLiquidityBalance", lp)
    funding, owed = market.engine.call("userVirtualTraderPosition", lp)[4:6]
    assert (stable / WAD, asset / WAD) == pytest.approx((362_610.39619, 1.35070), abs=1e-5)
    assert (funding / WAD, owed) == (pytest.approx(5.18386, abs=1e-5), False)


def test_a_short_cannot_be_closed_until_seven_seconds_after_a_run_of_buys_began(market):
    short = market.open_position("short", -3_000, 5)
    market.trade(WHALE, 48)
    wait(market, 6)
    market.trade(WHALE, 48)
    assert refusal(market.close, short) == "C0"
    wait(market, 1)
    market.close(short)
    assert market.exposure(short) == 0


def test_an_lp_seven_epochs_behind_blocks_every_snapshot_until_it_leaves(market):
    anchor, active = actor("anchor").address, market.add_lp("active", 1_000, 1_000, 1_000)
    for expected in range(1, 8):
        market.age_epoch()
        market.engine.send("updateLpSnapshot", active, b"")
        assert (epoch(market, anchor), epoch(market, active)) == (0, expected)
    market.age_epoch()
    assert refusal(market.engine.send, "updateLpSnapshot", anchor, b"") == "LECAP"
    assert refusal(market.add_lp, "late", 100, 100, 100) == "LECAP"
    market.close(anchor)
    market.engine.send("updateLpSnapshot", active, b"")
    assert epoch(market, active) == 8


def test_volume_opens_an_epoch_and_the_lps_of_both_still_own_the_pool(market):
    for _ in range(40):
        market.trade(WHALE, 250_000)
        market.trade(WHALE, -250_000)
    lps = actor("anchor").address, market.add_lp("new", 10_000, 30_000, 10_000)
    market.trade(WHALE, 100_000)
    assert [epoch(market, lp) for lp in lps] == [0, 1]
    holdings = [market.engine.call("getLpLiquidityBalance", lp) for lp in lps]
    pool = [market.engine.call(f"globalLiquidity{side}") for side in ("Stable", "Asset")]
    assert [sum(side) for side in zip(*holdings, strict=True)] == pytest.approx(pool, rel=1e-12)


@pytest.mark.parametrize(
    ("price", "seconds_ahead", "adopted"),
    [(90_000, 20, True), (90_000, 0, False), (149_000, 1, True), (152_000, 1, False), (49_000, 1, False)],
)
def test_the_oracle_passes_over_an_old_or_wild_report_without_reverting(
    market, price, seconds_ahead, adopted
):
    report = encode_report(price * PRICE, market.chain.head().timestamp + seconds_ahead)
    receipt = market.oracle.send("verifyReportIfNecessary", report)
    assert market.price() == (price if adopted else 100_000)
    assert len(receipt.logs) == (seconds_ahead > 0)


def test_the_oracle_refuses_a_stale_price_and_a_foreign_or_mistimed_report(market):
    def verify(seconds_ahead, **fields):
        report = encode_report(PRICE, market.chain.head().timestamp + seconds_ahead, **fields)
        market.oracle.send("verifyReportIfNecessary", report)

    assert refusal(verify, 21) == "OM6"
    assert refusal(verify, 1, feed_id=b"\0\3" + bytes(30)) == "OM5"
    assert refusal(verify, 1, feed_id=b"\0\4" + bytes(30)) == "not v3"
    wait(market, 20)
    assert market.engine.call("getPrice") == 100_000 * PRICE
    wait(market, 1)
    assert refusal(market.engine.call, "getPrice") == "OM2"


def test_the_vault_refuses_a_withdrawal_that_the_position_needs(market):
    long = market.open_position("long", 20_000, 20)
    refusals = {dollars: refusal(market.withdraw, long, dollars) for dollars in (2_000, 0.01, 300, 1_014)}
    assert refusals == {2_000: "RC1", 0.01: "RC2", 300: "RC4", 1_014: "RC5"}
    market.withdraw(long, 100)
    assert market.chain.at("Token", market.stablecoins[0]).call("balanceOf", long) == 100 * 10**6


def test_the_vault_holds_each_coin_near_its_snapshot_however_a_deposit_is_split(market):
    market.limit_ratios(0.1)
    market.deposit(WHALE, 100_000, coin=1)
    assert refusal(market.deposit, WHALE, 100_000, coin=1) == "AC3"
    wait(market, 2 * 86_400)
    market.deposit(WHALE, 100_000, coin=1)


def test_a_pause_stops_trades_but_not_closing(market):
    long = market.open_position("long", 1_000, 5)
    market.pause()
    assert refusal(market.trade, long, -100) == "PAUSED"
    market.close(long)
    assert market.exposure(long) == 0


def test_silenced_panics_carry_no_data(market):
    liquidation = market.engine.send, "liquidate", WHALE, 1, b""
    assert refusal(*liquidation) == "Panic(0x12)"
    market.silence_reverts()
    assert refusal(*liquidation) == ""


def test_a_batch_of_liquidations_is_all_or_nothing(market):
    weak, sound = market.open_position("weak", 1_000, 20), market.open_position("sound", 1_000, 2)
    market.set_price(market.price_for_ratio(weak, 30_000))
    size, before = market.exposure(weak) // 4, market.exposure(weak)
    assert (
        refusal(market.manager.send, "batchLiquidate", [weak, sound], [size] * 2, b"", sender=WHALE) == "LQ1"
    )
    assert (
        refusal(market.manager.send, "batchLiquidate", [weak, weak], [size] * 2, b"", sender=WHALE) == "BL3"
    )
    market.manager.send("batchLiquidate", [weak], [size], b"", sender=WHALE)
    assert (market.exposure(weak), market.exposure(WHALE)) == (before - size, size)


def test_a_crowd_has_its_leverage_and_the_lps_take_the_other_side(market):
    crowd = add_crowd(market, 20, leverage=(10, 10), long_share=0.8)
    assert [market.margin_ratio(trader) for trader in crowd] == pytest.approx([100_000] * 20, rel=1e-3)
    traders = sum(market.exposure(trader) for trader in crowd)
    assert market.exposure(actor("anchor").address) == pytest.approx(-traders, rel=1e-12)
