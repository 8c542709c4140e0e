import asyncio
import threading

import pytest

from keeper.store.worker import Worker


async def test_jobs_run_in_order_off_the_loop_and_a_failure_stops_only_its_own():
    worker, done = Worker(), []
    jobs = [lambda: done.append(1), lambda: 1 / 0, lambda: done.append(2), threading.current_thread]
    _, failure, _, thread = await asyncio.gather(*map(worker.submit, jobs), return_exceptions=True)
    worker.close(wait=True)
    assert done == [1, 2] and isinstance(failure, ZeroDivisionError)
    assert thread is not threading.current_thread() and not thread.is_alive()


async def test_a_job_that_was_given_up_before_its_turn_never_runs():
    worker, gate, done = Worker(), threading.Event(), []
    slow, abandoned = worker.submit(lambda: gate.wait(60)), worker.submit(lambda: done.append("abandoned"))
    slow.cancel()
    abandoned.cancel()
    gate.set()
    await worker.submit(lambda: done.append("next"))
    worker.close(wait=True)
    assert done == ["next"]


async def test_closing_finishes_the_job_under_way_and_cancels_the_rest():
    worker, begun, gate, done = Worker(), threading.Event(), threading.Event(), []
    under_way = worker.submit(lambda: begun.set() or gate.wait(60))
    waiting = worker.submit(lambda: done.append("waiting"))
    assert begun.wait(60)
    worker.close(wait=False)
    gate.set()
    await asyncio.wait([under_way, waiting])
    assert under_way.result() and waiting.cancelled() and not done
    with pytest.raises(RuntimeError, match="closed"):
        worker.submit(print)
