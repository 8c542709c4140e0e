from dataclasses import replace

import pytest
from eth_keys import keys

from keeper.devnet.world import KEEPER
from keeper.errors import KeeperError
from tests.operations.support import raise_the_price, sink_an_account, wait_liquidated
from tests.sending.test_signers import STRANGER, TX, local, reference
from tests.support.kms import ARN, SECRET, run_kms


@pytest.fixture
def kms(monkeypatch):
    with run_kms(KEEPER.key) as server:
        for name in ("AWS_REGION", "AWS_DEFAULT_REGION", "AWS_PROFILE"):
            monkeypatch.delenv(name, raising=False)
        for name, value in server.env.items():
            monkeypatch.setenv(name, value)
        yield server


async def test_either_form_of_a_signature_gives_the_bytes_of_eth_account(kms):
    signer = local(kms=ARN)
    for tx in (replace(TX, nonce=nonce) for nonce in range(12)):
        assert await signer.sign(tx) == reference(tx, KEEPER.key)


async def test_each_mistake_is_named_without_the_account_or_the_endpoint(kms, monkeypatch):
    async def refusal(**settings):
        with pytest.raises(KeeperError) as caught:
            await local(**settings).sign(TX)
        assert "111122223333" not in str(caught.value) and "127.0.0.1" not in str(caught.value)
        return str(caught.value)

    assert "set AWS_REGION" in await refusal(kms="alias/keeper")
    monkeypatch.setenv("AWS_REGION", "eu-west-1")
    assert "NotFoundException" in await refusal(kms="alias/other")
    assert f"the key is for {KEEPER.address}" in await refusal(kms="alias/keeper", address=STRANGER.address)
    kms.signing_key = keys.PrivateKey(bytes.fromhex(STRANGER.key[2:]))
    assert "other than its key's signature" in await refusal(kms=ARN)
    kms.spec = "ECC_NIST_P256"
    assert "ECC_SECG_P256K1" in await refusal(kms=ARN)
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert "no credentials" in await refusal(kms=ARN)


def test_a_live_run_signs_through_kms_and_holds_while_it_refuses(kms, fork, keeper):
    markets = {"derion": [fork.derion.settings()], "denaria": [fork.denaria.settings()]}
    nonce = fork.chain.nonce(KEEPER.address)
    daemon = keeper.configure(fork.chain, signer={"private_key": None, "kms": ARN}, **markets).setup().start()
    wait_liquidated(fork, daemon, sink_an_account(fork))
    daemon.wait_idle(lambda: fork.chain.head().number)
    assert kms.signatures >= fork.chain.nonce(KEEPER.address) - nonce > 2

    kms.refusal, reserve = "AccessDeniedException", fork.derion.pool.reserve()
    raise_the_price(fork, daemon)
    daemon.wait_for(lambda: "AccessDeniedException" in str(daemon.holds("eth-8x")), "the hold")
    kms.refusal = None
    daemon.wait_for(lambda: fork.derion.pool.reserve() > reserve, "the add")
    assert SECRET not in daemon.output + daemon.get("/status")[1]
