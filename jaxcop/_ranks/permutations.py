"""Permutations: applying them, inverting them, and finding them by the fastest sort."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from .._numerics.arrays import index, iota, take

along = jax.vmap(take)  # (d, n), (d, m) → (d, m): look up each column in its own table


def _scatter(permutation: Array, values: Array) -> Array:
    places = jnp.zeros_like(values).at[permutation]
    return places.set(
        values, unique_indices=True, mode="promise_in_bounds", wrap_negative_indices=False
    )


_scatter_flat = custom_vmap(_scatter)


@_scatter_flat.def_vmap
def _scatter_rows(size: int, batched: list[bool], *arguments: Array) -> tuple[Array, bool]:
    """A batch of permutations is one long one, which XLA applies twice as fast."""
    n = arguments[0].shape[-1]
    permutation, values = (jnp.broadcast_to(a, (size, n)) for a in arguments)
    if size * n >= 2**31:
        return jax.vmap(_scatter)(permutation, values), True
    flat = _scatter_flat((permutation + n * iota(size)[:, None]).ravel(), values.ravel())
    return flat.reshape(size, n), True


def scatter(permutation: Array, values: Array) -> Array:
    """Put values[i] at the place permutation[i], for two vectors."""
    whole = jnp.issubdtype(values.dtype, jnp.integer)  # `custom_vmap` has no reverse derivative
    return (_scatter_flat if whole else _scatter)(permutation, values)


def inverse(permutation: Array) -> Array:
    return scatter(permutation, iota(len(permutation)))


def runs_of(changes: Array) -> tuple[Array, Array]:
    """Start and stop of the run at each of n places, from the n − 1 changes between them."""
    places = iota(len(changes) + 1)
    start = lax.cummax(jnp.where(jnp.append(True, changes), places, 0))
    return start, lax.cummin(
        jnp.where(jnp.append(changes, True), places + 1, len(places)), reverse=True
    )


def stable_order(counts: Array, most: int) -> Array:
    """The order of counts from 0 to `most`, with equal ones kept in theirs."""
    n = len(counts)
    if (most + 1) * n > 2**32:
        return lax.sort((counts, iota(n)), num_keys=1)[1]
    packed = counts.astype(jnp.uint32) * np.uint32(n) + jnp.arange(n, dtype=jnp.uint32)
    return index(lax.sort(packed, is_stable=False) % np.uint32(n))  # see `order_words`


def order_words(words: Array) -> Array:
    """The order of nearly uniform 32-bit words, by their leading bits.

    XLA sorts one unsigned operand several times faster than a key with an index, so
    the index is packed into the low bits, in as many stable passes as it takes.
    Words that agree in ten more bits than the index needs count as equal.
    """
    n = len(words)
    width = max(n - 1, 1).bit_length()
    room = 32 - width
    order = None
    for done in reversed(range(0, room * math.ceil(min(width + 10, 32) / room), room)):
        digits = (words if order is None else take(words, order)) << done >> width << width
        packed = lax.sort(digits | jnp.arange(n, dtype=jnp.uint32), is_stable=False)
        moves = index(packed & np.uint32(2**width - 1))
        order = moves if order is None else take(order, moves)
    assert order is not None
    return order
