import json
from contextlib import asynccontextmanager

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from eth_account import Account
from eth_utils import to_checksum_address
from hypothesis import given
from hypothesis import strategies as st

from keeper.chain.fees import Fees
from keeper.config.settings import SignerSettings
from keeper.devnet.chain import actor
from keeper.errors import ConfigError
from keeper.sending.signers import SigningError, open_signer
from keeper.sending.unsigned import Unsigned

US, STRANGER = actor("signer"), actor("stranger")
TX = Unsigned(42161, 7, Fees(2 * 10**9, 10**6), 300_000, STRANGER.address, b"\x12\x34")


def reference(tx, key=US.key, **changes):
    """As eth-account signs it."""
    fields = {
        "chainId": tx.chain_id,
        "nonce": tx.nonce,
        "maxFeePerGas": tx.fees.max_fee,
        "maxPriorityFeePerGas": tx.fees.tip,
        "gas": tx.gas_limit,
        "to": to_checksum_address(tx.to),
        "value": 0,
        "data": tx.data,
    }
    return bytes(Account.sign_transaction(fields | changes, key).raw_transaction)


def local(**settings):
    return open_signer(SignerSettings(**settings), session=None)


@given(st.integers(0, 2**40), st.integers(0, 2**70), st.binary(max_size=300))
async def test_our_signatures_are_byte_for_byte_those_of_eth_account(nonce, tip, data):
    tx = Unsigned(137, nonce, Fees(tip + 1, tip), 21_000, "0x" + "00" * 19 + "01", data)
    assert await local(private_key=US.key).sign(tx) == reference(tx)


@pytest.mark.parametrize(
    "data", [b"", b"\0", b"\x7f", b"\x80", *map(bytes, (55, 56, 255, 256, 65_536))], ids=len
)
async def test_so_they_are_at_each_edge_of_the_encoding(data):
    for number in (0, 1, 127, 128, 255, 256):
        tx = Unsigned(1, number, Fees(number, number), 21_000, STRANGER.address, data)
        assert await local(private_key=US.key).sign(tx) == reference(tx)


async def test_a_key_file_saved_on_windows_signs(tmp_path):
    (tmp_path / "key").write_text(f" {US.key[2:]}\r\n", encoding="utf-16")
    assert await local(key_file=tmp_path / "key").sign(TX) == reference(TX)


async def test_a_keystore_opens_with_its_password_only(tmp_path):
    path = tmp_path / "keystore.json"
    path.write_text(json.dumps(Account.encrypt(US.key, "open sesame", kdf="pbkdf2", iterations=2)))
    assert await local(keystore=path, password="open sesame").sign(TX) == reference(TX)
    with pytest.raises(ConfigError, match="password is wrong"):
        local(keystore=path, password="guess")
    path.write_text(US.key)
    with pytest.raises(ConfigError, match=r"it is not a keystore file$"):
        local(keystore=path, password="open sesame")


def test_a_key_must_match_the_stated_address():
    with pytest.raises(ConfigError, match=f"the key is for {US.address}"):
        local(private_key=US.key, address=STRANGER.address)


@asynccontextmanager
async def remote(answer):
    async def handle(request):
        return web.json_response({"jsonrpc": "2.0", "id": 1} | answer((await request.json())["params"][0]))

    app = web.Application()
    app.router.add_post("/", handle)
    async with TestServer(app) as server, aiohttp.ClientSession() as session:
        yield open_signer(SignerSettings(remote=str(server.make_url("/")), address=US.address), session)


def signing(key=US.key, **changes):
    def answer(asked):
        numbers = [int(asked[name], 16) for name in ("nonce", "maxFeePerGas", "maxPriorityFeePerGas", "gas")]
        nonce, max_fee, tip, gas = numbers
        tx = Unsigned(42161, nonce, Fees(max_fee, tip), gas, asked["to"], bytes.fromhex(asked["data"][2:]))
        return {"result": "0x" + reference(tx, key, **changes).hex()}

    return answer


async def test_a_remote_signer_gives_the_same_bytes_as_a_local_key():
    async with remote(signing()) as signer:
        assert await signer.sign(TX) == reference(TX)


WRONG_ANSWERS = {
    "another chain": signing(chainId=1),
    "another key": signing(STRANGER.key),
    "another nonce": signing(nonce=8),
    "another recipient": signing(to=to_checksum_address(US.address)),
    "with value": signing(value=1),
    "not a transaction": lambda _: {"result": "0x02c0"},
    "null": lambda _: {"result": None},
    "a refusal": lambda _: {"error": {"code": -32000, "message": "no such key"}},
}


@pytest.mark.parametrize("name", WRONG_ANSWERS)
async def test_whatever_else_a_remote_signer_returns_is_refused(name):
    async with remote(WRONG_ANSWERS[name]) as signer:
        with pytest.raises(SigningError, match=r"signer\.remote"):
            await signer.sign(TX)
