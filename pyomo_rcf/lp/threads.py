"""Threads of our own, on which all HiGHS runs happen.

HiGHS keeps one task scheduler a thread and refuses a run that asks for another size, so a run on
the caller's thread could break the caller's next one. Waiting here also lets Ctrl-C through.
"""

from __future__ import annotations

import atexit
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Generic, TypeVar

from pyomo_rcf.lp.budget import Budget

T = TypeVar("T")

# On Windows only a wait with a timeout can be interrupted.
POLL_SECONDS = 0.1
# HiGHS cannot be stopped inside a MILP's LP, which can take minutes. After this long its thread is
# left to end by itself. It holds only arrays of its own.
_GRACE_SECONDS = 0.7

_thread = threading.local()


def cpu_count() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_own_thread(task: Callable[[], T], budget: Budget) -> T:
    if getattr(_thread, "is_ours", False):
        return task()
    return in_parallel([task], budget)[0]


class Job(Generic[T]):
    """A task on a new thread."""

    def __init__(self, task: Callable[[], T]) -> None:
        self.future: Future[T] = Future()
        self._thread = threading.Thread(
            target=_run, args=(task, self.future), name="pyomo-rcf", daemon=True
        )
        self._thread.start()

    def end(self, grace: float = 0.0) -> None:
        """If the task goes on for longer, it is left to end by itself."""
        if not wait([self.future], grace).not_done:
            self._thread.join()
        else:
            atexit.register(_exit_beside, self._thread)


def in_parallel(tasks: Sequence[Callable[[], T]], budget: Budget) -> list[T]:
    """Run each task on a new thread."""
    jobs: list[Job[T]] = []
    try:
        jobs += map(Job, tasks)
        while wait([job.future for job in jobs], POLL_SECONDS).not_done:
            pass
    except BaseException:
        budget.cancel()
        wait([job.future for job in jobs], _GRACE_SECONDS)
        raise
    finally:
        for job in jobs:
            job.end()
    return [job.future.result() for job in jobs]


def _exit_beside(thread: threading.Thread) -> None:
    """Python crashes if a solve returns while it shuts down. So wait, unless Ctrl-C ends it all."""
    if thread.is_alive() and isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        atexit.unregister(_exit_beside)
        atexit._run_exitfuncs()
        sys.stdout.flush()
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
    thread.join()


def _run(task: Callable[[], T], future: Future[T]) -> None:
    _thread.is_ours = True
    try:
        future.set_result(task())
    except BaseException as error:
        future.set_exception(error)
