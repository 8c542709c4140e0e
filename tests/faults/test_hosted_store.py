"""A leader and its standby on PostgreSQL as it is hosted."""

import time

import pytest

from tests.faults.rig import ADDED, LIQUIDATED
from tests.faults.test_standby import seconds_until, start_pair
from tests.support.hosted_postgres import run_pgbouncer, run_replicated
from tests.support.node_rules import SEND, Gate
from tests.support.postgres import PASSWORD


def lose_the_leader_with_an_add_journalled(rig, leader, also=lambda: None):
    with rig.proxy.applying(Gate(SEND)) as gate:
        rig.raise_price()
        rig.wait(gate.reached.is_set, "the add")
        leader.kill()
        lost_at = time.time()
        also()
        gate.lose()
    return lost_at


@pytest.mark.parametrize("mode", ["session", "transaction"])
def test_the_standby_takes_over_through_pgbouncer(rig, postgres, mode):
    direct = postgres.new_database()
    with run_pgbouncer(postgres, direct, mode) as rig.store_url:
        leader, standby = start_pair(rig)
        lost_at = lose_the_leader_with_an_add_journalled(rig, leader)
        rig.daemon = standby
        rig.sink_account()
        assert seconds_until(standby, "sent", lost_at) < 10
        assert postgres.query("SHOW statement_timeout", rig.store_url) == [("0",)], "a setting has leaked"
        assert "has obeyed" in rig.keeper.command("resume").stdout
        rig.store_url = direct
        assert rig.outcomes() == ADDED | LIQUIDATED
        assert not standby.logs("task failed")


@pytest.mark.parametrize("old_primary", ["crashes", "lives on read-only"])
def test_the_standby_takes_over_on_the_promoted_replica(rig, old_primary):
    def fail_over():
        if old_primary == "crashes":
            primary.crash()
        else:
            primary.set("default_transaction_read_only", "on")
        assert replica.query("SELECT pg_promote()") == [(True,)]

    with run_replicated() as (primary, replica, rig.store_url):
        leader, standby = start_pair(rig)
        lost_at = lose_the_leader_with_an_add_journalled(rig, leader, also=fail_over)
        rig.daemon, rig.store_url = standby, replica.url()
        rig.sink_account()
        assert seconds_until(standby, "sent", lost_at) < 10
        assert rig.outcomes() == ADDED | LIQUIDATED
        assert PASSWORD not in standby.output
        assert standby.stop() == 0


def test_a_lease_that_a_clock_has_put_far_ahead_still_runs_out(rig, postgres):
    rig.store_url = postgres.new_database()
    leader, standby = start_pair(rig, lease="2s")
    leader.kill()
    postgres.query("UPDATE keeper_lease SET expires_at = expires_at + 3600", rig.store_url)
    standby.wait_for(lambda: standby.status()["leader"], "the takeover")
