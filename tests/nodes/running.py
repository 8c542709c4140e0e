"""Run geth and Hardhat on loopback, from a given first state."""

import json
import os
import signal
import socket
import subprocess
import time
from contextlib import contextmanager
from datetime import UTC, datetime

import rlp

from tests.nodes import install
from tests.nodes.signing_chain import SigningChain

GWEI = 10**9


class Node:
    """`accounts` is as in a genesis file. It keeps its port across restarts."""

    def __init__(self, folder, accounts):
        self._folder, self._accounts, self._process = folder, accounts, None
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self.url = f"http://127.0.0.1:{self._port}"

    def stop(self):
        if self._process and self._process.poll() is None:
            self._process.send_signal(signal.SIGINT)
            try:
                self._process.wait(60)
            finally:
                self._process.kill()

    def _launch(self, command, cwd, **env):
        output = self._folder / "node.log"
        with output.open("ab") as sink:
            self._process = subprocess.Popen(
                command, cwd=cwd, env=os.environ | env, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink
            )
        deadline = time.monotonic() + 120
        while True:
            try:
                return SigningChain(self.url, can_warp=isinstance(self, Hardhat))
            except OSError:
                assert self._process.poll() is None and time.monotonic() < deadline, output.read_text()[
                    -3000:
                ]
                time.sleep(0.1)


class Geth(Node):
    def start(self):
        self._geth = [install.geth(), "--datadir", self._folder / "geth"]
        dump = subprocess.run([install.geth(), "--dev", "dumpgenesis"], capture_output=True, check=True)
        genesis = json.loads(dump.stdout)
        genesis |= {"alloc": genesis["alloc"] | self._accounts, "gasLimit": hex(30_000_000)}
        (path := self._folder / "genesis.json").write_text(json.dumps(genesis))
        subprocess.run([*self._geth, "init", path], capture_output=True, check=True)
        return self._run()

    @contextmanager
    def down(self):
        self.stop()
        yield
        self._run()

    def pass_over_first_offers(self):
        self.stop()
        # Its miner wants more than its oracle may suggest.
        self._run(
            "--dev.period", "1", "--miner.gasprice", str(2 * GWEI), "--gpo.maxprice", str(3 * GWEI // 2)
        )

    def next_block(self):
        """It has a timer of its own by now."""

    def _run(self, *options):
        serve = [
            part
            for way in ("--http", "--ws")
            for part in (way, f"{way}.addr", "127.0.0.1", f"{way}.port", str(self._port), f"{way}.api", "eth")
        ]
        alone = "--nodiscover", "--maxpeers", "0", "--nat", "none", "--ipcdisable"
        quiet = "--metrics=false", "--rpc.telemetry=false", "--cache", "64"
        return self._launch([*self._geth, "--dev", *serve, *alone, *quiet, *options], self._folder)


class Hardhat(Node):
    def start(self):
        self._born = datetime.now(UTC).isoformat(timespec="seconds")
        self._chain = self._run()
        return self._chain

    @contextmanager
    def down(self):
        """It keeps nothing on disk, so it comes back empty and is fed its blocks, as in a resync."""
        chain = self._chain
        numbers = range(1, chain.head().number + 1)
        blocks = chain.batch([("eth_getBlockByNumber", [hex(number), True]) for number in numbers])
        self.stop()
        yield
        self._run()
        chain.rpc("evm_setAutomine", False)
        for block in blocks:
            for tx in block["transactions"]:
                chain.rpc("eth_sendRawTransaction", _raw(tx))
            chain.rpc("evm_mine", int(block["timestamp"], 16))
        assert chain.head().hash == blocks[-1]["hash"]
        chain.rpc("evm_setAutomine", True)

    def pass_over_first_offers(self):
        self._chain.rpc("evm_setAutomine", False)

    def next_block(self):
        if self._chain.rpc("eth_pendingTransactions"):
            self._chain.rpc("hardhat_setNextBlockBaseFeePerGas", hex(10 * GWEI))
            self._chain.rpc("evm_mine")
        time.sleep(0.2)

    def _run(self):
        # Not through its command line, which is where its telemetry and its fetching of news are.
        script = f"require('hardhat').run('node', {{hostname: '127.0.0.1', port: {self._port}}})"
        private = dict.fromkeys(("XDG_CONFIG_HOME", "XDG_DATA_HOME"), str(self._folder))
        chain = self._launch(["node", "-e", script], install.hardhat(), GENESIS_DATE=self._born, **private)
        for address, account in self._accounts.items():
            for name in ("balance", "code", "nonce"):
                chain.rpc(f"hardhat_set{name.title()}", address, account[name])
            for slot, value in account["storage"].items():
                chain.rpc("hardhat_setStorageAt", address, hex(int(slot, 16)), value)
        return chain


def _raw(tx):
    def numbers(*names):
        return [int(tx[name], 16) for name in names]

    head = numbers("chainId", "nonce", "maxPriorityFeePerGas", "maxFeePerGas", "gas")
    to, data = (bytes.fromhex((tx[name] or "0x")[2:]) for name in ("to", "input"))
    return "0x02" + rlp.encode([*head, to, *numbers("value"), data, [], *numbers("v", "r", "s")]).hex()
