"""`fit`: from a user's options to a problem."""

import dataclasses
from collections.abc import Mapping

from jax import Array
from jax.typing import ArrayLike

from .._models.family import Family, specify
from .._ranks.columns import TableLike
from .._ranks.gate import Data, admit, uniform_margins
from .._ranks.serial import BlockLength, Lag, lag_of
from .._ranks.soft import soften
from .._results.options import choice
from .._results.status import warn
from .estimate import described, estimate
from .estimators import ESTIMATORS, choose
from .links import design_of
from .problem import Estimator, Problem
from .result import Fit


def pose(family: Family, data: Data, fixed: Mapping[str, ArrayLike] | None) -> Problem:
    return Problem(specify(family, data.sample.dim, fixed), data.sample)


def stand_ins(
    data: Data, margins: str, temperature: float | None
) -> tuple[Array | None, Array | None]:
    """In place of exact ranks: the scaled data for smooth ones, or the data as given."""
    choice("margins", margins, ("ranks", "uniform"))
    if margins == "uniform" and temperature is not None:
        raise ValueError(
            "margins='uniform' takes no ranks, so there are none for temperature to smooth."
        )
    return soften(data, temperature), uniform_margins(data) if margins == "uniform" else None


def _regression(problem: Problem, estimator: Estimator, data: Data, z: TableLike, lag: Lag) -> Fit:
    linked = problem.model.free
    if not linked:
        raise ValueError("covariates move the free parameters, and here there are none.")
    design, covariates = design_of(data, z)
    result, influence = estimate(dataclasses.replace(problem, design=design), estimator, lag)
    names = [f"{result.names[k]}: {term}" for k in linked for term in ("intercept", *covariates)]
    names += [name for k, name in enumerate(result.names) if k not in linked]
    result = dataclasses.replace(result, names=tuple(names), covariates=covariates, _linked=linked)
    return described(result, influence, data, estimator)


def fit(
    family: Family,
    x: TableLike,
    *,
    method: str = "pseudo_likelihood",
    fixed: Mapping[str, ArrayLike] | None = None,
    ties: str = "auto",
    covariates: TableLike | None = None,
    weights: TableLike | None = None,
    block_length: BlockLength = None,
    margins: str = "ranks",
    temperature: float | None = None,
    nan_policy: str = "raise",
) -> Fit:
    """Estimate a family's parameters, with standard errors that allow for the ranking.

    The estimate is a rank Z-estimator, with the covariance A⁻¹ΣA⁻ᵀ/n of Tsukahara (2019,
    Theorem 5.2). A fit that fails or ends on a boundary warns, and says so in `.status`.

    Args:
        family: A copula class, or a family from `rotate`, `khoudraji` or `structured`.
        x: A table (n, d).
        method: `"pseudo_likelihood"`; `"tau"` or `"rho"`, which invert that measure; or the
            minimum distances `"cvm"`, `"ks"` and `"hellinger"`.
        fixed: Parameters to hold, by name, such as `{"df": 4}`.
        ties: `"average"` gives tied values their average rank. `"interval"` takes each to lie
            anywhere in its range of ranks, and above two columns adds the likelihoods of all
            pairs. `"auto"` takes it where average ranks would mislead, unless `x` is traced.
        covariates: A vector or table (n, k). Each free parameter is then a link of β₀ + z·β,
            and `Fit.at(z)` is the copula at z. The margins of `x` must not depend on z.
        weights: Sampling weights (n,), of any scale.
        block_length: For rows in time, the lag up to which they may depend, or `"auto"`.
            It changes only the standard errors.
        margins: `"ranks"`, or `"uniform"` for data that are on the copula's scale already.
        temperature: If given, smooth ranks, so that the estimate has a gradient in `x`.
        nan_policy: `"raise"`, or `"omit"` to leave out the rows that lack a value in `x`.

    Examples:
        >>> result = jc.fit(jc.Gumbel, x)
        >>> print(f"{result.params[0]:.1f} ± {result.standard_error[0]:.1f}")
        1.9 ± 0.1
    """
    choice("method", method, ESTIMATORS)
    for name, value in (("temperature", temperature), ("weights", weights)):
        if value is not None and not ESTIMATORS[method].smooth:
            raise ValueError(f"{name} needs method 'pseudo_likelihood', 'tau' or 'rho'.")
    if covariates is not None and method != "pseudo_likelihood":
        raise ValueError("covariates needs method 'pseudo_likelihood'.")
    data = admit(x, nan_policy, weights=weights)
    soft, given = stand_ins(data, margins, temperature)
    problem = dataclasses.replace(pose(family, data, fixed), soft=soft, given=given)
    if soft is not None or given is not None:
        if ties == "interval":
            raise ValueError(
                "ties='interval' needs exact ranks: margins='ranks', and no temperature."
            )
        ties = "average" if ties == "auto" else ties
    estimator, lag = choose(method, ties, data, problem.model), lag_of(block_length, data)
    if covariates is None:
        result, influence = estimate(problem, estimator, lag)
        result = described(result, influence, data, estimator)
    else:
        result = _regression(problem, estimator, data, covariates, lag)
    warn(result.status, "fit")
    return result
