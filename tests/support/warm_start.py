"""`keeper` as a process of its own, forked from one that has done the imports.

Importing is most of what a short command costs, and the tests start hundreds. The demo, the benchmarks and
the compatibility tests' health check still start it cold.
"""

import multiprocessing
import os
import subprocess
import sys
from types import ModuleType

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        *("keeper.cli.app", "keeper.daemon", "keeper.runtime.oneoff", "keeper.operations.checkup"),
        *("keeper.derion.market", "keeper.denaria.market", "alembic.command", "sqlalchemy.dialects.sqlite"),
        __name__,
    ]
)


def _run(args, env, folder, stdout, stderr):
    os.environ.clear()
    os.environ.update(env)
    os.chdir(folder)
    for number, path in ((1, stdout), (2, stderr)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    sys.argv = ["keeper", *args]
    from keeper.cli import main

    main()


class WarmProcess:
    """As much of `subprocess.Popen` as the tests use. Its output goes to files."""

    def __init__(self, args, env, folder, stdout, stderr):
        self.args = [*map(str, args)]
        self._process = _FORKS.Process(target=_run, args=(self.args, dict(env), folder, stdout, stderr))
        # Or each child would first import pytest, as the parent's main module.
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            self._process.start()
        finally:
            sys.modules["__main__"] = main
        self.pid, self.terminate, self.kill = self._process.pid, self._process.terminate, self._process.kill

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)
