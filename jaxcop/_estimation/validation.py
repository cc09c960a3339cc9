"""The cross-validated pseudo-likelihood (Grønneberg and Hjort 2014)."""

import dataclasses
from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._measures.influence import Linear, named
from .._models.family import Family
from .._numerics import samplers
from .._numerics.arrays import index, iota, real, tiled
from .._numerics.samplers import Key, as_key
from .._ranks.columns import TableLike
from .._ranks.gate import admit
from .._ranks.permutations import inverse
from .._ranks.serial import BlockLength, Lag, lag_of, serial_dependence
from .._ranks.ties import Ties
from .._results.estimate import Estimate
from .._results.interval import Bounds
from .._results.options import whole
from .._results.status import flags, warn
from .._runtime.activity import watched
from .._runtime.budget import rows_per_tile
from .._runtime.programs import program
from .estimate import estimate
from .estimators import choose
from .fit import pose
from .problem import Estimator, Problem


@program(static=("estimator", "folds"))
def _held_out(key: Array, problem: Problem, estimator: Estimator, folds: int, lag: Lag) -> Estimate:
    sample = problem.sample
    if lag is None:
        order = jnp.argsort(jnp.where(sample.live, samplers.uniform(key, (sample.size,)), 2))
        fold = inverse(index(order)) % folds
    else:  # a row's neighbours in time would give it away, so they are held out with it
        fold = index((real(iota(sample.size)) + 0.5) * folds / real(sample.n))

    def one(k: Array) -> tuple[Array, ...]:
        training = dataclasses.replace(problem, sample=sample.restricted(fold != k)[0])
        fit = estimate(training, estimator)[0]
        # A row of weight 0 is ranked among the others: halfway between its neighbours there.
        terms = estimator.log_densities(fit.copula, sample.weighted(real(fold != k)))
        own = (jnp.where(fold == k, a, 0) for a in terms)
        return *own, fit.converged, fit.status.has("no finite optimum")

    cost = sample.ordinal.size * max(len(problem.model.free), 1)
    values, slopes, converged, endless = tiled(one, index(jnp.arange(folds)), rows_per_tile(cost))
    values, slopes = values.sum(0), slopes.sum(0)
    linear = Linear(sample.mean(values), values + estimator.rank_correction(sample, slopes))
    valid = sample.valid.all() & (sample.n >= folds)
    value, error = (
        jnp.where(valid & converged.all(), a, jnp.nan)
        for a in (linear.value, linear.standard_error(sample, lag))
    )
    status = flags(
        valid,
        no_finite_optimum=endless.any(),
        not_converged=(~converged & ~endless).any(),
        no_likelihood=value == -jnp.inf,
        serial_dependence=serial_dependence(sample.centred(linear.influence)[None], sample, lag),
    )
    # Near independence the score is a square, and its error grows as its root. So does this scale.
    bounds = Bounds(value - 2 * jnp.maximum(value, 0) - 4 / sample.total, jnp.inf, True)
    return Estimate(value, error, status, bounds=bounds)


@watched("cross_validate")
def cross_validate(
    key: Key,
    family: Family,
    x: TableLike,
    *,
    folds: int = 10,
    fixed: Mapping[str, ArrayLike] | None = None,
    ties: str = "auto",
    block_length: BlockLength = None,
    nan_policy: str = "raise",
) -> Estimate:
    """The mean log density of a row under a fit to other rows. Larger is better.

    AIC takes no account of the ranking, and assumes that the family is right. Here each fold
    is held out of both the ranks and the fit (Grønneberg and Hjort 2014). Independence scores 0.

    Args:
        key: A JAX key, or an integer seed, which deals the rows into folds. Give every family
            the same one.
        family: As in `fit`, like `x`, `fixed`, `ties` and `nan_policy`.
        folds: From 2 up to n, which leaves out one row at a time.
        block_length: For rows in time, as in `fit`. The folds are then runs of consecutive rows.

    Examples:
        >>> gumbel, frank = (jc.cross_validate(0, f, x).value for f in (jc.Gumbel, jc.Frank))
        >>> bool(gumbel > frank)
        True
    """
    key, folds, data = as_key(key), whole("folds", folds, 2), admit(x, nan_policy)
    if folds > data.known_n or data.known_n * (folds - 1) // folds < 3:
        raise ValueError(
            f"folds={folds} does not suit {data.known_n} rows: each fold needs a row, and must "
            "leave 3 to fit."
        )
    problem = pose(family, data, fixed)
    estimator = choose("pseudo_likelihood", ties, data, problem.model, by_folds=True)
    result = _held_out(key, problem, estimator, folds, lag_of(block_length, data))
    if not estimator.interval and (heavy := Ties(data.sample).heavy) is not False:
        result = dataclasses.replace(result, status=result.status | flags(heavy_ties=heavy))
    warn(result.status, "cross_validate")
    return named(result, f"Held-out log-likelihood of {problem.model.template._label()}", data)
