"""Small array helpers that every floor uses."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._runtime.budget import double, fence
from .._runtime.trees import PyTree

T = TypeVar("T")
Real = Array | float

# Accelerators multiply float32 matrices at lower precision unless asked.
matmul = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)
einsum = functools.partial(jnp.einsum, precision=lax.Precision.HIGHEST)


def real(x: object) -> Array:
    """`x` in JAX's current float type."""
    return jnp.asarray(x.view() if isinstance(x, np.ndarray) else x, dtype=float)  # see `tabulated`


def tabulated(f: Callable[..., T]) -> Callable[..., T]:
    """Cache a function's NumPy tables, but hand out new views of them.

    JAX remembers the float type that it gave an array object, even after 64-bit mode changes.
    """
    cached = functools.cache(f)
    return functools.wraps(f)(lambda *arguments: jax.tree.map(np.ndarray.view, cached(*arguments)))


def index(x: object) -> Array:
    """`x` as int32, the type of every rank and count."""
    return jnp.asarray(x).astype(jnp.int32)


def iota(n: int) -> Array:
    return jnp.arange(n, dtype=jnp.int32)


def spaced(k: Array, n: Array | int, parts: int) -> Array:
    """Where the k-th of so many even parts of n starts: about k·n/parts, with no overflow."""
    whole, rest = n // parts, n % parts
    return k * whole + (k * rest // parts if parts < 46_000 else jnp.minimum(k, rest))


def eps() -> float:
    return float(np.finfo(np.float64 if double() else np.float32).eps)


def tiny() -> float:
    return float(np.finfo(np.float64 if double() else np.float32).tiny)


def take(x: Array, rows: Array) -> Array:
    """`x[rows]` for rows known to be in range, which spares the bounds checks."""
    return x.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def total(x: PyTree) -> Array:
    """The sum over the first axis. Short sums are written out, which XLA can fuse."""
    return functools.reduce(operator.add, list(x)) if 0 < len(x) <= 3 else x.sum(0)


def inner_products(a: Array, b: Array) -> Array:
    """abᵀ, for rows (k, n). Two are written out, which matters in a loop of replicates."""
    return matmul(a, b.T) if len(a) > 2 else jnp.sum(a[:, None] * b, -1)


def pad_rows(x: Array, multiple: int, value: ArrayLike | None = None) -> Array:
    """Lengthen the first axis to a multiple, with `value` or else the last row."""
    if not (missing := -len(x) % multiple):
        return x
    fill = x[-1] if value is None else jnp.asarray(value, x.dtype)
    return jnp.concatenate([x, jnp.broadcast_to(fill, (missing, *x.shape[1:]))])


def blocks(x: Array, size: int, value: ArrayLike | None = None) -> Array:
    """(n, ...) → (⌈n / size⌉, size, ...), padded as in `pad_rows`."""
    return pad_rows(x, size, value).reshape(-1, size, *x.shape[1:])


def even_size(count: int, most: int) -> int:
    """The size, at most `most`, that cuts `count` into equal parts with least waste."""
    parts = -(-count // max(most, 1))
    return -(-count // max(parts, 1))


def tiled(f: Callable[[PyTree], PyTree], xs: PyTree, most: int) -> PyTree:
    """`vmap(f)(xs)`, at most `most` rows at a time, in the backward pass too.

    Unlike `lax.map(batch_size=)`, this pads the last tile, so `f` compiles once.
    """
    count = len(jax.tree.leaves(xs)[0])
    if count <= most:
        return jax.vmap(f)(xs)
    size = even_size(count, most)
    out = lax.map(jax.checkpoint(jax.vmap(f)), jax.tree.map(lambda x: blocks(x, size), xs))
    return jax.tree.map(lambda y: y.reshape(-1, *y.shape[2:])[:count], out)


def cumulative(x: Array) -> Array:
    """The sums of the first 0, 1, …, n rows of x: (n, ...) → (n + 1, ...)."""
    return jnp.cumsum(jnp.concatenate([jnp.zeros_like(x[:1]), x]), 0, dtype=x.dtype)


def sums_from(x: Array) -> Array:
    """The sums of the rows of x from row 0, 1, …, n on: (n, ...) → (n + 1, ...)."""
    return cumulative(x[::-1])[::-1]


def sums_in_blocks(x: Array) -> tuple[Array, Array]:
    """`sums_before` in two parts: from a row's own block of 16, and from the blocks before."""
    g, n, w = x.shape
    parts = jnp.pad(x, ((0, 0), (0, -n % 16), (0, 0))).reshape(g, -1, 16, w)
    within = sums_before(parts.reshape(-1, 16, w)).reshape(parts.shape)
    return within, sums_before(within[:, :, -1] + parts[:, :, -1])


def sums_before(x: Array) -> Array:
    """For each row of matrices (g, n, w), the sum of the rows before it.

    Triangular products in blocks: for wide rows, several times faster than `cumsum`.
    """
    g, n, w = x.shape
    if n <= 64:
        return matmul(jnp.broadcast_to(np.tri(n, k=-1, dtype=x.dtype), (g, n, n)), x)
    within, before = sums_in_blocks(x)
    return (within + before[:, :, None]).reshape(g, -1, w)[:, :n]


def correlated(x: Array, window: Array) -> Array:
    """Σₖ window[k]·x[i + k] for each i, on a circle along the last axis.

    Each FFT is fenced off, or the XLA of jax 0.12 can give it a layout that it then refuses.
    """
    spectrum, response = fence(lambda: (jnp.fft.rfft(x), jnp.fft.rfft(window)))
    product = spectrum * response.conj()
    return fence(lambda: jnp.fft.irfft(product, x.shape[-1]))


def chain(partials: Sequence[Callable[[], Array]], tangents: Sequence[Array]) -> Array:
    """Σ partial()·tangent for a custom JVP, skipping the tangents known to be zero."""
    pairs = zip(partials, tangents, strict=True)
    terms = [f() * t for f, t in pairs if not isinstance(t, jax.custom_derivatives.SymbolicZero)]
    return functools.reduce(operator.add, terms)
