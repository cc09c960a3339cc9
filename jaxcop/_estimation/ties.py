"""How much a run of ties hides, beside what the dependence leaves open anyway."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import cumulative, matmul, real
from .._ranks.gate import Data
from .._ranks.permutations import along
from .._ranks.sample import Sample
from .._runtime.programs import program
from .._runtime.trees import is_traced

_MISLEADING = 0.15  # average ranks then bias an estimate by up to a third of its standard error


def run_ends(sample: Sample) -> Array:
    """(2, d, size) the weight of the smaller rows, and of those that are no larger."""
    if sample.weights is None:
        return real(jnp.stack([sample.low, sample.high]))
    below = jax.vmap(cumulative)(sample.in_order(sample.weigh(jnp.ones(sample.ordinal.shape))))
    return jnp.stack([along(below, sample.low), along(below, sample.high)])


def _widths(xp: Any, ends: Any, weights: Any) -> Any:
    def log_odds(rank: Any) -> Any:
        return xp.log(xp.maximum(rank, 0.5) / xp.maximum(total + 1 - rank, 0.5))

    total, product = weights.sum(), matmul if xp is jnp else np.matmul
    first, last = ends[0] + (1 + weights) / 2, ends[1] + (1 - weights) / 2
    z = log_odds((first + last) / 2)
    z -= product(z, weights)[:, None] / total
    products = product(z * weights, z.T)
    explained = products**2 / xp.diag(products) / xp.diag(products)[:, None]
    left = 1 - xp.where(np.eye(len(z), dtype=bool), 0, explained).max(1)
    return (log_odds(last) - log_odds(first)) / xp.sqrt(3 * left + 1e-3)[:, None]


def widths(sample: Sample, ends: Array) -> Array:
    """(d, size) the width of each value's run in log odds, which is 0 if it is not tied.

    The unit is about the column's standard deviation, given the column most like it.
    """
    return _widths(jnp, *jax.lax.stop_gradient((ends, sample.weigh(jnp.ones(sample.size)))))


def _heavy(widths: Any, weights: Any) -> Any:
    """The share of a column's variance that ties hide acts as a bias, beside errors of 1/√n."""
    hidden = (weights * widths**2 / (12 + widths**2)).sum(1)
    return hidden.max() / weights.sum() ** 0.5 > _MISLEADING


@program
def _heavy_on_device(sample: Sample) -> Array:
    return _heavy(widths(sample, run_ends(sample)), sample.weigh(jnp.ones(sample.size))[None])


def heavy_ties(data: Data) -> Any:
    """Whether average ranks would mislead: a bool, or an array if the sample is traced."""
    sample = data.sample
    if sample.runs is None or not (is_traced(sample.runs) or data.has_ties):
        return False
    if is_traced(sample) or sample.weights is not None:
        found = _heavy_on_device(jax.lax.stop_gradient(sample) if is_traced(sample) else sample)
        return found if is_traced(found) else bool(jax.device_get(found))
    (runs, ordinal), n = jax.device_get((sample.runs, sample.ordinal)), data.known_n
    ends = np.array([np.take_along_axis(side, ordinal[:, :n], 1) for side in runs], np.float64)
    return bool(_heavy(_widths(np, ends, np.ones(n)), np.ones(n)))
