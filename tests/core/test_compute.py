import importlib
import os
import re
import subprocess
import sys

import numpy as np
import pytest

from cwas.core import compute

KERNELS = """
from cwas.core.compute import kernel, subroutine

@kernel
def total(values):
    return values.sum()

@subroutine
def added(values):
    return values[0] + values[1] + values[2]

@kernel
def twice(values):
    return 2 * added(values)
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the kernels as a new process would find them."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "some_kernels.py").write_text(KERNELS)
    yield lambda: importlib.reload(importlib.import_module("some_kernels"))
    del sys.modules["some_kernels"]


@pytest.mark.parametrize("extension", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_damaged_cache_file_is_replaced(load, tmp_path, extension, share):
    load().total(np.ones(3))
    (path,) = tmp_path.glob(f"__pycache__/*.{extension}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    for hits in (0, 1):
        total = load().total
        assert total(np.ones(3)) == 3 and sum(total.stats.cache_hits.values()) == hits


def test_a_cache_that_cannot_be_written_is_done_without(load, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    assert load().total(np.ones(3)) == 3


HELPERS = """
from typing import NamedTuple
import numpy as np
from numba.extending import intrinsic
from cwas.core.compute import kernel, subroutine

STEP, UNUSED, TABLE, DEPTH = 1, 1, np.array([10]), 100

class Pair(NamedTuple):
    low: int
    high: int

@subroutine
def helper(extra=1000):
    return DEPTH + extra + 10_000

@kernel
def other():
    return 100_000

@intrinsic
def built(typing):
    from numba import types
    return types.int64(), lambda context, builder, signature, values: context.get_constant(types.int64, 1_000_000)
"""
USER = """
import some_helpers
from some_helpers import STEP, helper, other
from cwas.core.compute import kernel

@kernel
def plain():
    return STEP + some_helpers.TABLE[0] + helper() + other() + LATER

@kernel
def special():
    return some_helpers.built()

@kernel
def low(pair):
    return pair.low

LATER = 0
"""


@pytest.fixture
def upgrade(load, tmp_path, monkeypatch):
    """Changes a file that the kernels use, but not their own, and gives them as a new process would find them."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    load()
    (tmp_path / "some_users.py").write_text(USER)

    def changed(old="", new=""):
        (tmp_path / "some_helpers.py").write_text(HELPERS.replace(old, new))
        importlib.invalidate_caches()
        for name in ("some_helpers", "some_users"):
            monkeypatch.delitem(sys.modules, name, raising=False)
        return importlib.import_module("some_users")

    return changed


def test_a_kernel_is_compiled_again_when_anything_that_it_uses_has_changed_and_only_then(upgrade, tmp_path):
    assert upgrade().plain() == 111_111
    plain = upgrade("= 1, 1,", "= 1, 2,").plain
    assert plain() == 111_111 and plain.stats.cache_hits
    for old, new, total in [
        ("= 1, 1,", "= 2, 1,", 111_112),
        ("[10]", "[20]", 111_121),
        (", 100\n", ", 200\n", 111_211),
        ("=1000", "=2000", 112_111),
        ("+ 10_000", "+ 20_000", 121_111),
        ("return 100_000", "return 200_000", 211_111),
    ]:
        assert upgrade().plain() == 111_111 and upgrade(old, new).plain() == total
    assert len([*tmp_path.glob("__pycache__/some_users.plain*")]) == 2  # the last index and its code
    assert (upgrade().special(), upgrade("1_000_000", "2_000_000").special()) == (1_000_000, 2_000_000)
    for order, low in [("low: int\n    high: int", 1), ("high: int\n    low: int", 2)]:
        users = upgrade("low: int\n    high: int", order)
        assert users.low(users.some_helpers.Pair(1, 2)) == low


def test_other_options_of_the_compiler_are_another_kernel(load, monkeypatch):
    load().total(np.ones(3))
    monkeypatch.setitem(compute._OPTIONS, "fastmath", {"contract"})
    total = load().total
    assert total(np.ones(3)) == 3 and not total.stats.cache_hits


@pytest.mark.parametrize(("private", "hits"), [("runtime.rtsys", 1), ("caching.IndexDataCacheFile", 0)])
def test_kernels_run_with_a_numba_whose_private_parts_have_moved(load, monkeypatch, private, hits):
    load().total(np.ones(3))
    monkeypatch.delattr(f"numba.core.{private}")
    monkeypatch.delitem(sys.modules, "cwas.core.kernel_cache")
    total = load().total
    assert total(np.ones(3)) == 3 and sum(total.stats.cache_hits.values()) == hits


def test_a_kernel_holds_the_only_copy_of_those_that_it_calls(load):
    kernels = load()
    assert kernels.twice(np.ones(3)) == 6
    (code,) = kernels.twice.inspect_llvm().values()
    assert not re.search(r"call .*@_ZN12some_kernels5added", code)
    group = re.search(r"define .*@_ZN12some_kernels5added.* (#\d+)", code)
    assert not group or "alwaysinline" in re.search(f"attributes {group[1]} = .*", code)[0]


OVERLAPPING = """
import threading
import numpy
from threadpoolctl import threadpool_info
from cwas.core.compute import own_threads

def show():
    print(max((pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"), default=1))

def other():
    with own_threads():
        entered.set()
        leave.wait()

entered, leave, thread = threading.Event(), threading.Event(), threading.Thread(target=other)
show()
with own_threads():
    thread.start()
    entered.wait()
    show()
leave.set()
thread.join()
show()
"""


def test_calls_that_overlap_give_blas_its_threads_back():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    before, during, after = subprocess.check_output([sys.executable, "-c", OVERLAPPING], env=environment).split()
    if before == b"1":
        pytest.skip("this BLAS has only one thread")
    assert (during, after) == (b"1", before)


def test_in_order_works_only_a_little_ahead_and_stops_when_closed(monkeypatch):
    monkeypatch.setattr(compute, "threads", lambda: 3)
    begun = []
    results = compute.in_order(lambda item: begun.append(item) or 2 * item, range(100))
    assert [next(results) for _ in range(5)] == [0, 2, 4, 6, 8]
    results.close()
    assert max(begun) < 5 + 3
    assert list(compute.in_order(lambda item: -item, range(7), 2)) == [0, -1, -2, -3, -4, -5, -6]


def test_a_warm_separation_loads_neither_the_compiler_nor_the_slow_parts_of_scipy():
    script = (
        "import sys, cwas, numpy as np\n"
        "t = np.arange(22050) / 22050\n"
        "cwas.separate(sum(np.sin(2 * np.pi * h * hz * t) / h for hz in (262, 370) for h in range(1, 9)), 22050)\n"
        "print(*{'scipy.optimize', 'scipy.signal', 'scipy.linalg', 'numba.np.arraymath'} & set(sys.modules))"
    )
    runs = [subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True) for _ in "12"]
    assert runs[1].stdout.split() == []
