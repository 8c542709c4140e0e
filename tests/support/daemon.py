"""Run the `keeper` command, and the real daemon, as a user would."""

import itertools
import json
import os
import subprocess
from contextlib import ExitStack
from tempfile import NamedTemporaryFile

from keeper.devnet.process import DaemonProcess
from keeper.devnet.world import base_config, write_config
from tests.support.warm_start import WarmProcess


class WarmDaemon(DaemonProcess):
    def _start(self, args, env):
        self._output.write_bytes(b"")
        return WarmProcess(args, env, os.getcwd(), self._output, self._output)


class Keeper:
    """One folder with a config and a store. Daemons that a test leaves running are killed."""

    def __init__(self, folder):
        self.folder, self.path = folder, folder / "keeper.toml"
        self.env = {}
        self._numbers, self._daemons, self._stack = itertools.count(), [], ExitStack()

    def configure(self, on, /, **tables):
        """Write a config for a chain. A dict is merged into its table, and None removes a setting."""
        config = base_config(on)
        config["chain"]["quiet_interval"] = 0  # tests mine empty blocks and wait for them
        for name, table in tables.items():
            if isinstance(table, dict):
                table = {k: v for k, v in (config.get(name, {}) | table).items() if v is not None}
            config[name] = table
        write_config(self.path, config)
        return self

    def command(self, *args, expect=0, config=True, timeout=180):
        args = [*args, *(["-c", self.path] if config else [])]
        with NamedTemporaryFile("r") as stdout, NamedTemporaryFile("r") as stderr:
            process = WarmProcess(args, os.environ | self.env, self.folder, stdout.name, stderr.name)
            try:
                done = subprocess.CompletedProcess(args, process.wait(timeout), stdout.read(), stderr.read())
            finally:
                process.kill()
        assert done.returncode == expect, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def json(self, *args, **options):
        return json.loads(self.command(*args, "--json", **options).stdout)

    def setup(self):
        self.command("setup", "--yes")
        return self

    def start(self, live=True, ready=True):
        output = self.folder / f"daemon-{next(self._numbers)}.log"
        daemon = WarmDaemon(self.path, output, *(["--live"] if live else []), env=self.env)
        self._daemons.append(self._stack.enter_context(daemon))
        return daemon.wait_ready() if ready else daemon

    def close(self):
        self._stack.close()
        for daemon in self._daemons:
            print(daemon.output[-8000:])  # pytest shows it when the test has failed
            assert "Traceback" not in daemon.output, "the daemon hit a bug"
