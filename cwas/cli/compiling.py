"""Compile the kernels of a separation's later stages, in a process of its own, while a first run is at the earlier.

numba compiles on one core. This process leaves the kernels in its cache, where the run finds them when it gets there.
"""

import gc
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from cwas.cli.process import defer_unused_imports
from cwas.core.compute import NO_CACHE, threads

COMPILING = "compiling the numerical kernels; later runs start faster"


@contextmanager
def compiling_notice(report: Callable[[str], None], *, helped: bool = False) -> Iterator[None]:
    """Say so, once, if numba starts to compile, and with `helped` start the second process.

    Kernels that come from the cache raise no event.
    """
    defer_unused_imports()
    from numba.core import event

    @cache
    def call_helper() -> None:
        if helped and threads() > 1:
            with suppress(OSError):
                helpers.enter_context(_helper())

    class Listener(event.Listener):
        told = False

        def on_start(self, event: Any) -> None:
            if not self.told:
                self.told = True
                report(COMPILING)
                call_helper()

        def on_end(self, event: Any) -> None:
            pass

    with ExitStack() as helpers, event.install_listener("numba:compile", Listener()):
        if helped and _nothing_cached():  # it then need not wait for this process to come to its first kernel
            call_helper()
        yield


def _nothing_cached() -> bool:
    from cwas.notes import viterbi  # beside the note finder's kernels, and quick to import

    try:
        from cwas.core.kernel_cache import KernelCache

        return not any(Path(KernelCache(viterbi.best_states).cache_path).glob("*.nbi"))
    except (OSError, *NO_CACHE):  # there is no cache to fill
        return False


@contextmanager
def _helper() -> Iterator[None]:
    nowhere = subprocess.DEVNULL
    home = Path(__file__).parents[2]  # and not the user's folder, whose files could be taken for modules
    with subprocess.Popen(
        [sys.executable, "-m", __name__], cwd=home, stdin=nowhere, stdout=nowhere, stderr=nowhere
    ) as process:
        try:
            yield
        finally:
            process.kill()


def _use_later_stages() -> None:
    import numpy as np

    from cwas.core.note_event import NoteEvent
    from cwas.core.recording import from_array
    from cwas.methods.coherent import separate
    from cwas.notes.frame_analysis import analyze_frames
    from cwas.parts.features import describe_notes, describe_pairs

    rate, notes = 8000, [NoteEvent.steady(0.1, 0.4, 220), NoteEvent.steady(0.1, 0.4, 330, 1)]
    silence = np.zeros((1, rate // 2), np.float32)
    frames = analyze_frames(from_array(silence, rate))
    # The last stage first, so that the two processes meet wherever they happen to and do little twice.
    separate(silence, rate, notes)
    describe_pairs(describe_notes(notes, frames), np.arange(2), np.arange(2))


if __name__ == "__main__":
    gc.disable()  # it is over before garbage matters
    defer_unused_imports()
    _use_later_stages()
