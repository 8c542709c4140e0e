"""Periodic requests take turns, and never keep anyone else waiting."""

import asyncio

import pytest

from keeper.chain import endpoint, pace
from keeper.chain.endpoint import Endpoint
from keeper.chain.errors import EndpointDown
from keeper.chain.pace import Pace
from keeper.telemetry.metrics import Metrics


class Node:
    """A transport that answers at once, so that what has been asked depends on no clock."""

    def __init__(self):
        self.asked, self.chain_id = [], 1

    async def exchange(self, payload):
        self.asked.append(payload["method"])
        return {"id": payload["id"], "result": hex(self.chain_id)}


@pytest.fixture
async def rig(monkeypatch):
    """A verified endpoint, and turns that only blocks give."""
    monkeypatch.setattr(pace, "LONGEST_GAP", 3600)
    monkeypatch.setattr(pace, "_LONGEST_WAIT", 3600)
    node = Node()
    made = Endpoint("rpc[0]", node, 1, Metrics())
    await made.height()
    node.asked.clear()
    return node, made, Pace()


async def run_until_idle():
    for _ in range(20):
        await asyncio.sleep(0)


async def paced(turns, *work, patience=3600):
    with turns.applied(patience):
        tasks = asyncio.gather(*work)
    await run_until_idle()
    return tasks


async def test_each_block_lets_one_paced_request_go_and_others_go_at_once(rig):
    node, made, turns = rig
    upkeep = await paced(turns, *[made.request(name) for name in "abc"])
    await made.request("urgent")
    for expected in ([], ["a"], ["a", "b"], ["a", "b", "c"]):
        assert node.asked == ["urgent", *expected]
        turns.note_block()
        await run_until_idle()
    assert upkeep.done()


@pytest.mark.parametrize("limit", ["LONGEST_GAP", "_LONGEST_WAIT", "patience"])
async def test_upkeep_goes_on_when_blocks_stop(rig, monkeypatch, limit):
    node, made, turns = rig
    if limit != "patience":
        monkeypatch.setattr(pace, limit, 0.01)
    work = [made.request(name) for name in "abc"]
    await asyncio.wait_for(await paced(turns, *work, patience=0.01 if limit == "patience" else 3600), 60)
    assert sorted(node.asked) == ["a", "b", "c"]


async def test_checking_the_chain_id_again_adds_no_round_trip_to_other_requests(rig, monkeypatch):
    node, made, turns = rig
    monkeypatch.setattr(endpoint, "VERIFY_EVERY", 0)
    check = await paced(turns, made.height())
    await made.request("urgent")
    for expected in ([], ["eth_chainId"], ["eth_chainId", "eth_blockNumber"]):
        assert node.asked == ["urgent", *expected]
        turns.note_block()
        await run_until_idle()
    assert check.done()

    node.chain_id = 2
    with pytest.raises(EndpointDown, match="it serves chain 2"):
        await made.height()
