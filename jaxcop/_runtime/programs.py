"""Compiling: how much effort a function is worth, and how to spend it on several cores."""

import contextlib
import functools
import math
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.extend import core

from . import traces
from .budget import cores, double, target
from .placement import for_any_platform, is_free, on_each_device, platform_of, together
from .trees import PyTree, is_traced

S = TypeVar("S")
T = TypeVar("T")

# Optimising an operation takes as long whatever its size, and pays in proportion to that size.
# So each of these ways to compile sooner is taken up to so many elements for each operation, and
# so many values of a special function.
_SHORTCUTS = (
    ("xla_cpu_parallel_codegen_split_count", 1, math.inf, math.inf),
    ("xla_cpu_use_fusion_emitters", False, 2**22, 2**10),  # the older ones' logarithms are slow
    ("xla_backend_optimization_level", 0, 2**14, math.inf),
)
_SPECIAL = {"exp", "expm1", "log", "log1p", "logistic", "pow", "tanh", "erf", "erfc", "erf_inv"}
_SPECIAL |= {"scatter", "scatter-add"}  # which the older emitters make as slow
_UNTILED = 2**16  # elements; a function with no larger array is the same on every platform
_TRIPS = 4  # a guess for a loop that runs until it converges
_TURN = threading.RLock()


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Lift the checks that users turn on for their own code, which ours would trip."""
    with jax.disable_jit(False), jax.numpy_rank_promotion("allow"), jax.transfer_guard("allow"):
        yield


@contextlib.contextmanager
def in_turn() -> Iterator[None]:
    """Trace in one thread at a time, so that the first is compiling while the next is tracing.

    Threads that shared the interpreter would all finish late, with the other cores idle till then.
    """
    taken = _TURN.acquire(timeout=5)  # only speed depends on it, so it must never block for good
    try:
        yield
    finally:
        if taken:
            _TURN.release()


def tracing() -> bool:
    """Whether a transformation is under way, even if the values at hand are concrete."""
    now = core.get_opaque_trace_state()
    with jax.core.eval_context():
        return now != core.get_opaque_trace_state()


@functools.cache
def _accepted(name: str, value: int) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda: (), compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


class _Work(NamedTuple):
    operations: int
    elements: int  # that they produce when they run
    special: int  # those of them that are values of a special function
    widest: int


def _work(jaxpr: core.Jaxpr | core.ClosedJaxpr, seen: dict[int, _Work]) -> _Work:
    if id(jaxpr) not in seen:
        operations = elements = special = widest = 0
        for equation in jaxpr.eqns:
            inner = [_work(j, seen) for j in core.jaxprs_in_params(equation.params)]
            trips = equation.params.get("length", _TRIPS if "body_jaxpr" in equation.params else 1)
            size = sum(math.prod(getattr(v.aval, "shape", ())) for v in equation.outvars)
            operations += 1 + sum(part.operations for part in inner)
            elements += trips * sum(part.elements for part in inner) if inner else size
            special += trips * sum(part.special for part in inner)
            special += size * (equation.primitive.name in _SPECIAL)
            widest = max(widest, size, *(part.widest for part in inner))
        seen[id(jaxpr)] = _Work(operations, elements, special, widest)
    return seen[id(jaxpr)]


Options = tuple[tuple[str, int], ...]
_MEASURED: weakref.WeakKeyDictionary[core.ClosedJaxpr, _Work] = weakref.WeakKeyDictionary()


def effort(platform: str, jaxpr: core.ClosedJaxpr, runs: int = 1) -> Options:
    """XLA's options for a top-level call. Only on a CPU is compiling most of a first call."""
    if platform != "cpu":
        return ()
    if (work := _MEASURED.get(jaxpr)) is None:
        work = _MEASURED[jaxpr] = _work(jaxpr, {})
    each = runs * np.array([work.elements, work.special], float) / max(work.operations, 1)
    return tuple((k, v) for k, v, *most in _SHORTCUTS if all(each <= most) and _accepted(k, v))


