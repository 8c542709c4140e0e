"""The model check and the doctor's findings, against the stand-ins."""

from dataclasses import replace

import pytest

from contracts_abi.derion import fill_guard_address, guard_address
from keeper.assembly import assemble, connect
from keeper.chain.errors import RpcError
from keeper.config.loader import load_settings
from keeper.derion.devnet.staging import new_asset
from keeper.derion.model.pool import Version
from keeper.derion.reading.identify import identify
from keeper.derion.trading.model_check import Verdict, probe


def settings_for(rig, *tables):
    return load_settings(rig.configure(*tables).path)


async def test_the_probe_accepts_each_version_only_as_itself(rig):
    pools = [rig.stage.add_pool(version, version=version, long=0.7) for version in Version]
    settings = settings_for(rig, *(pool.settings() for pool in pools))
    async with connect(settings) as chain:
        for table in settings.derion:
            pool = await identify(chain, table)
            for claimed in Version:
                found = await probe(
                    chain, replace(pool, terms=replace(pool.terms, version=claimed)), chain.head
                )
                assert found.verdict is (Verdict.MATCHES if claimed is table.version else Verdict.MISMATCH)
                assert claimed is table.version or f'version = "{table.version}"' in found.detail


@pytest.mark.parametrize(
    ("option", "refuses", "verdict"),
    [
        ("at_time", True, Verdict.MATCHES),
        ("at_time", False, Verdict.MATCHES),
        ("overrides", True, Verdict.UNCHECKED),
        ("overrides", False, Verdict.UNCHECKED),
    ],
)
async def test_a_node_that_refuses_or_ignores_an_override_raises_no_false_alarm(
    rig, option, refuses, verdict
):
    settings = settings_for(rig, rig.stage.settings())
    rig.chain.warp(500)
    async with connect(settings) as chain:
        pool, call = await identify(chain, settings.derion[0]), chain.call

        async def limited_call(to, data, **options):
            if options.pop(option, None) and refuses:
                raise RpcError({"code": -32602, "message": "too many arguments"})
            return await call(to, data, **options)

        chain.call = limited_call
        assert (await probe(chain, pool, chain.head)).verdict is verdict


async def test_the_checks_name_what_is_missing_and_how_to_mend_it(rig):
    stage = rig.stage
    unpriced = new_asset(rig.chain, "ODD", 18, rig.chain.admin)
    pool = stage.add_pool("odd", source=stage.feed, asset=unpriced, maturity=60)
    rig.chain.warp(86400)
    async with assemble(settings_for(rig, pool.settings(fee_rate=3)), live=False) as parts:
        fixes = {check.name: check.fix for check in await parts.markets["odd"].operator.checks() if check.fix}
        permitted = parts.markets["odd"].trader.permissions
    assert fixes == {
        "model": "correct version and fee_rate, or leave this pool alone",
        "price": "if the feed's heartbeat is slower than that, raise max_price_age",
        "guard": "run `keeper setup`",
        "holding addresses": "run `keeper setup`",
        "wallet": f"send ODD to {stage.keeper}",
        "allowance": "run `keeper setup`",
        "gas pricing": "set reserve_usd",
    }
    swaps = [prefix for to, prefix in permitted if to == pool.address]
    assert {f"0x{prefix[-20:].hex()}" for prefix in swaps} == {guard_address(), fill_guard_address()}
