"""How each measure's interval allows for few rows, strong dependence and ties."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import total
from .._ranks.sample import Sample
from .._ranks.weighted import spans
from .._results.interval import Adjusted
from .influence import Rule


def _run(sample: Sample) -> Array:
    """The share of the rows that a typical row is tied with, itself included."""
    return total(sample.mean(spans(sample)[1])) / (sample.dim * sample.total)


def unblurred(rho: Array, sample: Sample) -> Array:
    ties, gap = 6.6 * _run(sample) ** 2, jnp.maximum(1 - abs(rho), 0)
    true = gap
    for _ in range(3):
        ratio = jnp.maximum(0.86 * jax.lax.rsqrt(true + ties) - 0.86, 0)
        true = gap / (1 + 3 * ratio / (sample.total + 1))
    return jnp.sign(rho) * (1 - true)


def _on(**scale: Any) -> Rule:
    return lambda linear, error, sample: Adjusted(bias=linear.bias, **scale)


kendall = spearman = blomqvist = _on()
tail = schweizer_wolff = _on(low=0.0)
hoeffding = _on(low=0.0, high=1 / 30, stretch=False)
unbounded = _on(low=-np.inf, high=np.inf)
