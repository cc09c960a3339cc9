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
from .._numerics.arrays import einsum, iota, real
from .._ranks.counts import share_and_slopes
from .._ranks.gate import Data
from .._ranks.sample import Sample
from .._ranks.serial import AUTO, autocorrelated, chosen_lag, parzen
from .._results.options import between, choice
from .._runtime.programs import own_settings, program
from .._runtime.trees import pytree, static
from .options import Plan

Sampler = Callable[[Array, tuple[int, ...]], Array]

_SAMPLERS: dict[str, Sampler] = {
    "normal": samplers.coarse_normal,
    "two_point": lambda key, shape: 2 * real(samplers.bits(key, shape) >> 31) - 1,
    "exponential": lambda key, shape: samplers.exponential(key, shape) - 1,
}


@pytree
class Multipliers:
    sampler: Sampler = static()
    moments: Array | None  # the mean and standard deviation of a user's sampler
    block_length: Array | None

    def __call__(self, key: Array, n: int) -> Array:
        z = real(self.sampler(key, (n if self.block_length is None else 2 * n,)))
        if self.moments is not None:
            z = (z - self.moments[0]) / self.moments[1]
        if self.block_length is None:
            return z
        # A moving average, by FFT so that its length may be traced. It looks only ahead, so that a
        # row's multiplier does not depend on n.
        lag = abs(real(iota(2 * n)) - jnp.floor(self.block_length / 2))
        window = parzen(2 * lag / self.block_length)
        window /= jnp.sqrt(jnp.sum(window**2))
        return jnp.fft.irfft(jnp.fft.rfft(z) * jnp.fft.rfft(window).conj(), 2 * n)[:n]


@functools.partial(jax.jit, static_argnums=0)
def _moments(sampler: Sampler) -> Array:
    pilot = real(sampler(samplers.as_key(0), (2**20,)))
    if pilot.shape != (2**20,):
        raise ValueError("A multipliers function must take (key, shape) and return that shape.")
    return jnp.stack([pilot.mean(), pilot.std()])


@program(static="covering")
def automatic_block_length(sample: Sample, covering: bool = False) -> Array:
    """The length that minimises the integrated squared error of the bootstrap's covariance.

    Bücher and Kojadinovic (2016, §5), with the lag window of Politis and White (2004). That
    misses the weak but lasting dependence of volatility, so where extreme rows cluster for longer
    than high or low ones, a `covering` length has no more bias than the measures' window.
    """
    n, run = sample.total, 5
    most = min(math.ceil(sample.size**0.5) + run, sample.size - 1)
    lags = jnp.arange(most + 1, dtype=float)
    in_reach = lags <= jnp.minimum(jnp.ceil(jnp.sqrt(n)) + run, n - 1)
    corners = sample.corners(real(quadrature.spread(25 if sample.dim == 2 else 32, sample.dim)))
    below = real(sample.high[:, None] <= corners[..., None])
    series = below.prod(0) - einsum("jm,jmi->mi", share_and_slopes(sample, corners)[1], below)

    def covariances(x: Array, product: str) -> Array:
        x = sample.centred(x)
        padded = jnp.pad(x, ((0, 0), (0, most)))
        return jax.lax.map(
            lambda k: (
                einsum(product, x, jax.lax.dynamic_slice_in_dim(padded, k, sample.size, 1)) / n
            ),
            jnp.arange(most + 1),
        )

    # The window closes at twice the lag after which a run of autocorrelations is negligible.
    own = covariances(sample.u, "ai,ai->a")
    loud = in_reach[:, None] & (abs(own / own[0]) > 1.96 * jnp.sqrt(jnp.log10(n) / n))
    loud = jnp.pad(loud[1:], ((0, run), (0, 0)))
    quiet = ~loud[np.arange(most + 1)[:, None] + np.arange(run)].any(1)
    reach = 2 * jnp.maximum(real(jnp.argmax(quiet, 0)).max(), 1)
    window = jnp.where(in_reach, jnp.clip(2 * (1 - lags / reach), 0, 1), 0).at[0].set(0.5)
    gamma = covariances(series, "ai,bi->ab")
    sigma, bend = einsum("ck,kab->cab", jnp.stack([window, window * lags**2]), gamma + gamma.mT)
    # For Parzen weights the multipliers' correlation φ has φ″(0)² = 495.136 and ∫φ² = 0.37234.
    bias = 495.136 / 4 * jnp.mean(bend**2)
    variance = 0.37234 * (jnp.diag(sigma).mean() ** 2 + jnp.mean(sigma**2))
    least = real(1)
    if covering:
        extremity = abs(sample.u - 0.5)
        swing = covariances(extremity, "ai,ai->a")
        lasts = jnp.sum(swing / swing[0] - own / own[0], where=in_reach[:, None]) > 0
        volatile = lasts & autocorrelated(sample.centred(extremity))
        lag = chosen_lag(sample.centred(series), sample, AUTO)
        least = jnp.where(volatile, (495.136 / 144) ** 0.25 * lag, least)  # a lag window has 144
    return jnp.clip((4 * bias / jnp.maximum(variance, 1e-20) * n) ** 0.2, least, n / 2)


def block_length_of(block_length: Any, *tables: Data, covering: bool = False) -> Any:
    """The user's option as a checked number, or None."""
    if block_length is None:
        return None
    if not isinstance(block_length, str):
        between("block_length", block_length, 0, min(data.known_n for data in tables))
        return _real(block_length)
    choice("block_length", block_length, ("auto",))
    return functools.reduce(_longer, (automatic_block_length(t.sample, covering) for t in tables))


_real, _longer = program(real), program(lambda a, b: jnp.maximum(a, b))


def make_multipliers(plan: Plan, *tables: Data, covering: bool = False) -> Multipliers:
    kind = plan.multipliers
    block_length = block_length_of(plan.block_length, *tables, covering=covering)
    if not callable(kind):
        choice("multipliers", kind, _SAMPLERS)
        return Multipliers(_SAMPLERS[kind], None, block_length)
    with own_settings(), jax.ensure_compile_time_eval():
        moments = _moments(kind)
        between("The standard deviation of the multipliers", moments[1], 0, np.inf)
    return Multipliers(kind, moments, block_length)


def refuse_multipliers(plan: Plan, method: str) -> None:
    """Options that a method would ignore are a mistake."""
    if plan.multipliers != "normal" or plan.block_length is not None:
        raise ValueError(
            f"multipliers and block_length do not apply to method={method!r}. "
            "Use method='multiplier'."
        )
