"""Compiled kernels, the threads that run them, and the fitted weights that ship with the package."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from importlib import resources
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 8  # the work is bound by memory beyond this
LARGE_ARRAY = 30 << 20  # bytes
# Neither the install nor the home folder is writable, or numba's private classes have changed.
NO_CACHE = (RuntimeError, ImportError, AttributeError, TypeError)

_OPTIONS: dict[str, Any] = {
    "no_cfunc_wrapper": True,
    "no_rewrites": True,  # they serve array expressions, and take time to compile
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},  # all but assuming that nothing is NaN or infinite
}
_worker = threading.local()
_limiting = threading.Lock()  # held by the call that has limited BLAS


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` with numba, cached on disk wherever a cache can be written.

    Keep to loops over scalars. Each NumPy function that a kernel uses, and above all an assignment of one array to
    another, adds up to seconds to the first run.
    """
    import numba

    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(*NO_CACHE):
        from cwas.core.kernel_cache import KernelCache

        compiled._cache = KernelCache(function, kernel, subroutine)  # what cache=True does, with numba's own class
    return compiled


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call `function`. It compiles faster than a kernel, having no entry from Python."""
    from numba.extending import register_jitable

    # Without inlining it is optimised twice, alone and within the caller. A fresh process runs the first copy and one
    # that loads the cache the second, and their sums can differ in the last bits.
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def threads() -> int:
    """How many threads this process may keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MAX_THREADS)


def parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map `function` over `items` on threads, in order. It pays only for work that releases the GIL.

    Once the cores are full, nested work stays on its thread: more at once would only take more memory.
    """
    jobs = list(items)
    count = min(len(jobs), _free_threads())
    if count < 2:
        return [function(job) for job in jobs]
    results: list[Any] = [None] * len(jobs)
    waiting = deque(enumerate(jobs))

    def work() -> None:
        try:
            while True:
                try:
                    index, job = waiting.popleft()
                except IndexError:
                    return
                results[index] = function(job)
        finally:
            waiting.clear()  # after a failure, the others stop too

    # Most jobs take a millisecond or less, so they get no future of their own, and the caller works too.
    with _pool(count) as pool:
        others = [pool.submit(work) for _ in range(count - 1)]
        try:
            _worker.cores_full = count >= threads()
            work()
        finally:
            _worker.cores_full = False
        for other in others:
            other.result()
    return results


def portions(count: int) -> list[slice]:
    """So many like items, divided among the threads that are free."""
    size = -(-count // _free_threads()) or 1
    return [slice(first, first + size) for first in range(0, count, size)]


def in_order(
    function: Callable[[Item], Result], items: Sequence[Item], at_once: int = MAX_THREADS
) -> Generator[Result, None, None]:
    """As `parallel`, for results too large to hold: the next few are worked on while the caller uses one."""
    at_once = min(at_once, _free_threads(), len(items))
    if at_once < 2:
        yield from map(function, items)
        return
    with _pool(at_once) as pool:
        waiting = deque(pool.submit(function, item) for item in items[:at_once])
        try:
            for item in items[at_once:]:
                waiting.append(pool.submit(function, item))
                yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _free_threads() -> int:
    return 1 if getattr(_worker, "cores_full", False) else threads()


def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, initializer=setattr, initargs=(_worker, "cores_full", size >= threads()))


@contextmanager
def own_threads() -> Iterator[None]:
    """Keep BLAS to one thread meanwhile. Our products are small, and its idle threads spin against ours.

    The setting is the whole process's, and only the thread that changed it can restore it. So a call that overlaps
    another leaves it alone: it would take the limit for the user's own setting, and put that back for good.
    """
    _keep_freed_memory()
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _limiting.release()


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Until glibc has seen a large array freed, it hands each middling one back to the system, and fetches it again."""
    import numpy as np

    np.empty(LARGE_ARRAY, np.uint8)


def release_freed_memory() -> None:
    """Hand back what a stage has freed. glibc keeps it in scattered pieces, which the next stage can seldom use."""
    import ctypes

    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


@cache
def prefetch_weights(package: str, name: str) -> None:
    """Start `load_weights` on another thread. If that fails, so will the call that needs them, with the cause."""
    pool = ThreadPoolExecutor(1)
    pool.submit(load_weights, package, name)
    pool.shutdown(wait=False)


@cache
def load_weights(package: str, name: str) -> dict[str, Any]:
    """The arrays of an .npz file inside `package`, as float32."""
    import numpy as np

    with resources.files(package).joinpath(name).open("rb") as file, np.load(file) as stored:
        return {key: values.astype(np.float32) for key, values in stored.items()}
