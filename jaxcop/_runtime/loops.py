"""JAX's loops, made to work inside a user's `shard_map` too.

There a value's type says along which axes it differs between devices, and a loop's state must
have its final type from the start.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .compat import to_varying, varying_axes
from .trees import PyTree

T = TypeVar("T")
Shaped = Array | jax.ShapeDtypeStruct


def varying_like(x: Array, *others: Shaped) -> Array:
    """`x`, typed to differ between devices wherever any of these arrays, or shapes, does.

    A derivative at a constant needs this too, or JAX would add it up over the devices.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return x
    axes = frozenset().union(*map(varying_axes, others)) - varying_axes(x)
    return to_varying(x, tuple(sorted(axes))) if axes else x


def _steady(step: Callable[[T], T], state: T) -> T:
    while jax.sharding.get_abstract_mesh().manual_axes:
        after = jax.tree.map(varying_like, state, jax.eval_shape(step, state))
        if all(a is b for a, b in zip(*map(jax.tree.leaves, (after, state)), strict=True)):
            break
        state = after
    return state


def while_loop(unfinished: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
    return lax.while_loop(unfinished, step, _steady(step, state))


def fori_loop(start: Array | int, stop: Array | int, step: Callable[[Array, T], T], state: T) -> T:
    return lax.fori_loop(start, stop, step, _steady(lambda s: step(jnp.asarray(start), s), state))


def scan(step: Callable[..., PyTree], state: PyTree, xs: PyTree = None, **how: Any) -> PyTree:
    def first(state: PyTree) -> PyTree:
        return step(state, jax.tree.map(lambda x: x[0], xs))[0]

    return lax.scan(step, _steady(first, state), xs, **how)


def when(wanted: Array | bool, f: Callable[[], T]) -> T:
    """`f()` if it is wanted, and otherwise zeros at no cost."""
    traced_once = jax.jit(f)
    shapes = traced_once.eval_shape()

    def zeros(like: Shaped) -> Array:
        return varying_like(jnp.zeros(like.shape, like.dtype), like)

    return lax.cond(wanted, traced_once, lambda: jax.tree.map(zeros, shapes))
