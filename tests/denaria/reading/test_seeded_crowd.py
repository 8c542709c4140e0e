"""The benchmarks' crowd from a seed is found and read as any other, and the market behind it still works."""

from keeper.denaria.devnet.crowd import add_seeded_crowd


def test_the_daemon_syncs_a_seeded_crowd_and_liquidates_beside_it(plain):
    rig, market = plain, plain.market
    add_seeded_crowd(market, 2501)
    victim = market.open_position("victim", 10_000, 20)
    daemon = rig.start()
    assert daemon.market("btc")["accounts"] == 2501 + len([victim, *market.lps])

    market.set_price(market.price_for_ratio(victim, 15_000))
    rig.wait_flat(victim)
    assert rig.gain() > 10
    assert daemon.metric("keeper_account_drift_total") == 0
