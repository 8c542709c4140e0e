import json
import subprocess
import time

from keeper.devnet.process import KEEPER as COMMAND
from keeper.devnet.world import KEEPER


def test_setup_asks_first_and_is_safe_to_repeat(fork, keeper):
    second = fork.derion.add_pool("second")
    keeper.configure(fork.chain, derion=[fork.derion.settings(), second.settings()])
    nonce = fork.chain.nonce(KEEPER.address)

    asked = keeper.command("setup", expect=2)
    assert "--yes" in asked.stderr and "second" in asked.stdout
    assert fork.chain.nonce(KEEPER.address) == nonce

    keeper.setup()
    assert fork.chain.nonce(KEEPER.address) == nonce + 3  # one guard for both pools, and an approval each
    keeper.setup()
    assert fork.chain.nonce(KEEPER.address) == nonce + 3


def test_plan_needs_no_key_and_leaves_nothing_behind(fork, keeper):
    doomed = fork.denaria.open_position("doomed", 10_000, 20)
    fork.denaria.set_price(100_000)
    keeper.configure(
        fork.chain,
        signer={"private_key": None, "address": KEEPER.address},
        derion=[fork.derion.settings()],
        denaria=[fork.denaria.settings()],
    )
    now = keeper.json("plan")
    assert now["block"] == fork.chain.head().number
    assert [market["name"] for market in now["markets"]] == ["eth-8x", "btc"]
    assert now["actions"] == []
    assert {(hold["market"], hold["reason"]) for hold in now["held"]} >= {
        ("eth-8x", "at_target"),
        ("btc", "all_healthy"),
    }

    moved = keeper.json("plan", "--price", "btc=-10%", "--price", "eth-8x=+5%")
    planned = {(action["market"], action["kind"], action["account"]) for action in moved["actions"]}
    assert {("btc", "liquidate", doomed), ("eth-8x", "add_liquidity", None)} <= planned
    assert [path.name for path in keeper.folder.iterdir()] == ["keeper.toml"]


def test_a_dry_run_reports_once_and_leaves_the_live_store_alone(fork, keeper):
    keeper.configure(fork.chain, derion=[fork.derion.settings()]).setup()
    store = (keeper.folder / "keeper.db").read_bytes()
    nonce = fork.chain.nonce(KEEPER.address)
    keeper.configure(
        fork.chain, signer={"private_key": None, "address": KEEPER.address}, derion=[fork.derion.settings()]
    )
    daemon = keeper.start(live=False)
    fork.derion.set_price(3150)
    for _ in range(6):
        daemon.wait_idle(lambda: fork.chain.head().number)
        fork.chain.warp(1200)
    assert [line["kind"] for line in daemon.logs("would send")] == ["add_liquidity"]
    assert daemon.stop() == 0
    assert fork.chain.nonce(KEEPER.address, "pending") == nonce
    assert (keeper.folder / "keeper.db").read_bytes() == store


def test_it_works_over_http_alone_without_multicall_and_stops_cleanly(fork, keeper):
    fork.chain.rpc("anvil_setCode", "0xcA11bde05977b3631167028862bE2a173976CA11", "0x")
    doomed = fork.denaria.open_position("doomed", 10_000, 20)
    keeper.configure(
        fork.chain,
        chain={"rpc": fork.chain.url, "poll_interval": "50ms"},
        derion=[fork.derion.settings()],
        denaria=[fork.denaria.settings()],
    )
    daemon = keeper.setup().start()
    fork.derion.set_price(3150)
    daemon.wait_idle(lambda: fork.chain.head().number)
    reserve = fork.derion.pool.reserve()
    fork.chain.warp(1800)
    fork.denaria.set_price(96_000)
    daemon.wait_for(lambda: fork.derion.pool.reserve() > reserve, "an add")
    daemon.wait_for(lambda: fork.denaria.exposure(doomed) == 0, "a liquidation")
    assert daemon.get("/healthz") == (200, "ok\n")
    assert daemon.stop() == 0
    assert daemon.logs()[-1]["event"] == "stopped"


def test_the_devnet_writes_a_config_that_works_and_stops_with_its_node(keeper):
    devnet = subprocess.Popen([*COMMAND, "devnet", "--dir", keeper.folder], stdout=subprocess.PIPE, text=True)
    try:
        assert "The devnet is ready" in devnet.stdout.readline()
        plan = keeper.json("plan")
        assert "setup_needed" not in json.dumps(plan) and "price_stale" not in json.dumps(plan["held"])
        deadline = time.monotonic() + 60
        while keeper.json("plan")["block"] == plan["block"]:
            assert time.monotonic() < deadline, "the devnet mines no blocks"
    finally:
        devnet.terminate()
        devnet.communicate(timeout=30)
    assert devnet.returncode == 0
    assert "cannot reach the node" in keeper.command("plan", expect=1).stderr


def test_the_devnet_does_not_overwrite_a_real_config(keeper):
    keeper.path.write_text("# mine")
    assert "left alone" in keeper.command("devnet", "--dir", keeper.folder, config=False, expect=2).stderr
    assert keeper.path.read_text() == "# mine"
