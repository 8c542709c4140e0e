"""The stand-in contracts and our guard replay every recorded swap on the EVM."""

from math import floor, log

import eth_abi
import pytest
from eth_hash.auto import keccak

from contracts_abi.codec import ZERO_ADDRESS
from contracts_abi.common import CREATE2_FACTORY, deployment_data
from contracts_abi.derion import (
    CONFIG_TYPES,
    PROXY_HEAD,
    PROXY_TAIL,
    SWAP,
    guard_address,
    guard_code,
    share_id,
)
from keeper.derion.devnet.staging import deploy_logic
from keeper.derion.model.curve import MAX_UINT
from keeper.derion.model.pool import Q, Version
from keeper.derion.trading.orders import Order
from keeper.devnet.anvil import run_anvil
from keeper.devnet.chain import DevChain, Reverted
from tests.derion.model.cases import CASES, integers
from tests.derion.storage import storage_write

CLOCKS = ("last_interest", "last_premium", "maturity")


class Bench:
    """Writes a case's starting state straight into storage, in a pool of its own."""

    def __init__(self, chain):
        self.chain, self.caller = chain, chain.fund("caller").address
        self.shares = chain.deploy("DerionShares")
        self.reserve = chain.deploy("Token", "R", 18, False)
        self.helper = chain.deploy("DerionStockHelper", self.shares.address).address
        self.pair = chain.deploy("UniswapPair", ZERO_ADDRESS, ZERO_ADDRESS)
        self.feed = chain.deploy("Feed", 8)
        self.logics = {
            (version, fee): deploy_logic(chain, Version(version), self.shares.address, fee)
            for version, fee in sorted({(case["version"], case["fee_rate"]) for case in CASES})
        }
        chain.send(CREATE2_FACTORY, deployment_data(guard_code()))
        chain.rpc("anvil_setBlockTimestampInterval", 0)

    def load(self, case, shift):
        pool = self.chain.at("DerionLogic", "0x" + keccak(case["id"].encode())[:20].hex())
        pre, shares = shifted(case["pre"], shift), share_id(pool.address)
        writes = [(pool, name, (), pre[name]) for name in ("a", "b", "last_interest", "last_premium")] + [
            (self.reserve, "balanceOf", (pool.address,), pre["R"]),
            (self.reserve, "balanceOf", (self.caller,), 2**200),
            (self.reserve, "allowance", (self.caller, pool.address), MAX_UINT),
            (self.shares, "totalSupply", (shares,), pre["supply_c"]),
            (self.shares, "balanceOf", (self.caller, shares), pre["balance"]),
            (self.shares, "maturityOf", (self.caller, shares), pre["maturity"]),
        ]
        self.chain.batch([storage_write(*write) for write in writes])
        self.chain.rpc("anvil_setCode", pool.address, "0x" + self.proxy(case).hex())
        self.chain.rpc("evm_setNextBlockTimestamp", case["timestamp"] + shift)
        self.set_prices(case)
        return pool

    def proxy(self, case):
        source = self.feed if case["oracle"] == "feed" else self.pair
        oracle = int(case["config"]["ORACLE"], 16) >> 160 << 160 | int(source.address, 16)
        numbers = [int(value) for value in list(case["config"].values())[3:]]
        config = eth_abi.encode(
            CONFIG_TYPES.split(","), [ZERO_ADDRESS, oracle, self.reserve.address, *numbers]
        )
        logic = bytes.fromhex(self.logics[case["version"], case["fee_rate"]][2:])
        return PROXY_HEAD + logic + PROXY_TAIL + config + len(config).to_bytes(32)

    def set_prices(self, case):
        """Work back from the recorded prices to the answer, or the tick and root, that gave them."""
        oracle, twap, spot = int(case["config"]["ORACLE"], 16), int(case["twap"]), int(case["spot"])
        if case["oracle"] == "feed":
            self.feed.send("set", -(-spot * 10 ** (oracle >> 160 & 0xFFFFFFFF) // Q))
            return
        if not oracle >> 255:
            twap, spot = MAX_UINT // twap, MAX_UINT // spot
        self.pair.send("settle", spot >> 32, floor(2 * log(twap / Q) / log(1.0001) + 0.5))

    def swap_data(self, action):
        side_in, side_out, amount = action["side_in"], action["side_out"], int(action["amount"])
        helper, payload = self.helper, eth_abi.encode(["uint256"] * 3, [side_in, side_out, amount])
        if action["helper"] != "stock":
            change, keep_curve = -amount if side_in else amount, action["helper"] == "coefficients"
            helper = guard_address()
            payload = Order(change, keep_curve, 2 * Q, MAX_UINT, 0, MAX_UINT, 0, MAX_UINT).encode()
        return SWAP((side_in, side_out, helper, payload), (ZERO_ADDRESS, b"", self.caller))

    def read(self, pool):
        shares = share_id(pool.address)
        return dict(
            zip(("R", "a", "b", "last_interest", "last_premium"), pool.call("getStates"), strict=True),
            supply_c=self.shares.call("totalSupply", shares),
            balance=self.shares.call("balanceOf", self.caller, shares),
            maturity=self.shares.call("maturityOf", self.caller, shares),
        )


def shifted(state, seconds):
    """A node's clock only goes forward, so each case is replayed later than it was recorded."""
    fields = {name: value for name, value in integers(state).items() if name not in ("supply_a", "supply_b")}
    return fields | {name: fields[name] + seconds for name in CLOCKS if fields[name]}


@pytest.fixture(scope="module")
def bench():
    with run_anvil() as url:
        chain = DevChain(url)
        chain.prepare()
        yield Bench(chain)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_a_recorded_swap_has_the_same_result_on_the_stand_ins(bench, case):
    shift = (bench.chain.head().timestamp + 2 - case["timestamp"]) & ~1  # the premium clock is even
    pool, data = bench.load(case, shift), bench.swap_data(case["action"])
    if case["revert"] is not None:
        with pytest.raises(Reverted) as refusal:
            bench.chain.call(pool.address, data, bench.caller)
        assert refusal.value.reason == case["revert"]
        return
    result = SWAP.decode(bench.chain.call(pool.address, data, bench.caller))
    assert dict(zip(("amount_in", "amount_out", "price"), result, strict=True)) == integers(case["result"])
    bench.chain.send(pool.address, data, bench.caller)
    assert bench.read(pool) == shifted(case["post"], shift)
