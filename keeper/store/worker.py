"""The one thread of the store. It has no locks, unlike a thread pool, and so hands work over sooner."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="store", daemon=True)
        self._is_closed = False
        self._thread.start()

    def submit(self, job: Callable[[], T]) -> asyncio.Future[T]:
        """Jobs run in order. One whose future is cancelled before its turn never runs."""
        if self._is_closed:
            raise RuntimeError("the store is closed")
        result: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._jobs.put((job, result))
        return result

    def close(self, wait: bool) -> None:
        """Cancels the jobs that have not begun."""
        self._is_closed = True
        self._jobs.put(None)
        if wait:
            self._thread.join()

    def _serve(self) -> None:
        while waiting := self._jobs.get():
            self._do(*waiting)
            del waiting  # a checkpoint's job holds many megabytes

    def _do(self, job: Callable[[], T], result: asyncio.Future[T]) -> None:
        settle: Callable[[Any], object]
        outcome: Any
        try:
            skips = self._is_closed or result.cancelled()
            settle, outcome = (result.cancel, None) if skips else (result.set_result, job())
        except BaseException as error:
            settle, outcome = result.set_exception, error
        with suppress(RuntimeError):  # the loop has closed
            result.get_loop().call_soon_threadsafe(lambda: result.done() or settle(outcome))
