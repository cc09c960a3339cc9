"""A fit's confidence intervals, and the choice among them."""

import math
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models.family import Model
from .._numerics.arrays import index, real
from .._numerics.stable import normal_quantile
from .._ranks.sample import Sample
from .._results.interval import Interval, student_quantile
from .._runtime.loops import when
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .estimators import estimator_of
from .problem import Problem
from .simulation import Scale, implicit_bootstrap

if TYPE_CHECKING:
    from .result import Fit

# The thresholds of method="auto".
# Ranking biases an estimate by O(log n / n), beside an error of O(1/√n). The bias grows with the
# precision of a column given the others, and the error falls as columns are pooled. With so many
# rows for each column and each unit of that precision, the bias is a small part of the error.
AMPLE_ROWS = 75
# Values in one pass through the replicates. More would keep a printed fit waiting for seconds.
AFFORDABLE = 2**22


def least_count(p: int, level: float) -> int:
    """The fewest replicates that have an interval's ends among them, and give a Jacobian."""
    return max(1 if is_traced(level) else math.ceil(2 / (1 - float(level)) - 1.001), 3 * p)


def default_count(values: int, p: int, level: float) -> int:
    """A B that puts the ends of a 95% interval on replicates. More make them vary less by key."""
    return 40 * (max(399 if 1000 * values < AFFORDABLE else 79, least_count(p, level)) // 40) + 39


@program
def transformed_interval(fit: "Fit", level: float) -> Interval:
    quantile = student_quantile(level, real(0) if fit._inverse_df is None else fit._inverse_df)
    scale, half = Scale(fit._ranges()), quantile * fit.standard_error
    return Interval(scale.moved(fit.params, -half), scale.moved(fit.params, half))


@program
def wald_fails(fit: "Fit", sample: Sample) -> Array:
    """Whether the rows are too few for a Wald interval, or a parameter has no standard error."""
    precision, copula = 1, lax.stop_gradient(fit.copula)
    if not copula.singular:  # add Fisher's information on a shift of one column's normal scores
        slopes = jax.grad(lambda u: copula._at("logpdf", u).sum())(u := sample.u)
        precision += sample.mean(slopes**2 * jnp.exp(-(normal_quantile(u) ** 2))).max() / math.tau
    ample = sample.total >= AMPLE_ROWS * sample.dim * precision
    return ~ample | jnp.isnan(fit.standard_error).any()


@program(static="count")
def simulated_params(
    fit: "Fit", sample: Sample, covariance: Array, key: Array, needed: Array, count: int
) -> Array:
    """(count, p) values of all the parameters; or NaN, at no cost, if they are not `needed`."""

    @jax.custom_batching.sequential_vmap  # which bounds the memory, and lets a member skip
    def draws(fit: "Fit", sample: Sample, covariance: Array, key: Array, needed: Array) -> Array:
        assert fit.copula is not None
        problem = Problem(Model(fit.copula, (), fit.free), sample)
        given = covariance[np.ix_(fit.free, fit.free)], estimator_of(fit.method, fit.ties), count
        found = when(needed, lambda: implicit_bootstrap(key, problem, *given))
        return jnp.where(needed, jax.vmap(problem.model.params)(found), jnp.nan)

    usable = fit.converged & ~fit.status.has("not identified")
    return draws(*lax.stop_gradient((fit, sample, covariance)), key, needed & usable)


@program
def percentile_interval(draws: Array, level: float, needed: Array, plain: Interval) -> Interval:
    """The (B + 1)·α/2-th values from each end, if they are `needed`.

    They are NaN if B is too small to have them, or if both lie on an edge with the estimate: no
    member of the family then explains the data.
    """
    ordered, place = jnp.sort(draws, 0), (len(draws) + 1) * (1 - real(level)) / 2 - 1
    below = index(jnp.maximum(place, 0))
    share = jnp.where(place > -1e-3, jnp.maximum(place - real(below), 0), jnp.nan)
    low, high = (a[below] + share * (a[below + 1] - a[below]) for a in (ordered, ordered[::-1]))
    ends = jnp.where((low == high) & jnp.isnan(plain.low), jnp.nan, jnp.stack([low, high]))
    return Interval(*jnp.where(needed, ends, jnp.stack(plain)))
