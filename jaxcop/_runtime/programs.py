"""Compiling: how much effort a function is worth, and how to spend it on several cores."""

import contextlib
import contextvars
import functools
import gc
import math
import operator
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.extend import core

from . import traces
from .activity import compiling
from .budget import cores, double, target
from .compat import SOUND_SUMS, enable_x64, jaxprs_in_params, unfolded
from .placement import for_any_platform, is_free, on_each_device, running_on, together
from .trees import PyTree, is_traced, tracing
from .versions import BUILT_IN, Options, Version, version_of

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
# For a program that will run about once. The last that applies sets each option.
_SHORTCUTS_ONCE = (
    _SHORTCUTS[0],
    ("xla_cpu_use_fusion_emitters", False, 2**24, 2**20),
    ("xla_backend_optimization_level", 1, 2**24, math.inf),
    ("xla_backend_optimization_level", 0, 2**19, math.inf),
)
_once = contextvars.ContextVar("once", default=False)
_SPECIAL = {"exp", "expm1", "log", "log1p", "logistic", "pow", "tanh", "erf", "erfc", "erf_inv"}
_SPECIAL |= {"scatter", "scatter-add"}  # which the older emitters make as slow
_UNTILED = 2**16  # elements; a function with no larger array is the same on every platform
_TRIPS = 4  # a guess for a loop that runs until it converges
_TURN = threading.RLock()
_MOST_KINDS = 4096  # of calls whose effort is remembered
_PER_THREAD = {  # JAX's settings that change a result, and that a new thread does not inherit
    "enable_x64": enable_x64,
    "default_device": jax.default_device,
    "default_matmul_precision": jax.default_matmul_precision,
    "default_prng_impl": jax.default_prng_impl,
    "threefry_partitionable": jax.threefry_partitionable,
}
_WAYS = "host_to_device", "device_to_device", "device_to_host"
_CHECKS = operator.attrgetter(
    "jax_disable_jit", "jax_numpy_rank_promotion", *(f"jax_transfer_guard_{way}" for way in _WAYS)
)


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Lift the checks that users turn on for their own code, which ours would trip."""
    if all(check in (None, False, "allow") for check in _CHECKS(jax.config)):  # nearly always
        yield
        return
    with jax.disable_jit(False), jax.numpy_rank_promotion("allow"), jax.transfer_guard("allow"):
        yield


@contextlib.contextmanager
def in_turn() -> Iterator[None]:
    """Trace in one thread at a time, so that the first is compiling while the next is tracing.

    Threads that shared the interpreter would all finish late, with the other cores idle till then.
    Tracing makes many objects and little garbage, so Python's collector waits too.
    """
    taken = _TURN.acquire(timeout=5)  # only speed depends on it, so it must never block for good
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
        if taken:
            _TURN.release()


@contextlib.contextmanager
def seldom_run(seldom: bool = True) -> Iterator[None]:
    """For a call that compiles many programs to run each once: favour compiling over running."""
    token = _once.set(seldom)
    try:
        yield
    finally:
        _once.reset(token)


def compiles_apart() -> bool:
    """Whether the parts of a computation are to be programs of their own, for others to share."""
    return _once.get() and not tracing()


@functools.cache
def _accepted(name: str, value: int | str) -> bool:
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
            inner = [_work(j, seen) for j in jaxprs_in_params(equation.params)]
            trips = equation.params.get("length", _TRIPS if "body_jaxpr" in equation.params else 1)
            size = sum(math.prod(getattr(v.aval, "shape", ())) for v in equation.outvars)
            operations += 1 + sum(part.operations for part in inner)
            elements += trips * sum(part.elements for part in inner) if inner else size
            special += trips * sum(part.special for part in inner)
            special += size * (equation.primitive.name in _SPECIAL)
            widest = max(widest, size, *(part.widest for part in inner))
        seen[id(jaxpr)] = _Work(operations, elements, special, widest)
    return seen[id(jaxpr)]


_MEASURED: weakref.WeakKeyDictionary[core.ClosedJaxpr, _Work] = weakref.WeakKeyDictionary()


def effort(platform: str, jaxpr: core.ClosedJaxpr, runs: int = 1) -> Options:
    """XLA's options for a top-level call. Only on a CPU is compiling most of a first call."""
    if platform != "cpu":
        return ()
    if (work := _MEASURED.get(jaxpr)) is None:
        work = _MEASURED[jaxpr] = _work(jaxpr, {})
    each = runs * np.array([work.elements, work.special], float) / max(work.operations, 1)
    table = _SHORTCUTS_ONCE if _once.get() else _SHORTCUTS
    options = SOUND_SUMS | {k: v for k, v, *most in table if all(each <= most)}
    return tuple(option for option in options.items() if _accepted(*option))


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
        arrays = arrays if target.value else list(map(unfolded, arrays))  # in a user's own trace
        return tuned(arrays) if own_mesh else on_each_device(tuned, arrays, rowwise)

    return placed


