"""Random weights with mean 0 and variance 1, independent or serially dependent."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import quadrature, samplers
from .._numerics.arrays import einsum, pytree, real, static
from .._ranks.counts import share_and_slopes
from .._ranks.sample import Sample
from .._results.options import between, choice

Sampler = Callable[[Array, tuple[int, ...]], Array]

_SAMPLERS: dict[str, Sampler] = {
    "normal": samplers.coarse_normal,
    "two_point": lambda key, shape: 2 * real(samplers.bits(key, shape) >> 31) - 1,
    "exponential": lambda key, shape: samplers.exponential(key, shape) - 1,
}


def _parzen(x: Array) -> Array:
    return 2 * jnp.maximum(1 - x, 0) ** 3 - 8 * jnp.maximum(0.5 - x, 0) ** 3


@pytree
class Multipliers:
    sampler: Sampler = static()
    moments: Array | None  # the mean and standard deviation of a user's sampler
    block_length: Array | None

    def __call__(self, key: Array, n: int) -> Array:
        z = real(self.sampler(key, (n,)))
        if self.moments is not None:
            z = (z - self.moments[0]) / self.moments[1]
        if self.block_length is None:
            return z
        # A moving average around a circle, by FFT, so that its length may be traced.
        lag = np.minimum(np.arange(n), n - np.arange(n)).astype(float)
        window = _parzen(2 * lag / self.block_length)
        return jnp.fft.irfft(
            jnp.fft.rfft(z) * jnp.fft.rfft(window / jnp.sqrt(jnp.sum(window**2))), n
        )


@functools.partial(jax.jit, static_argnums=0)
def _moments(sampler: Sampler) -> Array:
    pilot = real(sampler(samplers.as_key(0), (2**20,)))
    if pilot.shape != (2**20,):
        raise ValueError("A multipliers function must take (key, shape) and return that shape.")
    return jnp.stack([pilot.mean(), pilot.std()])


@jax.jit
def automatic_block_length(sample: Sample) -> Array:
    """The length that minimises the integrated squared error of the bootstrap's covariance.

    Bücher and Kojadinovic (2016, §5), with the lag window of Politis and White (2004).
    """
    n, run = sample.n, max(5, math.ceil(math.log10(sample.n)))
    most = min(math.ceil(n**0.5) + run, n - 1)
    corners = sample.corners(real(quadrature.spread(25 if sample.dim == 2 else 32, sample.dim)))
    below = real(sample.high[:, None] <= corners[..., None])
    series = below.prod(0) - einsum("jm,jmi->mi", share_and_slopes(sample, corners)[1], below)

    def covariances(x: Array, product: str) -> Array:
        x = x - x.mean(1, keepdims=True)
        padded = jnp.pad(x, ((0, 0), (0, most)))
        return jax.lax.map(
            lambda k: einsum(product, x, jax.lax.dynamic_slice_in_dim(padded, k, n, 1)) / n,
            jnp.arange(most + 1),
        )

    # The window closes at twice the lag after which a run of autocorrelations is negligible.
    own = covariances(sample.u, "ai,ai->a")
    loud = jnp.pad(abs(own[1:] / own[0]) > 1.96 * math.sqrt(math.log10(n) / n), ((0, run), (0, 0)))
    quiet = ~loud[np.arange(most + 1)[:, None] + np.arange(run)].any(1)
    reach = 2 * jnp.maximum(real(jnp.argmax(quiet, 0)).max(), 1)
    lags = jnp.arange(most + 1, dtype=float)
    window = jnp.clip(2 * (1 - lags / reach), 0, 1).at[0].set(0.5)
    gamma = covariances(series, "ai,bi->ab")
    sigma, bend = einsum("ck,kab->cab", jnp.stack([window, window * lags**2]), gamma + gamma.mT)
    # For Parzen weights the multipliers' correlation φ has φ″(0)² = 495.136 and ∫φ² = 0.37234.
    bias = 495.136 / 4 * jnp.mean(bend**2)
    variance = 0.37234 * (jnp.diag(sigma).mean() ** 2 + jnp.mean(sigma**2))
    return jnp.clip((4 * bias / jnp.maximum(variance, 1e-20) * n) ** 0.2, 1, n / 2)


def make_multipliers(kind: Any, block_length: Any, *samples: Sample) -> Multipliers:
    if isinstance(block_length, str):
        choice("block_length", block_length, ("auto",))
        block_length = functools.reduce(jnp.maximum, map(automatic_block_length, samples))
    elif block_length is not None:
        between("block_length", block_length, 0, min(sample.n for sample in samples))
        block_length = real(block_length)
    if not callable(kind):
        choice("multipliers", kind, _SAMPLERS)
        return Multipliers(_SAMPLERS[kind], None, block_length)
    with jax.ensure_compile_time_eval():
        moments = _moments(kind)
        between("The standard deviation of the multipliers", moments[1], 0, np.inf)
    return Multipliers(kind, moments, block_length)


def refuse_multipliers(kind: Any, block_length: Any, method: str) -> None:
    """Options that a method would ignore are a mistake."""
    if kind != "normal" or block_length is not None:
        raise ValueError(
            f"multipliers and block_length do not apply to method={method!r}. "
            "Use method='multiplier'."
        )
