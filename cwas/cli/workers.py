"""Run tasks in this process, or in several."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing, suppress
from functools import partial
from multiprocessing.connection import Connection

from cwas.cli.common import FAILED, notify
from cwas.cli.compiling import compiling_notice
from cwas.cli.process import prepare_process
from cwas.cli.stopping import signal_self
from cwas.cli.task import Outcome, Task, failure, run
from cwas.core.settings import Progress

GRACE_SECONDS = 5.0  # for a worker to clear its unfinished files away
POLL_SECONDS = 0.1  # between looks at the workers' progress

Outcomes = Generator[tuple[Task, Outcome], None, None]  # as they finish; closing it stops the work


class TotalProgress:
    """Turns the progress of single tasks into that of all. Each counts by the size of its file."""

    def __init__(self, tasks: Sequence[Task], progress: Progress) -> None:
        sizes = [os.path.getsize(task.file) + 1 if os.path.isfile(task.file) else 1 for task in tasks]
        whole = sum(sizes)
        self._shares = {task.file: size / whole for task, size in zip(tasks, sizes)}
        self._done = dict.fromkeys(self._shares, 0.0)
        self._total, self._progress = 0.0, progress

    def update(self, task: Task, done: float) -> None:
        self._total += self._shares[task.file] * (done - self._done[task.file])
        self._done[task.file] = done
        self._progress(min(self._total, 1.0))


def run_here(tasks: Sequence[Task], total: TotalProgress) -> Outcomes:
    """One after another."""
    with compiling_notice(notify, helped=True):
        for task in tasks:
            yield task, run(task, partial(total.update, task))


def run_in_processes(tasks: Sequence[Task], total: TotalProgress, jobs: int) -> Outcomes:
    """In `jobs` processes. Each is a pool of its own, since a process that dies fails every task of its pool."""
    waiting, told = deque(tasks), set()
    idle: list[_Worker] = []
    running: dict[Future[Outcome], tuple[Task, _Worker]] = {}
    with ExitStack() as workers:
        while waiting or running:
            while waiting and len(running) < jobs:
                worker = idle.pop() if idle else workers.enter_context(closing(_Worker()))
                with suppress(BrokenProcessPool):  # it died while idle, and the task goes to another
                    future = worker.pool.submit(_run, waiting[0])
                    running[future] = waiting.popleft(), worker
            done, _ = wait(running, POLL_SECONDS, FIRST_COMPLETED)
            for task, worker in running.values():
                for message in worker.messages():
                    if isinstance(message, float):
                        total.update(task, message)
                    elif message not in told:
                        told.add(message)
                        notify(message)
            for future in done:
                task, worker = running.pop(future)
                try:
                    outcome = future.result()
                    idle.append(worker)
                except BrokenProcessPool:
                    outcome = failure(task, "its worker process died; out of memory?")
                    worker.close()
                yield task, outcome


class _Worker:
    """A process, and a pipe on which it reports. It stops when the pipe closes, so also if the command is killed."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would inherit the locks of the bar's thread
        self._pipe, theirs = context.Pipe()
        self.pool = ProcessPoolExecutor(1, context, _start, (theirs,))
        # Ctrl-C is for the parent to act on. A child that is born ignoring it prints no traceback while it starts.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self.pool.submit(os.getpid)  # a pool starts its process at the first task
        finally:
            signal.signal(signal.SIGINT, handler)
        theirs.close()

    def messages(self) -> Iterator[float | str]:
        """The fractions done and the notices that have arrived."""
        with suppress(EOFError, OSError):  # it has died, as its task will show
            while self._pipe.poll():
                yield self._pipe.recv()

    def close(self) -> None:
        self._pipe.close()
        self.pool.shutdown(cancel_futures=True)


_parent: Connection  # in a worker, its end of the pipe


def _start(pipe: Connection) -> None:
    global _parent
    _parent = pipe
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_stop_with_parent, daemon=True).start()


def _run(task: Task) -> Outcome:
    try:
        with prepare_process(), compiling_notice(_report):
            return run(task, lambda done: _report(float(done)))
    except SystemExit:  # terminated, and its unfinished files are gone; the pool would have it wait for more tasks
        os._exit(FAILED)


def _report(message: float | str) -> None:
    with suppress(OSError):  # the parent has hung up, and this worker is about to stop
        _parent.send(message)


def _stop_with_parent() -> None:
    with suppress(EOFError, OSError):
        _parent.recv()
    signal_self(signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(FAILED)
