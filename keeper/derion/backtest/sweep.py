"""Many replays of one path, side by side on the machine's cores."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, BrokenExecutor, ProcessPoolExecutor, wait
from threading import Thread
from typing import Any, NamedTuple

from keeper.derion.backtest.prices import PricePath
from keeper.derion.backtest.replay import Outcome, replay
from keeper.derion.backtest.scenario import Scenario
from keeper.errors import KeeperError

# A forked worker shares the parent's prices and imports. Elsewhere forking is unsafe, and each gets a copy.
_PROCESSES = multiprocessing.get_context("fork") if sys.platform == "linux" else multiprocessing.get_context()
_WORTH_A_PROCESS = 5000  # rows


class Run(NamedTuple):
    scenario: Scenario
    rows: range
    samples: int  # to keep for the plots

    def over(self, path: PricePath, advance: Callable[[int], None]) -> Outcome:
        return replay(self.scenario, path, advance, rows=self.rows, samples=self.samples)


def sweep(
    runs: Sequence[Run], path: PricePath, jobs: int | None, advance: Callable[[int], None]
) -> list[Outcome]:
    """In the order of `runs`, and the same whatever `jobs` is. By default there is one job for each core."""
    if jobs is None:
        jobs = min(_cores(), sum(len(run.rows) for run in runs) // _WORTH_A_PROCESS)
    if min(jobs, len(runs)) < 2:
        return [run.over(path, advance) for run in runs]
    shared = _Shared(path, _PROCESSES.Value("q"), _PROCESSES.RawValue("b"))
    with ProcessPoolExecutor(min(jobs, len(runs)), _PROCESSES, _start_worker, (shared,)) as workers:
        try:
            futures = [workers.submit(_work, run) for run in runs]
            pending, told = set(futures), 0
            while pending:
                finished, pending = wait(pending, 0.1, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                # Without the lock, which a worker that was killed may hold.
                advance((done := shared.rows_done.get_obj().value) - told)
                told = done
            return [future.result() for future in futures]
        except BrokenExecutor:
            raise KeeperError("a replay's process was killed, perhaps for memory; try fewer --jobs") from None
        finally:
            shared.called_off.value = True
            workers.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Shared(NamedTuple):
    path: PricePath
    rows_done: Any
    called_off: Any


_shared: _Shared  # set in each worker


def _start_worker(shared: _Shared) -> None:
    global _shared
    _shared = shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent calls the work off
    Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(run: Run) -> Outcome:
    def advance(rows: int) -> None:
        if _shared.called_off.value:
            raise InterruptedError
        with _shared.rows_done.get_lock():
            _shared.rows_done.value += rows

    return run.over(_shared.path, advance)
