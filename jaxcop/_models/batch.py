"""Batches of copulas. Formulas see one member; these functions map them over a batch."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import real, tiled
from .._runtime.budget import rows_per_tile, size_class
from .._runtime.programs import tracing
from .node import Node

T = TypeVar("T")


def members(copula: Node) -> tuple[dict[int, Array], Callable[[dict[int, Array]], Any]]:
    """The leaves that vary, each with a row for each member; and the member with such a row.

    The other leaves stay out of the batch, so what follows from them alone is computed once.
    """
    (leaves, structure), batch = jax.tree.flatten(copula), copula._batch()
    rows = {}
    for k, (leaf, own) in enumerate(zip(leaves, copula._leaf_batches(), strict=True)):
        if own:
            rest = jnp.shape(leaf)[len(own) :]
            rows[k] = jnp.broadcast_to(leaf, batch + rest).reshape(math.prod(batch), *rest)
    return rows, lambda row: jax.tree.unflatten(structure, (dict(enumerate(leaves)) | row).values())


def each(f: Callable[..., T], copula: Node, *xs: Any, cost: int) -> T:
    """`f(member, *x)` for each member, (*batch, ...). The `xs` start with the batch's axes."""
    if not (batch := copula._batch()):
        return f(copula, *xs)
    rows, member = members(copula)
    xs = jax.tree.map(lambda x: x.reshape(math.prod(batch), *x.shape[len(batch) :]), xs)
    value = tiled(lambda row: f(member(row[0]), *row[1]), (rows, xs), rows_per_tile(cost))
    return jax.tree.map(lambda a: a.reshape(batch + a.shape[1:]), value)


def broadcast(f: Callable[[Any, Array], Array], copula: Node, x: Array, cost: int) -> Array:
    """Apply `f(member, points (e, m)) → (..., m)` to points (..., e), broadcast with the batch."""
    batch = copula._batch()
    shape = joint_shape(batch, x.shape[:-1])
    # Each member gets all its points at once, so that it factors its matrix only once.
    own = [axis - len(batch) + len(shape) for axis, size in enumerate(batch) if size != 1]
    front = list(range(len(own)))
    x = jnp.moveaxis(jnp.broadcast_to(x, shape + x.shape[-1:]), own, front)
    m = math.prod(x.shape[len(own) : -1])
    value = each(
        lambda member, x: jnp.moveaxis(f(member, x.T), -1, 0),
        copula,
        x.reshape(*batch, m, x.shape[-1]),
        cost=cost * m,
    )
    return jnp.moveaxis(value.reshape(x.shape[:-1] + value.shape[len(batch) + 1 :]), front, own)


def joint_shape(batch: tuple[int, ...], points: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return jnp.broadcast_shapes(batch, points)
    except ValueError:
        raise ValueError(
            f"A batch of copulas of shape {batch} does not broadcast against points in an array "
            f"of shape {points}. For every copula at every point, give the points a new axis, "
            "as in u[:, None]."
        ) from None


def padded_size(copula: Node, n: int) -> int:
    """The number of points that a plain call works on, so that a new n seldom compiles."""
    return n if tracing() or copula._batch() or not 16 < n <= 2**15 else size_class(n)


def trimmed(value: Array, n: int) -> Array:
    """The first n rows. A slice on the device would compile."""
    return value if len(value) == n else jax.device_put(jax.device_get(value)[:n])


def on_points(f: Callable[[Any], Array], copula: Node, u: Any) -> Array:
    """`f(u)`, with a table of points from the host lengthened to `padded_size`."""
    if (
        not isinstance(u, np.ndarray)
        or u.ndim != 2
        or (size := padded_size(copula, len(u))) == len(u)
    ):
        return f(u)
    return trimmed(f(np.pad(u, ((0, size - len(u)), (0, 0)), "edge")), len(u))


def spoiled(value: Array, valid: Array, inputs: Any) -> Array:
    """`value` if `valid`. If not, it is NaN, and so is its derivative in each of the inputs."""
    poison = jnp.where(valid, real(0), jnp.nan)
    floats = [x for x in jax.tree.leaves(inputs) if jnp.issubdtype(jnp.result_type(x), jnp.inexact)]
    return value * (1 + poison) + poison * sum(jnp.sum(real(x)) for x in floats)
