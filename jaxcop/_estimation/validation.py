"""The cross-validated pseudo-likelihood (Grønneberg and Hjort 2014)."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._measures.influence import Linear, named
from .._numerics import samplers
from .._numerics.arrays import index, real, tiled
from .._numerics.budget import rows_per_tile
from .._numerics.programs import program
from .._numerics.samplers import Key, as_key
from .._ranks.gate import admit
from .._ranks.permutations import inverse
from .._results.estimate import Estimate
from .._results.options import whole
from .._results.status import flags, warn
from .fit import ESTIMATORS, estimate, pose
from .problem import Problem


@program(static="folds")
def _held_out(key: Array, problem: Problem, folds: int) -> Estimate:
    sample = problem.sample
    order = jnp.argsort(jnp.where(sample.live, samplers.uniform(key, (sample.size,)), 2))
    fold = inverse(index(order)) % folds

    def one(k: Array) -> tuple[Array, ...]:
        training = dataclasses.replace(problem, sample=sample.restricted(fold != k)[0])
        fit = estimate(training, ESTIMATORS["pseudo_likelihood"])[0]
        # A row of weight 0 is ranked among the others: halfway between its neighbours there.
        u = sample.weighted(real(fold != k)).u
        values, pull = jax.vjp(lambda u: fit.copula._at("logpdf", u), u)
        own = (jnp.where(fold == k, a, 0) for a in (values, *pull(jnp.ones_like(values))))
        return *own, fit.converged, fit.status.has("no finite optimum")

    cost = sample.ordinal.size * max(len(problem.model.free), 1)
    values, slopes, converged, endless = tiled(one, index(jnp.arange(folds)), rows_per_tile(cost))
    values, slopes = values.sum(0), slopes.sum(0)
    linear = Linear(sample.mean(values), values + sample.rank_correction(slopes))
    valid = sample.valid.all() & (sample.n >= folds)
    value, error = (
        jnp.where(valid & converged.all(), a, jnp.nan)
        for a in (linear.value, linear.standard_error(sample))
    )
    status = flags(
        valid, no_finite_optimum=endless.any(), not_converged=(~converged & ~endless).any()
    )
    return Estimate(value, error, status)


def cross_validate(
    key: Key,
    family: Any,
    x: Any,
    *,
    folds: int = 10,
    fixed: Mapping[str, Any] | None = None,
    nan_policy: str = "raise",
) -> Estimate:
    """The mean log density of a row under a fit to other rows. Larger is better.

    AIC takes no account of the ranking, and assumes that the family is right. Here each fold
    is held out of both the ranks and the fit (Grønneberg and Hjort 2014). Independence scores 0.

    Args:
        key: A JAX key, or an integer seed, which deals the rows into folds. Give every family
            the same one.
        family: As in `fit`, like `x`, `fixed` and `nan_policy`.
        folds: From 2 up to n, which leaves out one row at a time.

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
    result = _held_out(key, problem, folds)
    warn(result.status, "cross_validate")
    return named(result, f"Held-out log-likelihood of {problem.model.template._label()}", data)
