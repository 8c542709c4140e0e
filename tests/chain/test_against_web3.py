"""Our transports and reads, held to web3's on the same anvil."""

import asyncio

import eth_abi
import pytest
from eth_utils import to_checksum_address
from hypothesis import given, settings
from hypothesis import strategies as st
from web3 import HTTPProvider, Web3
from web3.exceptions import ContractLogicError, Web3RPCError

from contracts_abi import artifact
from contracts_abi.codec import address_word, revert_reason
from contracts_abi.common import BALANCE_OF, DECIMALS, MULTICALL3, SYMBOL, TRANSFER, TRANSFER_EVENT
from keeper.chain.client import Chain, TokenInfo
from keeper.chain.errors import RpcError
from keeper.chain.multicall import BatchReader, decode_replies, encode_calls
from keeper.chain.profiles import Profile
from keeper.chain.rpc import open_rpc
from keeper.chain.types import Call, Head, Log, LogFilter, Receipt, Reply
from keeper.config.settings import ChainSettings
from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain, Reverted, actor
from keeper.telemetry.metrics import Metrics

ALICE, BOB = actor("alice").address, actor("bob").address


@pytest.fixture(scope="module")
def token():
    """On a node that the tests share: they may add blocks to it, and nothing else."""
    with run_anvil() as url:
        node = DevChain(url)
        node.prepare()
        token = node.deploy("Token", "Ünit", 6, False)
        token.send("mint", node.admin, 2**255)
        for amount, receiver in enumerate([ALICE, BOB, ALICE], 1):
            token.send("approve", receiver, amount)
            token.send("transfer", receiver, amount * 10**30)
        yield token


@pytest.fixture(scope="module")
def web3(token):
    provider = HTTPProvider(token.chain.url, exception_retry_configuration=None)
    provider.global_ccip_read_enabled = False
    return Web3(provider, middleware=[])


@pytest.fixture(scope="module")
def their_token(web3, token):
    return web3.eth.contract(to_checksum_address(token.address), abi=artifact("Token").abi)


@pytest.fixture(params=["url", "ws_url"])
async def chain(request, token):
    configured = ChainSettings(id=31337, rpc=[getattr(token.chain, request.param)], native_usd=1)
    async with open_rpc(configured, Metrics()) as rpc:
        yield await Chain.connect(31337, Profile("local"), rpc)


def as_head(block):
    hashes = block["hash"].to_0x_hex(), block["parentHash"].to_0x_hex()
    return Head(block["number"], *hashes, block["timestamp"], block["baseFeePerGas"])


def as_log(log):
    place = log["blockNumber"], log["blockHash"].to_0x_hex(), log["logIndex"]
    return Log(log["address"].lower(), tuple(log["topics"]), log["data"], *place)


def their_reply(web3, call, block):
    try:
        return Reply(True, web3.eth.call({"to": to_checksum_address(call.to), "data": call.data}, block))
    except ContractLogicError as error:
        return Reply(False, bytes.fromhex(error.data[2:]) if error.data.startswith("0x") else b"")


async def test_a_batch_gives_each_request_its_own_result_or_error(chain, web3):
    requests = [("eth_getBlockByNumber", [hex(number), True]) for number in (3, 1, 2)]
    malformed = "eth_sendRawTransaction", ["0x02c0"]
    first, refused, *rest = await chain.rpc.batch([requests[0], malformed, *requests[1:]])
    assert [first, *rest] == [reply["result"] for reply in web3.provider.make_batch_request(requests)]
    with pytest.raises(Web3RPCError) as raised:
        web3.eth.send_raw_transaction("0x02c0")
    assert isinstance(refused, RpcError)
    assert refused.code == raised.value.rpc_response["error"]["code"]


async def test_heads(chain, web3, token):
    assert chain.head == as_head(web3.eth.get_block("latest"))
    for number in range(chain.head.number + 1):
        expected = as_head(web3.eth.get_block(number))
        assert await chain.header(number) == expected
        assert await chain.ancestor(chain.head, number) == expected.hash
    token.chain.mine()
    assert await chain.heads.poll() == as_head(web3.eth.get_block("latest"))


@pytest.mark.parametrize("chain", ["ws_url"], indirect=True)
async def test_an_announced_head(chain, web3, token):
    announced, (endpoint,) = asyncio.Queue(), chain.rpc.endpoints
    endpoint.transport.on_notification = announced.put_nowait
    await endpoint.request("eth_subscribe", "newHeads")
    token.chain.mine()
    block = await asyncio.wait_for(announced.get(), 30)
    assert Head.parse(block) == as_head(web3.eth.get_block("latest"))


