"""Keys and random numbers.

The generator is JAX's own, Threefry-2x32 (Salmon et al. 2011), written out. JAX runs
its rounds as a loop on a CPU, which is several times slower and blocks fusion.
"""

import functools
import math
import statistics
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime import loops
from .._runtime.budget import double, fence
from .._runtime.programs import own_settings, program
from .arrays import index, real, tabulated, take
from .quadrature import midpoints

Key = Array | int
_wrap = functools.partial(jax.random.wrap_key_data, impl="threefry2x32")


def as_key(key: Any) -> Array:
    """One Threefry key, from a JAX key of any kind or an integer seed."""
    dtype = key.dtype if isinstance(key, jax.Array | np.ndarray) else None
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        if key.shape:
            raise ValueError(f"key must be one key, not keys of shape {key.shape}; use jax.vmap.")
        if jax.random.key_impl(key) == "threefry2x32":
            return key
        with own_settings():
            return _wrap(jax.random.bits(key, (2,), jnp.uint32))
    if dtype == np.uint32 and key.shape in ((2,), (4,)):  # the raw keys of Threefry and of rbg
        return _wrap(key) if len(key) == 2 else as_key(jax.random.wrap_key_data(key, impl="rbg"))
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        return _wrap(jax.device_put(np.array(divmod(int(key) % 2**64, 2**32), np.uint32)))
    if dtype is not None and key.shape == () and np.issubdtype(dtype, np.integer):
        return _from_seed(key)
    raise TypeError(
        f"key must be a JAX key or an integer seed, not {type(key).__name__}. "
        "The key is the first argument, before the data."
    )


@program
def _from_seed(seed: Array) -> Array:
    """The seed's 64 bits, as for a Python int: a narrower type extends its sign."""
    high = seed >> 32 if seed.dtype.itemsize == 8 else -index(seed < 0)
    return _wrap(jnp.stack([high.astype(jnp.uint32), seed.astype(jnp.uint32)]))


@jax.jit
def _threefry(key: Array, counter: Array) -> tuple[Array, Array]:
    k0, k1 = jax.random.key_data(key)
    schedule = (k0, k1, k0 ^ k1 ^ np.uint32(0x1BD11BDA))
    x, y = k0, counter + k1
    for i in range(5):
        for turn in ((13, 15, 26, 6), (17, 29, 16, 24))[i % 2]:
            x = x + y
            y = ((y << turn) | (y >> (32 - turn))) ^ x
        x, y = x + schedule[(i + 1) % 3], y + schedule[(i + 2) % 3] + (i + 1)
    return x, y


def fold_in(key: Array, number: Array | int | np.integer) -> Array:
    """The same as `jax.random.fold_in`."""
    return _wrap(jnp.stack(_threefry(key, jnp.asarray(number).astype(jnp.uint32))))


def _words(key: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    return _threefry(key, jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape))


def bits(key: Array, shape: tuple[int, ...]) -> Array:
    return jnp.bitwise_xor(*_words(key, shape))


def by_row(draw: Callable[..., Array], key: Array, shape: tuple[int, ...]) -> Array:
    """Draws (..., size) in which a row's numbers do not depend on the size."""
    return draw(key, shape[::-1]).T


def _unit(word: Array) -> Array:
    """Float32 midpoints of 2²³ equal cells, so never 0 or 1."""
    return ((word >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform strictly inside (0, 1). The two precisions agree in the leading digits."""
    x, y = _words(key, shape)
    if double():
        return (real(x) * 2.0**20 + real(y >> 12) + 0.5) * 2.0**-52
    return _unit(x)


def normal(key: Array, shape: tuple[int, ...]) -> Array:
    """Standard normal, drawn in float32, which is ample for resampling."""
    return real(math.sqrt(2) * lax.erf_inv(2 * _unit(bits(key, shape)) - 1))


@tabulated
def _normal_quantiles() -> np.ndarray:
    # SciPy's quantile function would take longer to import than this takes to run.
    lower = np.array(list(map(statistics.NormalDist().inv_cdf, midpoints(2**16)[: 2**15].tolist())))
    quantiles = np.r_[lower, -lower[::-1]]
    return quantiles / quantiles.std()


def coarse_normal(key: Array, shape: tuple[int, ...]) -> Array:
    """`normal`, rounded to one of 2¹⁶ equally likely values, so that a word gives two draws."""
    count = math.prod(shape)
    words = fence(lambda: bits(key, (-(-count // 2), 1)))
    halves = index(words >> np.array([0, 16], np.uint32) & np.uint32(2**16 - 1))
    return take(real(_normal_quantiles()), halves.ravel()[:count].reshape(shape))


def exponential(key: Array, shape: tuple[int, ...]) -> Array:
    return -jnp.log(uniform(key, shape))


def integers(key: Array, shape: tuple[int, ...], high: Array | int) -> Array:
    """Uniform on 0, …, high − 1, as int32. The modulo bias is below high / 2³²."""
    return (bits(key, shape) % jnp.asarray(high).astype(jnp.uint32)).astype(jnp.int32)


def beta(key: Array, a: Array, b: Array) -> Array:
    """Beta(a, b) for a, b ≥ 1, from two gamma draws (Marsaglia and Tsang 2000).

    Whole arrays are redrawn at once; nearly all are accepted in the first round.
    """
    d = jnp.stack([a, b]) - 1 / 3

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        found, count = state
        z = by_row(normal, fold_in(key, 2 * count), d.shape)
        t = z * lax.rsqrt(9 * d)
        # The log acceptance ratio; for a large shape its terms cancel, so use the series.
        direct = z * z / 2 + d * (3 * jnp.log1p(t) - t * (3 + t * (3 + t)))
        ratio = jnp.where(abs(t) < 0.03, -3 * d * t**4 * (0.25 - t / 5 + t * t / 6), direct)
        accept = (t > -1) & (-by_row(exponential, fold_in(key, 2 * count + 1), d.shape) < ratio)
        return jnp.where((found == 0) & accept, d * (1 + t) ** 3, found), count + 1

    def unfinished(state: tuple[Array, Array]) -> Array:
        return (state[0] == 0).any() & (state[1] < 32)

    gamma = loops.while_loop(unfinished, attempt, (jnp.zeros_like(d), jnp.int32(0)))[0]
    return gamma[0] / (gamma[0] + gamma[1])
