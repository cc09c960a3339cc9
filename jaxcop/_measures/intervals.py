"""How each measure's interval allows for few rows, strong dependence and ties.

The terms are of order 1/n, so large samples get the plain logit interval. Their constants were
fitted to the coverage on Gaussian and Clayton samples of 30 to 300 rows, with and without ties.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.stable import deviation
from .._ranks.sample import Sample
from .._ranks.ties import Ties
from .._results.interval import Adjusted
from .influence import Linear


def _near_an_end(
    linear: Linear, excess: Array, beyond: Array, counted: Array | float, **ends: Any
) -> Adjusted:
    """A logit scale that reaches `beyond` the range, and further where the value is a count.

    Within `counted` of an end, the gap is made of a few rows that are out of step. Its error then
    grows as its root, and not in proportion, which a scale with twice the gap imitates.
    """
    bounds, centre = Adjusted(**ends), linear.value - linear.bias
    gap = jnp.maximum(jnp.minimum(centre - bounds.low, bounds.high - centre), 0)
    margin = beyond + gap * counted / (counted + gap)
    return dataclasses.replace(bounds, bias=linear.bias, excess=excess, margin=margin)


def kendall(linear: Linear, error: Array, sample: Sample) -> Adjusted:
    """The influence counts each pair's own variance twice, which matters near ±1."""
    n, run = sample.total, Ties(sample).concentration
    variance = jnp.maximum(error**2 * (1 + 4.5 / n) - (1 - linear.value**2) / n**2, error**2 / 3)
    better = jnp.maximum(deviation(variance), 2.5 * run / n)
    return _near_an_end(linear, better - error, run / n, 0.75 * run)


def _unbiased_share(rho: Array, sample: Sample) -> Array:
    """The share of 1 − |ρ̂| that is not bias.

    Without ties the mean of ρ̂ is ((n − 2)ρ + 3τ)/(n + 1), and 1 − τ is about 0.86·√(1 − ρ).
    """
    ties, gap, share = (
        3 * Ties(sample).concentration ** 2,
        jnp.maximum(1 - abs(rho), 0),
        jnp.ones(()),
    )
    for _ in range(3):
        ratio = jnp.maximum(0.86 * jax.lax.rsqrt(share * gap + ties) - 0.86, 0)
        share = 1 / (1 + 3 * ratio / (sample.total + 1))
    return share


def spearman_bias(rho: Array, sample: Sample) -> Array:
    """The bias of Spearman's ρ."""
    return (rho - jnp.sign(rho)) * (1 - _unbiased_share(rho, sample))


def _like_spearman(linear: Linear, error: Array, sample: Sample, **ends: Any) -> Adjusted:
    n, step = sample.total, Ties(sample).concentration ** 2
    better = error * _unbiased_share(linear.value, sample) ** 0.75 * (1 + 3 / n)
    excess = jnp.maximum(better, 4 * step / n) - error
    return _near_an_end(linear, excess, 3 * step / n, 0.5 * step, **ends)


def spearman(linear: Linear, error: Array, sample: Sample, **ends: Any) -> Adjusted:
    bias = linear.bias + spearman_bias(linear.value - linear.bias, sample)
    return _like_spearman(linear._replace(bias=bias), error, sample, **ends)


def multivariate(version: int, linear: Linear, error: Array, sample: Sample) -> Adjusted:
    """The least values: a correlation matrix's, and that of the lower Fréchet bound."""
    d = sample.dim
    least = (2**d - math.factorial(d + 1)) / (math.factorial(d) * (2**d - d - 1))
    return spearman(linear, error, sample, limits=(-1 / (d - 1) if version == 3 else least, 1))


def schweizer_wolff(linear: Linear, error: Array, sample: Sample) -> Adjusted:
    return _like_spearman(linear, error, sample, limits=(0, 1))


def blomqvist(linear: Linear, error: Array, sample: Sample) -> Adjusted:
    n = sample.total
    return _near_an_end(linear, jnp.maximum(1.7 / n - error, 0), 2 / n, 0.7)


def tail(linear: Linear, error: Array, sample: Sample) -> Adjusted:
    """The least error gives an empty tail about Wilson's interval."""
    excess = (
        jnp.maximum(jnp.hypot(error, 0.46 * linear.resolution), 0.7 * linear.resolution) - error
    )
    return _near_an_end(linear, excess, 0.93 * linear.resolution, 1.35, low=0.0)


def hoeffding(linear: Linear, error: Array, sample: Sample) -> Adjusted:
    n, weak = sample.total, linear.value - linear.bias < 1 / 60
    beyond = jnp.where(weak, 1, Ties(sample).concentration) / (30 * n)
    return _near_an_end(linear, 3.5 * error / n, beyond, 1.0, low=0.0, high=1 / 30)


def unbounded(linear: Linear, error: Array, sample: Sample) -> Adjusted:
    return Adjusted(-np.inf, np.inf, bias=linear.bias)
