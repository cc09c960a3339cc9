"""A measure under `vmap`, a part of the batch at a time."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.custom_batching import custom_vmap

from .._numerics.arrays import tiled
from .._runtime.budget import tuning
from .._runtime.programs import program
from .._runtime.trees import PyTree

Function = Callable[[PyTree], PyTree]

_FEWEST = 8  # arguments at once that repay turning their slices into gathers


def _in_parts(f: Function, work: int) -> Function:
    """`f`, but `vmap` takes only as many arguments at once as fit a batch, at `work` elements each.

    On a CPU its arrays then stay in the cache, and one large sample keeps its choice of kernels.
    """

    def mapped(size: int, batched: list[PyTree], given: PyTree) -> tuple[PyTree, PyTree]:
        (leaves, structure), on = jax.tree.flatten(given), jax.tree.leaves(batched)
        most = tuning().batch // work if work * _FEWEST <= tuning().batch else 1

        def whole(leaves: list[PyTree]) -> PyTree:
            def one(own: dict[int, PyTree]) -> PyTree:
                return f(jax.tree.unflatten(structure, (dict(enumerate(leaves)) | own).values()))

            rows = {k: leaf for k, leaf in enumerate(leaves) if on[k]}
            return tiled(one, rows, most) if most > 1 else lax.map(one, rows)

        found = _in_parts(whole, work * min(size, most))(leaves)  # for an outer `vmap`
        return found, jax.tree.map(lambda _: True, found)

    mappable = custom_vmap(f)
    mappable.def_vmap(mapped)
    differentiable = jax.custom_jvp(lambda given: mappable(given))  # `custom_vmap` is not
    differentiable.defjvp(lambda at, by: jax.jvp(f, at, by))
    return differentiable


def batched(work: Callable[..., int], static: tuple[str, ...]) -> Callable[..., Any]:
    """`program`, in parts under `vmap`. `work` takes its arguments, the static ones by name."""

    def decorate(f: Callable[..., PyTree]) -> Callable[..., PyTree]:
        @functools.wraps(f)
        def parts(*arrays: PyTree, **named: Any) -> PyTree:
            return _in_parts(lambda given: f(*given, **named), work(*arrays, **named))(arrays)

        return program(parts, static=static)

    return decorate
