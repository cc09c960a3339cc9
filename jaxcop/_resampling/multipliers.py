"""Random weights with mean 0 and variance 1, independent or serially dependent."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import samplers
from .._numerics.arrays import correlated, iota, real
from .._ranks.gate import Data
from .._ranks.serial import BlockLength, lag_of, multiplier_block_length, parzen
from .._results.options import between, choice
from .._runtime.programs import own_settings, program
from .._runtime.trees import pytree, static
from .options import Sampler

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
        return correlated(z, window)[:n]


@functools.partial(jax.jit, static_argnums=0)
def _moments(sampler: Sampler) -> Array:
    pilot = real(sampler(samplers.as_key(0), (2**20,)))
    if pilot.shape != (2**20,):
        raise ValueError("A multipliers function must take (key, shape) and return that shape.")
    return jnp.stack([pilot.mean(), pilot.std()])


def block_length_of(option: BlockLength, *tables: Data, covering: bool = False) -> Array | None:
    """The option `block_length` as a checked number: the longest that any table needs."""
    if option is None:
        return None
    each = (multiplier_block_length(data.sample, lag_of(option, data), covering) for data in tables)
    return functools.reduce(_longer, each)


_longer = program(lambda a, b: jnp.maximum(a, b))


def multipliers_for(method: str, kind: str | Sampler, length: Array | None) -> Multipliers | None:
    """Of this kind and block length. If the method draws none, to ask for any is a mistake."""
    if not (method.endswith("multiplier") or method == "sketch"):
        if kind == "normal" and length is None:
            return None
        raise ValueError(
            f"multipliers and block_length do not apply to method={method!r}. "
            "Use method='multiplier'."
        )
    if not callable(kind):
        choice("multipliers", kind, _SAMPLERS)
        return Multipliers(_SAMPLERS[kind], None, length)
    with own_settings(), jax.ensure_compile_time_eval():
        moments = _moments(kind)
        between("The standard deviation of the multipliers", moments[1], 0, np.inf)
    return Multipliers(kind, moments, length)
