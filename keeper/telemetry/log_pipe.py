"""Standard error may be a pipe that nobody reads, or a terminal on hold. The daemon must not wait for it."""

import logging
import os
import queue
import threading
import time
from contextlib import suppress

_MOST_WAITING = 1000  # lines
_LAST_WORDS = 1.0  # seconds, at the exit


class LogPipe(logging.Handler):
    """A thread does the writing. Lines that it has no room for are dropped, and counted."""

    dropped = 0  # by this process

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor, self._unreported = descriptor, 0
        self._lines = queue.Queue[str](_MOST_WAITING)
        threading.Thread(target=self._keep_writing, name="logs", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if self._unreported:
                gap = {"msg": f"{self._unreported} log lines were dropped", "levelname": "WARNING"}
                self._lines.put_nowait(self.format(logging.makeLogRecord(gap)))
                self._unreported = 0
            self._lines.put_nowait(self.format(record))
        except (queue.Full, TypeError, ValueError):  # the last two: a library's message does not format
            self._unreported += 1
            LogPipe.dropped += 1

    def flush(self) -> None:
        deadline = time.monotonic() + _LAST_WORDS
        while self._lines.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.005)

    def _keep_writing(self) -> None:
        while True:
            rest = f"{self._lines.get()}\n".encode(errors="backslashreplace")
            with suppress(OSError):  # the reader has gone
                while rest:
                    # Not through sys.stderr, whose lock a stuck thread would hold when Python exits.
                    rest = rest[os.write(self._descriptor, rest) :]
            LogPipe.dropped += bool(rest)
            self._lines.task_done()
