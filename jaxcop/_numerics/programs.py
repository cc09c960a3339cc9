"""Compiling: how much effort a function is worth, and how to spend it on several cores."""

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
from jax.extend import core

from .arrays import double
from .budget import cores

T = TypeVar("T")

# Optimising an operation takes as long whatever its size, and pays in proportion to that size.
_NARROW = 2**14  # elements for each operation, on average, below which it does not pay
_TRIPS = 4  # a guess for a loop that runs until it converges
_QUICK = {"xla_cpu_parallel_codegen_split_count": 1, "xla_cpu_use_fusion_emitters": False}
_UNOPTIMISED = {"xla_backend_optimization_level": 0}


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Lift the checks that users turn on for their own code, which ours would trip."""
    with jax.disable_jit(False), jax.numpy_rank_promotion("allow"), jax.transfer_guard("allow"):
        yield


def tracing() -> bool:
    """Whether a transformation is under way, even if the values at hand are concrete."""
    now = core.get_opaque_trace_state()
    with jax.core.eval_context():
        return now != core.get_opaque_trace_state()


@functools.cache
def _accepted(name: str, value: Any) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda: (), compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options(narrow: bool) -> dict[str, Any] | None:
    """For a top-level call. Only on a CPU is compiling the larger part of a first call."""
    if jax.default_backend() != "cpu":
        return None
    wanted = _QUICK | _UNOPTIMISED if narrow else _QUICK
    return {name: value for name, value in wanted.items() if _accepted(name, value)}


def _work(jaxpr: Any, seen: dict[int, tuple[int, int]]) -> tuple[int, int]:
    """The operations in a traced function, and the elements that they produce when it runs."""
    if id(jaxpr) not in seen:
        operations = elements = 0
        for equation in jaxpr.eqns:
            inner = [_work(j, seen) for j in core.jaxprs_in_params(equation.params)]
            trips = equation.params.get("length", _TRIPS if "body_jaxpr" in equation.params else 1)
            sizes = (math.prod(getattr(v.aval, "shape", ())) for v in equation.outvars)
            operations += 1 + sum(count for count, _ in inner)
            elements += trips * sum(size for _, size in inner) if inner else sum(sizes)
        seen[id(jaxpr)] = operations, elements
    return seen[id(jaxpr)]


def _signature(arguments: Any) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    shapes = (float if isinstance(a, float) else getattr(a, "shape", a) for a in leaves)
    return structure, double(), *shapes


class _Program:
    def __init__(self, f: Callable[..., Any], static: Any) -> None:
        jit = functools.partial(jax.jit, f, static_argnames=static)
        self.nested = jit()
        self.with_effort = functools.cache(
            lambda narrow: jit(compiler_options=compiler_options(narrow))
        )
        self.chosen: dict[Any, Any] = {}
        self.locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if tracing():
            return self.nested(*arguments, **named)
        key = _signature((arguments, named))
        if compiled := self.chosen.get(key):
            return compiled(*arguments, **named)
        if len(self.locks) > 256:  # the keys hold users' functions
            self.chosen, self.locks = {}, {}
        with self.locks.setdefault(key, threading.Lock()):  # other threads wait, and reuse it
            operations, elements = _work(self.nested.trace(*arguments, **named).jaxpr, {})
            compiled = self.with_effort(elements <= _NARROW * operations)
            result = compiled(*arguments, **named)
            self.chosen[key] = compiled
        return result


def program(f: Any = None, *, static: str | Sequence[str] = ()) -> Any:
    """`jax.jit`, for a function that a public one calls. Small work is compiled with less effort.

    The choice follows from the shapes alone, so a call always gives the same bits.
    """
    if f is None:
        return functools.partial(program, static=static)
    compiled = _Program(f, static)

    @functools.wraps(f)
    def call(*arguments: Any, **named: Any) -> Any:
        with own_settings():
            return compiled(*arguments, **named)

    return call


def side_by_side(f: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    """`map(f, items)` in threads, so that one item is traced while others compile."""
    wide, device = double(), jax.config.jax_default_device

    def run(item: Any) -> T:
        with jax.enable_x64(wide), jax.default_device(device):  # these are each thread's own
            return f(item)

    pool = ThreadPoolExecutor(min(cores() + 1, 8))
    try:
        yield from pool.map(run, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # so that Ctrl-C returns at once
