"""What must hold at the end of any soak."""

from tests.soak.load import MAX_STEP, RAMP_RATE


def finish(rig, load):
    """Let the daemon finish its work, audit it, and count its transactions."""
    rig.mine_pool()

    def at_target():
        load.pass_time()
        rig.mine_pool()
        return "at_target" in rig.daemon.holds("eth")

    rig.daemon.wait_for(at_target, "the pool to reach its target", timeout=300)
    outcomes = rig.outcomes()
    load.check_all_liquidated()
    assert rig.drift() == 0, "the account book had drifted"
    for output in sorted(rig.keeper.folder.glob("daemon-*.log")):
        assert "Traceback" not in (said := output.read_text()), said
    return {
        "transactions": {" ".join(key): count for key, count in sorted(outcomes.items())},
        "ramp_steps_checked": rig.audit.check_ramp(RAMP_RATE, MAX_STEP),
        "accounts_liquidated": len(load.sunk) - load.lost_to_the_rival,
        "accounts_lost_to_the_rival": load.lost_to_the_rival,
    }
