"""The wall clock is set, and nothing changes."""

from tests.faults.rig import LIQUIDATED
from tests.support.clock import set_clock, start_with_clock


def test_duties_and_a_pause_work_on_when_the_clock_is_set_back_or_forward(rig):
    offset = rig.keeper.folder / "clock"
    rig.configure(market={}, refresh_interval="300ms")
    with start_with_clock(rig.keeper.path, rig.keeper.folder / "log", offset) as rig.daemon:
        rig.daemon.wait_ready()
        for count, seconds in enumerate((-120, 10 * 365 * 86400), start=1):
            set_clock(offset, seconds)
            rig.wait_more("eth_getBalance", 3)
            rig.keeper.command("pause")
            sent = len(rig.node.offered)
            rig.sink_account()
            rig.wait_hold("paused", "btc")
            assert len(rig.node.offered) == sent
            rig.keeper.command("resume")
            assert rig.outcomes() == dict.fromkeys(LIQUIDATED, count)
        steps = [line["by_seconds"] for line in rig.daemon.logs("the wall clock was set")]
        assert steps == [-120, 10 * 365 * 86400 + 120] and "Traceback" not in rig.daemon.output