@pytest.mark.parametrize(
    ("topics", "count"),
    [((), 7), (((TRANSFER_EVENT.topic,),), 4), ((None, None, (address_word(ALICE), address_word(BOB))), 6)],
)
async def test_logs(chain, web3, token, their_token, topics, count):
    query = {
        "address": their_token.address,
        "topics": [some and list(some) for some in topics],
        "fromBlock": 0,
    }
    expected = list(map(as_log, web3.eth.get_logs(query)))
    wanted = LogFilter((token.address,), topics)
    assert len(expected) == count
    assert [log async for _, logs in chain.scan(wanted, 0, chain.head.number) for log in logs] == expected
    assert list(filter(wanted.matches, await chain.logs.since([wanted], 0, chain.head))) == expected


async def test_receipts(chain, web3, their_token):
    events = their_token.events.Transfer.get_logs(from_block=0)
    assert events
    for event in events:
        tx_hash = event["transactionHash"].to_0x_hex()
        theirs = web3.eth.get_transaction_receipt(tx_hash)
        ours = Receipt.parse(await chain.rpc.request("eth_getTransactionReceipt", tx_hash))
        place = theirs["blockNumber"], theirs["blockHash"].to_0x_hex()
        gas = theirs["gasUsed"], theirs["gasUsed"] * theirs["effectiveGasPrice"]
        assert ours == Receipt(tx_hash, True, *place, *gas, tuple(map(as_log, theirs["logs"])))
        sender, receiver, amount = (event["args"][name] for name in ("sender", "receiver", "amount"))
        (log,) = ours.logs
        assert TRANSFER_EVENT.decode(log.topics, log.data) == (sender.lower(), receiver.lower(), amount)


async def test_calls_at_every_block(chain, web3, token, their_token):
    functions = their_token.functions
    assert await chain.code(token.address) == web3.eth.get_code(their_token.address)
    assert await chain.token(token.address) == TokenInfo(
        functions.symbol().call(), functions.decimals().call()
    )
    for number in range(1, chain.head.number + 1):
        expected = functions.balanceOf(to_checksum_address(ALICE)).call(block_identifier=number)
        assert await chain.view(token.address, BALANCE_OF, ALICE, head=await chain.header(number)) == (
            expected,
        )


async def test_a_revert(chain, token, their_token):
    with pytest.raises(ContractLogicError) as theirs:
        their_token.functions.transfer(to_checksum_address(ALICE), 2**200).call(
            {"from": to_checksum_address(BOB)}
        )
    reply = await chain.call(token.address, TRANSFER(ALICE, 2**200), sender=BOB)
    assert reply == Reply(False, bytes.fromhex(theirs.value.data[2:]))
    assert theirs.value.message == f"execution reverted: {revert_reason(reply.data)}"
    with pytest.raises(Reverted) as staged:
        token.call("transfer", ALICE, 2**200, sender=BOB)
    assert staged.value.data == reply.data


@pytest.mark.parametrize("has_multicall", [True, False])
async def test_many_calls_give_what_each_gives_alone(chain, web3, token, has_multicall):
    data = [SYMBOL(), BALANCE_OF(ALICE), TRANSFER(BOB, 1), b"\x12\x34\x56\x78", DECIMALS(), SYMBOL()]
    calls = [*(Call(token.address, each) for each in data), Call(BOB, SYMBOL())]
    replies = await BatchReader(chain.rpc, has_multicall).read(calls, chain.head)
    assert replies == [their_reply(web3, call, chain.head.number) for call in calls]
    assert [reply.ok for reply in replies] == [True, True, False, False, True, True, True]


@pytest.fixture(scope="module")
def their_multicall(web3):
    return web3.eth.contract(to_checksum_address(MULTICALL3), abi=artifact("Multicall").abi)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.binary(min_size=20, max_size=20), st.binary(max_size=100)), max_size=5))
def test_multicall_calldata(their_multicall, calls):
    ours = encode_calls([Call("0x" + to.hex(), data) for to, data in calls])
    assert "0x" + ours.hex() == their_multicall.encode_abi(
        "aggregate3", [[(to, True, data) for to, data in calls]]
    )


@given(st.lists(st.tuples(st.booleans(), st.binary(max_size=100)), max_size=5))
def test_multicall_replies(replies):
    assert decode_replies(eth_abi.encode(["(bool,bytes)[]"], [replies]), len(replies)) == replies
