"""The daemon under a wall clock that a test can set. As a module it runs `keeper` with that clock."""

import datetime
import os
import subprocess
import sys
import time
from pathlib import Path

_VARIABLE = "TEST_CLOCK_OFFSET_PATH"


def start_with_clock(config, output, offset_file):
    from keeper.devnet.process import DaemonProcess

    class Daemon(DaemonProcess):
        def _start(self, args, env):
            with output.open("wb") as sink:
                command = [sys.executable, "-P", __file__, *args]
                return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink, env=env)

    set_clock(offset_file, 0)
    return Daemon(config, output, "--live", env={_VARIABLE: str(offset_file), "PYTHONPATH": os.getcwd()})


def set_clock(offset_file, seconds):
    """To so many seconds after the true time."""
    (draft := offset_file.with_suffix(".new")).write_text(str(seconds))
    draft.replace(offset_file)


def _run_keeper():
    true_time, offset_file = time.time, Path(os.environ[_VARIABLE])

    class Datetime(datetime.datetime):
        @classmethod
        def now(cls, tz=None):
            return cls.fromtimestamp(time.time(), tz)

    time.time = lambda: true_time() + float(offset_file.read_text())
    time.time_ns = lambda: int(time.time() * 1e9)
    datetime.datetime = Datetime  # before anything imports the name
    from keeper.cli import main

    main()


if __name__ == "__main__":
    _run_keeper()
