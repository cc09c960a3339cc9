"""Telling whether a user's function or class still computes what it did.

JAX files a trace under a function's identity. That misses a global that has changed, and takes
each new lambda for new code. A fingerprint is a hash of the code and of all that it can read.
"""

import contextlib
import dis
import functools
import hashlib
import marshal
import pickle
import sys
import types
from typing import Any

import jax

_JITTED = type(jax.jit(int))


def is_ours(value: object) -> bool:
    return str(getattr(value, "__module__", "")).partition(".")[0] == "jaxcop"


@functools.cache
def _is_library(module: str) -> bool:
    """Whether a module is installed, and so is taken never to change."""
    file = str(getattr(sys.modules.get(module), "__file__", ""))
    installed = "site-packages" in file or "dist-packages" in file
    package = module.partition(".")[0]
    return package in {"jaxcop", *sys.stdlib_module_names} or (installed and package != "__main__")


def is_permanent(value: object) -> bool:
    """Whether this is a library's class, or a function that can be imported from one."""
    module = str(getattr(value, "__module__", None))
    if isinstance(value, type) or (isinstance(value, types.FunctionType) and is_ours(value)):
        return _is_library(module)
    named = getattr(sys.modules.get(module), str(getattr(value, "__name__", "")), None)
    return named is value and _is_library(module)


@functools.lru_cache(1024)
def _names(code: types.CodeType) -> tuple[bytes, list[str], list[str]]:
    """A hash of code, the globals and modules that it names, and all its names."""
    steps = dis.get_instructions(code)
    free = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "IMPORT_NAME")]
    every = list(code.co_names)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            free, every = free + _names(inner)[1], every + _names(inner)[2]
    return hashlib.sha256(marshal.dumps(code, 2)).digest(), free, every


def _read_by(f: types.FunctionType) -> list[object]:
    """A function's code and the values that it reads, those in a user's other modules included."""
    code, free, every = _names(f.__code__)
    values: list[object] = [code, f.__defaults__, f.__kwdefaults__, vars(f)]
    for cell in f.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is not yet assigned
            values.append(cell.cell_contents)
    if _is_library(str(f.__globals__.get("__name__"))):
        return values
    values += [f.__globals__.get(name, sys.modules.get(name)) for name in free]
    opened = set()
    for value in values:  # which grows
        mutable = isinstance(value, types.ModuleType) and not _is_library(value.__name__)
        if mutable and value not in opened:
            opened.add(value)
            values += [vars(value).get(name) for name in every]
    return values


def _defined_by(cls: type) -> list[object]:
    """A class's own methods and constants, without Python's bookkeeping."""
    own = [(k, v) for k, v in vars(cls).items() if not k.startswith("__") or callable(v)]
    return [id(cls), cls.__bases__, own]


class _Reader(pickle.Pickler):
    """Pickling walks through containers, arrays and cycles. Here it walks through code too."""

    def reducer_override(self, value: Any) -> Any:
        if value is list:
            return NotImplemented
        parts: list[object]
        if isinstance(value, types.ModuleType) or (callable(value) and is_permanent(value)):
            parts = [id(value)]
        elif isinstance(value, types.FunctionType):
            parts = _read_by(value)
        elif isinstance(value, type):
            parts = _defined_by(value)
        else:
            with contextlib.suppress(Exception):  # a tracer, a lock, a descriptor
                if not isinstance(value, _JITTED):
                    state = value.__reduce_ex__(5)
                    if not isinstance(state, str):
                        return state
            parts = [id(value), *(getattr(value, k, None) for k in ("__wrapped__", "fget", "func"))]
        return list, (), None, iter(parts)


def fingerprint(code: object) -> bytes:
    """Equal for two functions, or for one at two times, only if they compute the same."""
    digest = hashlib.sha256()
    try:
        _Reader(types.SimpleNamespace(write=digest.update), 5).dump(code)
    except Exception:  # such as an object too deep to walk, which is then known by identity alone
        return b"%d" % id(code)
    return digest.digest()
