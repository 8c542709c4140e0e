MAIN_JOB = {"add_liquidity", "remove_liquidity", "settle_funding", "liquidate", "unwind"}


def test_the_demo_does_the_whole_job_without_a_revert_and_ends_flat(keeper):
    summary = keeper.json("demo", config=False)
    assert summary["confirmed"].keys() >= MAIN_JOB
    assert summary["funding_settled_on"] == ["btc", "eth-8x"]
    assert summary["reverted"] == 0
    assert summary["flat"]


def test_a_dry_run_through_the_demo_sends_nothing_as_seen_by_the_node(keeper):
    summary = keeper.json("demo", "--dry-run", config=False)
    assert summary["intended"].keys() >= MAIN_JOB - {"unwind"}
    assert summary["transactions"] == 0
