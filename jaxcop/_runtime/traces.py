"""Traces kept on disk. JAX's persistent cache saves compiling, and tracing is most of the rest.

A trace is filed under all that it can depend on. One that involves a user's code is never kept,
since that code may have changed by the next time.
"""

import contextlib
import hashlib
import inspect
import io
import os
import pickle
import threading
import types
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import scipy

from .trees import PyTree

_KNOWN = ("jaxcop", "jax", "jaxlib", "numpy", "builtins", "copyreg", "functools")
_SETTINGS = "enable_x64", "default_matmul_precision", "default_prng_impl", "threefry_partitionable"

folder: Path | None = None  # set by `enable_cache`
_ready: dict[Path, Callable[..., PyTree]] = {}


def settings() -> tuple[object, ...]:
    """Those of JAX's options that change a trace."""
    return tuple(getattr(jax.config, f"jax_{name}", None) for name in _SETTINGS)


def _hash_of_release() -> bytes | None:
    """Of the libraries' versions and jaxcop's source; None if that cannot be read."""
    versions = repr([m.__version__ for m in (jax, jaxlib, np, scipy)]).encode()
    with contextlib.suppress(OSError):
        if sources := [p.read_bytes() for p in sorted(Path(__file__).parents[1].rglob("*.py"))]:
            return hashlib.sha256(versions + b"".join(sources)).digest()
    return None


_RELEASE = _hash_of_release()  # now, since the files may be upgraded while this code runs


class _KnownCode(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        code = isinstance(value, type | types.FunctionType | types.BuiltinFunctionType)
        if code and str(value.__module__).partition(".")[0] not in _KNOWN:
            raise pickle.PicklingError(f"{value} may change")
        return NotImplemented


class _NoDerivative(pickle.Pickler):
    """An export holds a closure that would trace its derivative. Plain calls need none."""

    def reducer_override(self, value: object) -> Any:
        local = isinstance(value, types.FunctionType) and "<locals>" in value.__qualname__
        return (type(None), ()) if local else NotImplemented


def _path_for(f: types.FunctionType, *causes: object) -> Path | None:
    with contextlib.suppress(Exception):  # anything that does not pickle
        if folder and _RELEASE and not f.__closure__ and f.__module__.startswith("jaxcop."):
            pickler = _KnownCode(text := io.BytesIO())
            pickler.fast = True  # so that equal values give equal bytes
            pickler.dump((f.__module__, f.__code__.co_firstlineno, f.__code__.co_code, causes))
            return folder / hashlib.sha256(_RELEASE + text.getvalue()).hexdigest()
    return None


def _load(path: Path) -> Any:
    with contextlib.suppress(Exception):  # it is missing or damaged
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return pickle.loads(stored[32:])
    return None


def _save(path: Path, make: Callable[[], Any]) -> Any:
    with contextlib.suppress(Exception):  # the call is then made as usual, and says what is wrong
        _NoDerivative(text := io.BytesIO()).dump(make())
        path.parent.mkdir(mode=0o700, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        draft.write_bytes(hashlib.sha256(text.getvalue()).digest() + text.getvalue())
        draft.replace(path)
    return _load(path)


def kept(
    jitted: Callable[..., PyTree],
    static: Sequence[str],
    effort: Callable[..., Any],
    call: PyTree,
    policy: object,
) -> Callable[..., PyTree] | None:
    """`jitted`, on a CPU and for (arguments, keywords) like those of `call`, from a trace on disk.

    It is None if no trace can be kept. `effort` gives the compiler's options for a jaxpr, which
    may depend on a `policy`.
    """
    signature = inspect.signature(f := inspect.unwrap(jitted))

    def flatten(*arguments: PyTree, **named: PyTree) -> PyTree:
        given = signature.bind(*arguments, **named).arguments
        return jax.tree.flatten({name: given[name] for name in given if name not in static})

    (arrays, structure), bound = flatten(*call[0], **call[1]), signature.bind(*call[0], **call[1])
    fixed = {name: bound.arguments[name] for name in static if name in bound.arguments}
    kinds = [(t.shape, str(t.dtype), t.weak_type) for t in map(jax.typeof, arrays)]
    path = _path_for(f, fixed, structure, kinds, settings(), policy)
    # The caller takes all floats for one kind of argument, which a static one is not.
    if path is None or any(isinstance(leaf, float) for leaf in jax.tree.leaves(fixed)):
        return None

    def flat(*arrays: jax.Array) -> PyTree:
        bound.arguments.update(jax.tree.unflatten(structure, arrays))
        return jitted(*bound.args, **bound.kwargs)

    def export() -> Any:
        how = effort((whole := jax.jit(flat)).trace(*arrays).jaxpr)
        return jax.export.export(whole, platforms=["cpu"])(*arrays), dict(how) or None

    if path not in _ready:
        if not (found := _load(path) or _save(path, export)):
            return None
        _ready[path] = jax.jit(found[0].call, compiler_options=found[1])

    def restored(*arguments: PyTree, **named: PyTree) -> PyTree:
        """An export commits its results to their device. A trip to the host frees them."""
        return jax.device_put(jax.device_get(_ready[path](*flatten(*arguments, **named)[0])))

    return restored