def _kind(leaf: object) -> Hashable:
    """What a trace can depend on: an array's type, and any other value but a float."""
    if isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return float if isinstance(leaf, float) else (type(leaf), leaf)


class _Program:
    def __init__(self, placed: Callable[..., PyTree], static: tuple[str, ...]) -> None:
        self.placed, self.static = placed, static

    def jit(self, version: Version, how: Options = ()) -> jax.stages.Wrapped:
        return version.jit(self.placed, how, static_argnames=self.static)

    def run(self, *arguments: PyTree, **named: PyTree) -> PyTree:
        call = arguments, named
        if tracing():
            version, call = version_of(call)
            with version.in_force():  # for derivatives too, which are traced later
                return self.jit(version)(*call[0], **call[1])
        leaves, structure = jax.tree.flatten(call)
        if not (free := is_free(leaves)):
            call = jax.tree.unflatten(structure, leaves := together(leaves))
        with running_on([] if free else leaves):
            keep = traces.folder and target.value == "cpu" and free and traces.settings()
            setting = self, target.value, double(), keep, _once.get()
            key = setting, structure, *map(_kind, leaves)
            if compiled := BUILT_IN.chosen.get(key):
                return compiled(*call[0], **call[1])
            version, call = version_of(call)
            leaves, structure = jax.tree.flatten(call)
            key = setting, structure, *map(_kind, leaves)
            if compiled := version.chosen.get(key):
                return compiled(*call[0], **call[1])
            return self._first_run(version, key, call, bool(keep))

    def _first_run(self, version: Version, key: Hashable, call: PyTree, keep: bool) -> PyTree:
        if len(version.locks) > _MOST_KINDS:
            version.chosen, version.locks = {}, {}
        lock = version.locks.setdefault(key, threading.Lock())  # other threads wait, and reuse it
        with compiling(_describe(self.placed)), lock:
            jitted, how = self.jit(version), functools.partial(effort, target.value)
            compiled = traces.kept(jitted, self.static, how, call, _once.get()) if keep else None
            if not compiled:
                with in_turn():
                    compiled = self.jit(version, how(jitted.trace(*call[0], **call[1]).jaxpr))
                    compiled.lower(*call[0], **call[1])
            result = compiled(*call[0], **call[1])
            version.chosen[key] = compiled
        return result


def _describe(f: Callable[..., PyTree]) -> str:
    """Such as "gof: linearize"."""
    names = f.__module__.rpartition(".")[2], getattr(f, "__name__", "").removeprefix("<lambda>")
    return ": ".join(dict.fromkeys(name.strip("_").replace("_", " ") for name in names if name))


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
    names = (static,) if isinstance(static, str) else tuple(static)
    return functools.wraps(f)(own_settings()(_Program(_placed(f, rowwise, own_mesh), names).run))


def in_parts(*, static: Sequence[str] = ()) -> Callable[..., Any]:
    """`program`, for a function that only calls others. Where it is `seldom_run` they are compiled
    apart, so that those which know no family serve them all."""

    def decorate(f: Callable[..., T]) -> Callable[..., T]:
        whole = program(f, static=static)

        @functools.wraps(f)
        def run(*arguments: PyTree, **named: PyTree) -> T:
            return (f if compiles_apart() else whole)(*arguments, **named)

        return run

    return decorate


def side_by_side(f: Callable[[S], T], items: Sequence[S]) -> Iterator[T]:
    """`map(f, items)` in threads, so that one item is traced while others compile."""
    settings = {switch: getattr(jax.config, f"jax_{k}") for k, switch in _PER_THREAD.items()}
    context = contextvars.copy_context()

    def run(item: S) -> T:
        with contextlib.ExitStack() as stack:
            for switch, value in settings.items():
                stack.enter_context(switch(value))
            return context.copy().run(f, item)

    pool = ThreadPoolExecutor(min(cores() + 1, 8))
    try:
        yield from pool.map(run, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # so that Ctrl-C returns at once
