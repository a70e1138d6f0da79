"""A digest of all that goes into a compiled kernel.

numba builds the values of constants and the code of helpers into a kernel, but looks only at the kernel's own file to
see whether its cache is stale. The digest follows the names that the code uses, wherever they lead, and no others.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted

LIBRARIES = (llvmlite, numba, np)  # their versions stand for their code
KNOWN_BY_NAME = sys.stdlib_module_names | {library.__name__ for library in LIBRARIES}


def digest(*functions: Any) -> str:
    """Changes with these functions, with whatever they use, and with the compiler."""
    facts = [library.__version__ for library in LIBRARIES] + [*_facts(functions, (), set())]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _facts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[object]:
    """`names` are those in the code that uses `value`, and so all that it can take from a module."""
    value = value.py_func if is_jitted(value) else value
    if isinstance(value, np.ndarray | np.generic):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, tuple | list | dict):
        yield len(value), getattr(value, "_fields", ())
        for item in value.items() if isinstance(value, dict) else value:
            yield from _facts(item, names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _facts(value.co_consts, names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if _package(value.__name__) not in KNOWN_BY_NAME and (value, names) not in seen:
            seen.add((value, names))
            yield from _facts(_used(vars(value), names), names, seen)
    elif _package(getattr(value, "__module__", None) or type(value).__module__) in KNOWN_BY_NAME:
        yield getattr(value, "__name__", None) or repr(value)
    elif isinstance(value, FunctionType):
        yield value.__qualname__
        if value not in seen:
            seen.add(value)
            names, cells = _names(value.__code__), [cell.cell_contents for cell in value.__closure__ or ()]
            yield from _facts([value.__code__, value.__defaults__, cells, _used(value.__globals__, names)], names, seen)
    else:  # a class or an intrinsic, whose meaning may be spread over its module
        yield inspect.getsource(sys.modules[value.__module__])


def _package(module: str) -> str:
    return module.partition(".")[0]


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant))
    return (*code.co_names, *inner)


def _used(namespace: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}
