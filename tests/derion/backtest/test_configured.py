"""`--pool`: a replay that starts from the chain."""

from pytest import approx

from contracts_abi.derion import share_id
from keeper.devnet.world import KEEPER


def test_it_takes_the_fee_and_the_twap_from_the_pool_and_our_shares_from_its_buffer(rig):
    pool = rig.stage.pool
    keeper = rig.configure(pool.settings(owner=rig.chain.fund("owner").address)).setup()
    buffer, half = keeper.json("inspect")["buffer_contract"], pool.shares(KEEPER.address) // 2
    transfer = "safeTransferFrom", KEEPER.address, buffer, share_id(pool.address), half, b""
    rig.chain.at("DerionShares", pool.token).send(*transfer, sender=KEEPER.address)
    summary = keeper.json("backtest", "--pool", pool.name, "--days", "0.05", "--flow", "10%")
    assert (summary["pool"]["share"], summary["pool"]["twap_window"]) == approx((0.125, 120), rel=0.001)
    assert summary["flow"]["open_fee"] == approx(0.003)
