"""Today's keeper takes over the release's config, store and contracts, with no `setup`."""

import os
import subprocess
import sys

import pytest

from tests.compatibility import surface
from tests.compatibility.release import MARKET, MATURING, RATCHETED, STOPPED, recorded, restore_files

POSITION = "userVirtualTraderPosition(address)"


def as_released(today, released):
    """Without the fields that have been added since."""
    if isinstance(today, dict) and isinstance(released, dict):
        return {key: as_released(value, released[key]) for key, value in today.items() if key in released}
    if isinstance(today, list) and isinstance(released, list) and len(today) == len(released):
        return [as_released(*pair) for pair in zip(today, released, strict=True)]
    return today


def test_history_has_every_old_row_and_total(keeper, lost):
    restore_files(keeper)
    history, released = keeper.json("history"), recorded("history")
    assert lost(surface.history_outputs(history, keeper.command("history", "--csv").stdout)) == []
    assert as_released(history, released) == released


def test_the_daemon_carries_on_where_the_release_stopped(release, lost):
    """One daemon for all of it, since a start costs more than any check."""
    daemon = release.keeper.start()
    daemon.wait_for(lambda: daemon.market(MARKET).get("accounts"), "the book")
    daemon.wait_idle(release.node.height)
    check_the_book_is_resumed(release, daemon)
    check_the_pools_keep_their_books(release, daemon)
    check_the_ledger_goes_on(release, daemon)
    check_the_old_contracts_do_the_work(release, daemon)
    assert health_check(release.keeper, daemon) == 0
    assert lost(surface.daemon_outputs(release, daemon, recorded("surface")["routes"])) == []
    assert daemon.stop() == 0
    assert health_check(release.keeper, daemon) == 1


def check_the_book_is_resumed(release, daemon):
    facts = release.facts
    queries = [query for query in release.gateway.log_queries if facts["engine"] in str(query).lower()]
    oldest = min(int(query["fromBlock"], 16) for query in queries if "fromBlock" in query)
    assert oldest > facts["accounts_opened_by"], "a first sync"
    assert daemon.market(MARKET)["accounts"] == facts["accounts"]


def check_the_pools_keep_their_books(release, daemon):
    for name, released in release.facts["pools"].items():
        pool = daemon.market(name)
        assert (pool["net_deposits"], pool["budget"]) == (released["net_deposits"], released["budget"]), name
        assert pool["buffer"] == pytest.approx(released["buffer"]), name
        # Only the checkpoint knows what the position was worth at first. Funding has run on a little.
        assert pool["profit"] == pytest.approx(released["profit"], rel=0.02), name
    assert daemon.market(STOPPED)["stopped"]


def check_the_ledger_goes_on(release, daemon):
    """The release stopped with a liquidation in flight, which was mined while no keeper ran."""
    facts = release.facts
    outcomes = [row["outcome"] for row in daemon.status()["recent"] if row["tx"] == facts["in_flight"]]
    assert outcomes == ["confirmed"]
    for name, released in facts["ledgers"].items():
        assert as_released(daemon.market(name)["ledger"], released) == pytest.approx(released), name


def check_the_old_contracts_do_the_work(release, daemon):
    node, facts = release.node, release.facts
    pool = facts["pools"][RATCHETED]

    def wallet():
        return node.read(facts["reserve_token"], "balanceOf(address)", facts["keeper"]) / 10**6

    def deposits():
        return sum(daemon.market(name)["net_deposits"] for name in facts["pools"])

    had, deposited = wallet(), deposits()
    shorts = {who: node.read(facts["engine"], POSITION, who) for who in facts["shorts"]}
    release.rally(daemon)

    sent = release.sent()
    assert {tx["status"] for tx in sent} == {"0x1"}
    assert {tx["to"] for tx in sent}.isdisjoint({None, facts["factory"]}), "it deployed a contract"
    assert {facts["guard"][2:] in tx["input"] for tx in sent if tx["to"] == pool["pool"]} == {True}
    assert daemon.market(RATCHETED)["net_deposits"] > pool["net_deposits"]
    assert deposits() - deposited == pytest.approx(had - wallet())

    assert daemon.market(MARKET)["executor"] == facts["executor"]
    to_executor = "".join(tx["input"] for tx in sent if tx["to"] == facts["executor"])
    for who, size in shorts.items():
        assert who[2:] in to_executor
        assert node.read(facts["engine"], POSITION, who) < size


def health_check(keeper, daemon):
    """The exit code of the image's health check."""
    config = keeper.folder / "probe.toml"
    config.write_text(f'[http]\nlisten = "{daemon.url.removeprefix("http://")}"\n')
    command = [sys.executable, "-m", "keeper.operations.health_check"]
    env = os.environ | {"KEEPER_CONFIG": str(config)}
    return subprocess.run(command, cwd=keeper.folder, env=env, timeout=60).returncode


def test_exit_empties_the_old_executor_to_its_owner(release):
    node, facts = release.node, release.facts
    collateral = node.read(facts["vault"], "userCollateral(address)", facts["executor"]) / 10**18
    assert collateral > 1000

    release.keeper.command("exit", "--yes", "-c", "owner.toml", config=False)

    assert node.read(facts["vault"], "userCollateral(address)", facts["executor"]) == 0
    assert node.read(facts["stablecoin"], "balanceOf(address)", facts["executor"]) == 0
    paid = node.read(facts["stablecoin"], "balanceOf(address)", facts["owner"]) / 10**6
    assert paid == pytest.approx(collateral, abs=0.01)


def test_exit_redeems_the_shares_in_the_old_holders(release):
    node, facts = release.node, release.facts

    def shares(who):
        return node.read(facts["share_token"], "balanceOf(address,uint256)", who, int(facts["share_id"], 16))

    held = sum(map(shares, facts["holders"]))
    assert held > 0
    release.pass_time(facts["maturity"])

    release.keeper.command("exit", MATURING, "--yes")

    assert sum(map(shares, facts["holders"])) == 0
    assert shares(facts["keeper"]) < held / 10**6  # rounding leaves some dust
