"""numba's cache of compiled kernels, made unable to fail a run or to give stale code.

It builds on numba's private classes. Where those have changed, `compute.kernel` does without a cache.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

from cwas.core.kernel_key import digest


class KernelCache(FunctionCache):
    """A damaged entry is compiled again and replaced, and one that cannot be stored is done without.

    `makers` are the functions that say how `function` is compiled.
    """

    def __init__(self, function: Callable[..., Any], *makers: Callable[..., Any]) -> None:
        super().__init__(function)
        self._sources = function, *makers
        del self._cache_file  # for the one below, which must wait until the kernel's module has defined all its names

    @cached_property
    def _name_on_disk(self) -> str:
        return f"{self._impl.filename_base}.{digest(*self._sources)}"

    @cached_property
    def _cache_file(self) -> Any:
        """The digest is in the files' names: numba writes an index before its code, and a kill may come between."""
        return IndexDataCacheFile(self.cache_path, self._name_on_disk, None)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), _fields(sig)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._load(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(sig, data)
            self._remove_stale()

    def _load(self, sig: Any, target_context: Any) -> Any:
        """numba's own method first loads all of its compiler, which takes longer than separating a chord."""
        try:
            from numba.core.runtime import rtsys

            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except (ImportError, AttributeError, TypeError):
            return super().load_overload(sig, target_context)

    def _remove_stale(self) -> None:
        """The names are module.kernel-line.python.digest, and a number or an extension."""
        kernel, _, place = self._impl.filename_base.rpartition("-")
        for path in Path(self.cache_path).glob(f"{kernel}-*.{place.partition('.')[2]}.*nb[ic]"):
            if not path.name.startswith(self._name_on_disk):
                path.unlink(missing_ok=True)


def _fields(kinds: Any) -> tuple[Any, ...]:
    """Those of the named tuples among a kernel's arguments, which numba knows by their class alone."""
    return tuple((tuple(getattr(kind, "fields", ())), _fields(getattr(kind, "types", ()))) for kind in kinds)