def _placed(f: Callable[..., T], rowwise: bool, own_mesh: bool) -> Callable[..., T]:
    """`f`, to be traced by `jit`, made to suit any mesh and platform."""

    @functools.wraps(f)
    def placed(*arguments: PyTree, **named: PyTree) -> T:
        leaves, structure = jax.tree.flatten((arguments, named))

        def on_arrays(arrays: list[jax.Array]) -> T:
            rest = iter(arrays)
            given = [next(rest) if is_traced(leaf) else leaf for leaf in leaves]
            arguments, named = jax.tree.unflatten(structure, given)
            return f(*arguments, **named)

        def tuned(arrays: list[jax.Array]) -> T:
            return for_any_platform(on_arrays, arrays, lambda j: _work(j, {}).widest > _UNTILED)

        arrays = [leaf for leaf in leaves if is_traced(leaf)]
        return tuned(arrays) if own_mesh else on_each_device(tuned, arrays, rowwise)

    return placed


def _kind(leaf: object) -> Hashable:
    """What a trace can depend on: an array's type, and any other value but a float."""
    if isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return float if isinstance(leaf, float) else (type(leaf), leaf)


class _Program:
    def __init__(self, placed: Callable[..., PyTree], static: Sequence[str]) -> None:
        jit = functools.partial(jax.jit, placed, static_argnames=static)
        self.static, self.nested = static, jit()
        self.with_effort = functools.cache(lambda how: jit(compiler_options=dict(how) or None))
        self.chosen: dict[Hashable, Callable[..., PyTree]] = {}
        self.locks: dict[Hashable, threading.Lock] = {}

    def run(self, *arguments: PyTree, **named: PyTree) -> PyTree:
        if tracing():
            return self.nested(*arguments, **named)
        leaves, structure = jax.tree.flatten(given := (arguments, named))
        if (moved := together(leaves)) is not leaves:
            arguments, named = jax.tree.unflatten(structure, moved)
        platform = platform_of(moved)
        keep = traces.folder and platform == "cpu" and is_free(moved) and traces.settings()
        key = (structure, platform, double(), keep, *map(_kind, leaves))
        with target(platform):
            if compiled := self.chosen.get(key):
                return compiled(*arguments, **named)
            if len(self.locks) > 256:  # the keys hold users' functions
                self.chosen, self.locks = {}, {}
            with self.locks.setdefault(key, threading.Lock()):  # other threads wait, and reuse it
                how = functools.partial(effort, platform)
                compiled = traces.kept(self.nested, self.static, how, given) if keep else None
                if not compiled:
                    with in_turn():
                        jaxpr = self.nested.trace(*arguments, **named).jaxpr
                        (compiled := self.with_effort(how(jaxpr))).lower(*arguments, **named)
                result = compiled(*arguments, **named)
                self.chosen[key] = compiled
        return result


def program(
    f: Any = None, *, static: Sequence[str] = (), rowwise: bool = False, own_mesh: bool = False
) -> Any:
    """`jax.jit`, for a function that a public one calls.

    Small work is compiled with less effort. That follows from the shapes alone, so a call always
    gives the same bits. `f` is written for one device: see `placement`, also for `rowwise`. With
    `own_mesh`, it spreads its work over devices itself.
    """
    if f is None:
        return functools.partial(program, static=static, rowwise=rowwise, own_mesh=own_mesh)
    names = (static,) if isinstance(static, str) else static
    return functools.wraps(f)(own_settings()(_Program(_placed(f, rowwise, own_mesh), names).run))


def side_by_side(f: Callable[[S], T], items: Sequence[S]) -> Iterator[T]:
    """`map(f, items)` in threads, so that one item is traced while others compile."""
    wide, device = double(), jax.config.jax_default_device  # type: ignore[attr-defined]

    def run(item: S) -> T:
        with jax.enable_x64(wide), jax.default_device(device):  # these are each thread's own
            return f(item)

    pool = ThreadPoolExecutor(min(cores() + 1, 8))
    try:
        yield from pool.map(run, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # so that Ctrl-C returns at once
