"""An owner that is a contract wallet sets up and leaves from exported steps. No key of its exists."""

import json
from functools import cache

import pytest
import vyper
from eth_abi import encode
from eth_utils import keccak

from keeper.devnet.world import KEEPER
from keeper.operations.safe_batch import checksum
from tests.operations.support import sink_an_account, start_a_rally, wait_priced

# All of a batch or none, as a Safe runs one.
WALLET = """
@external
def run(targets: DynArray[address, 16], calls: DynArray[Bytes[2048], 16]):
    for i: uint256 in range(len(targets), bound=16):
        assert targets[i].is_contract
        raw_call(targets[i], calls[i])
"""
KEYLESS = {"private_key": None, "address": KEEPER.address}


@cache
def wallet_code():
    return vyper.compile_code(WALLET, output_formats=["bytecode_runtime"])["bytecode_runtime"]


@pytest.fixture
def wallet(fork):
    address = "0x" + "5afe" * 10
    fork.chain.rpc("anvil_setCode", address, wallet_code())
    return address


def replay(chain, wallet, calls):
    assert {call["value"] for call in calls} == {"0"}
    columns = [call["to"] for call in calls], [bytes.fromhex(call["data"][2:]) for call in calls]
    chain.send(wallet, keccak(text="run(address[],bytes[])")[:4] + encode(["address[]", "bytes[]"], columns))


@pytest.mark.parametrize("price", ["fresh", "stale"])
def test_a_contract_wallet_funds_a_buffer_and_later_empties_it_and_the_executor(fork, keeper, wallet, price):
    chain, pool, market = fork.chain, fork.derion.pool, fork.denaria
    reserve, coin = chain.at("Token", pool.asset.address), chain.at("Token", market.stablecoins[0])
    tables = {
        "derion": [pool.settings(owner=wallet, max_deployed=40_000)],
        "denaria": [market.settings(owner=wallet)],
    }
    market.withdraw(KEEPER.address, 50_000)  # the stage gives the key an account of its own
    reserve.send("mint", wallet, 40_000 * 10**6)
    assert "Still for the owner" in keeper.configure(chain, **tables).command("setup", "--yes").stdout

    def exported(command):
        sent, file = chain.nonce(KEEPER.address), keeper.folder / f"{command}.json"
        keeper.configure(chain, signer=KEYLESS, **tables).command(command, "--safe", file)
        plain, batch = json.loads(keeper.command(command, "--calldata").stdout), json.loads(file.read_text())
        assert chain.nonce(KEEPER.address) == sent
        assert (batch["chainId"], batch["meta"]["createdFromSafeAddress"].lower()) == ("31337", wallet)
        assert [(call["from"].lower(), call["to"], call["data"]) for call in plain["calls"]] == [
            (wallet, call["to"], call["data"]) for call in batch["transactions"]
        ]
        keeper.configure(chain, **tables)
        return batch["transactions"]

    replay(chain, wallet, exported("setup"))
    assert "Everything is set up" in keeper.command("setup", "--yes").stdout
    assert reserve.call("balanceOf", wallet) == 0

    daemon = keeper.start()
    start_a_rally(fork, daemon)
    market.set_price(market.price())
    account = sink_an_account(fork)
    wait_priced(fork, daemon, lambda: not market.exposure(account), "a liquidation")
    daemon.wait_idle(lambda: chain.head().number)
    buffer, executor = daemon.market(pool.name)["buffer_contract"], daemon.market("btc")["executor"]
    assert daemon.stop() == 0
    collateral = market.collateral(executor) / 10**18
    assert pool.shares(buffer) and collateral > 5000

    assert "--safe FILE" in keeper.command("exit", "--yes", expect=1).stderr
    calls = exported("exit")
    chain.warp(86_400)  # the signers take a day
    if price == "fresh":
        market.set_price(market.price())
    replay(chain, wallet, calls)
    if price == "stale":
        assert market.collateral(executor), "the vault pays nobody at a stale price"
        market.set_price(market.price())
        keeper.command("exit", "--yes")  # the hot key finishes what the owner has asked for

    assert reserve.call("balanceOf", buffer) == 0
    assert pool.shares(buffer) < 100, "no more than a swap's rounding: a share unit is about $0.000001"
    assert market.collateral(executor) == coin.call("balanceOf", executor) == 0
    assert reserve.call("balanceOf", wallet) / 10**6 == pytest.approx(40_000, rel=0.01)
    assert coin.call("balanceOf", wallet) / 10**6 >= collateral - 0.01


def test_an_export_is_refused_without_one_owner_and_never_overwrites(fork, keeper, wallet):
    def refusal(*args, **tables):
        return keeper.configure(fork.chain, **tables).command(*args, expect=2).stderr

    plain, owned = [fork.derion.settings()], [fork.denaria.settings(owner=wallet)]
    other = [fork.derion.settings(owner=fork.chain.admin)]
    assert "`owner` is not set for eth-8x" in refusal("exit", "--calldata", derion=plain)
    assert "owners differ" in refusal("exit", "--safe", "out.json", derion=other, denaria=owned)
    assert "either --safe or --calldata" in refusal("exit", "--safe", "x", "--calldata", denaria=owned)

    keeper.configure(fork.chain, denaria=owned).setup()
    (keeper.folder / "out.json").write_text("mine")
    assert "cannot write out.json" in refusal("exit", "--safe", "out.json", denaria=owned)
    assert (keeper.folder / "out.json").read_text() == "mine"


def test_the_checksum_is_the_transaction_builders():
    batch = {"version": "1.0", "meta": {"name": "é", "b": "×"}, "transactions": [{"to": "0x1"}, {}]}
    hashed = '{["meta","transactions","version"]{["b","name"]"×",null,},[{["to"]"0x1",},{[]}],"1.0",}'
    assert checksum(batch) == "0x" + keccak(text=hashed).hex()
