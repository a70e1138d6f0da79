"""Stop on Ctrl-C, SIGTERM or a closed terminal wherever that arrives, by an exception, so that files are cleaned up."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from cwas.io.atomic import TERMINATIONS

REPEAT_SECONDS = 0.02


@contextmanager
def stoppable() -> Iterator[None]:
    """Let a request to terminate raise SystemExit, and repeat a request to stop that was lost.

    Python drops an exception that is raised in a finaliser or in a callback from C, such as those of numba's compiler
    and of libsndfile. The command would run on, or fail for want of what the callback was to do.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    lost: list[BaseException] = []
    timers: list[threading.Timer] = []

    def repeat(unraisable: Any) -> None:
        if not isinstance(request := unraisable.exc_value, KeyboardInterrupt | _Terminated):
            return report(unraisable)
        lost.append(request)
        number = signal.SIGTERM if isinstance(request, _Terminated) else signal.SIGINT
        timers.append(threading.Timer(REPEAT_SECONDS, signal_self, [number]))  # at once it would be lost in this hook
        timers[-1].start()

    report, sys.unraisablehook = sys.unraisablehook, repeat
    heeded = [number for number in TERMINATIONS if signal.getsignal(number) != signal.SIG_IGN]  # as under nohup
    previous = {number: signal.signal(number, _terminate) for number in {signal.SIGTERM, *heeded}}
    try:
        yield
    except Exception:
        if not lost:
            raise
        raise lost[0] from None
    finally:
        for timer in timers:
            timer.cancel()
        sys.unraisablehook = report
        for number, handler in previous.items():
            if handler is not None:
                signal.signal(number, handler)


class _Terminated(SystemExit):
    """The process was asked to terminate."""


def _terminate(number: int, frame: Any) -> NoReturn:
    raise _Terminated(128 + number)


def signal_self(number: int) -> None:
    """To the main thread where the system can, since only that wakes it from a wait.

    On Windows, `os.kill` would end the process on the spot.
    """
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        signal.raise_signal(number)
