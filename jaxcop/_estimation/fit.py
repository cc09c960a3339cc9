"""`fit`: from a user's options to a problem."""

import dataclasses
import functools
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._models.family import Family, specify
from .._ranks.columns import TableLike
from .._ranks.gate import Data, admit, uniform_margins
from .._ranks.serial import BlockLength, Lag, lag_of
from .._ranks.soft import soften
from .._results.options import choice
from .._results.status import warn
from .._runtime.activity import watched
from .._runtime.programs import own_settings
from .._runtime.trees import is_traced
from .censoring import read_censored, require_one_side
from .dynamics import WEIGHTS, fit_dynamics
from .estimate import described, estimate
from .estimators import ESTIMATORS, choose
from .links import design_of
from .options import Options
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
    named = functools.partial(dataclasses.replace, names=tuple(names), covariates=covariates)
    result = named(result, _centred=result._centred and named(result._centred))
    return described(result, influence, data, estimator)


def _check_together(method: str, ties: str, margins: str, **given: object) -> str:
    """Refuse options that do not go together. Gives `ties`, resolved if the others decide it."""
    choice("method", method, ESTIMATORS)
    choice("ties", ties, ("auto", "average", "interval"))
    used = [name for name, value in given.items() if value is not None]
    for name in used:
        if name in ("temperature", "weights", "frequencies"):
            if not ESTIMATORS[method].smooth:
                raise ValueError(f"{name} needs method 'pseudo_likelihood', 'tau' or 'rho'.")
        elif method != "pseudo_likelihood":
            raise ValueError(f"{name} needs method 'pseudo_likelihood'.")
    if "dynamics" in used and (ties == "interval" or set(used) - {"dynamics", "temperature"}):
        raise ValueError(
            "dynamics needs average ranks, with no covariates, weights, frequencies or censoring."
        )
    exact = margins != "uniform" and "temperature" not in used
    if not exact and (ties == "interval" or "censored" in used):
        what = "censored" if "censored" in used else "ties='interval'"
        raise ValueError(f"{what} needs exact ranks: margins='ranks', and no temperature.")
    if "censored" in used and ties == "average":
        raise ValueError("censored takes tied values as intervals too. Leave out ties='average'.")
    return (
        "interval"
        if "censored" in used
        else ties
        if exact and "dynamics" not in used
        else "average"
    )


def _censored(problem: Problem, censored: TableLike, data: Data) -> tuple[Problem, Array]:
    """The problem with its flags, and those as a table like the data."""
    if problem.model.template.singular:
        raise ValueError(
            f"censored needs a density, and {problem.model.template._label()} has none."
        )
    require_one_side(flags := read_censored(censored, data), data)
    xp = jnp if is_traced(flags, data.origin) else np
    with own_settings():
        table = xp.nan_to_num(xp.asarray(data.restored(xp.asarray(flags, float).T)))
    return dataclasses.replace(problem, censored=flags), table


@watched("fit")
def fit(
    family: Family,
    x: TableLike,
    *,
    method: str = "pseudo_likelihood",
    fixed: Mapping[str, ArrayLike] | None = None,
    ties: str = "auto",
    covariates: TableLike | None = None,
    weights: TableLike | None = None,
    frequencies: TableLike | None = None,
    censored: TableLike | None = None,
    dynamics: str | None = None,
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
        frequencies: Counts (n,). The result is that of repeating each row so often.
        censored: Flags (n, d), or a dict of them by column: True or 1 where the true value lies
            above the one in `x`, and -1 where it lies below. The margins are then Kaplan and
            Meier's, and the errors allow for that (Shih and Louis 1995).
        dynamics: For rows in time order, `"gas"` lets the one free parameter move from row to row,
            and `"dcc"` the matrix of Gaussian or StudentT. The result is a `DynamicFit`.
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
    given = {
        "covariates": covariates,
        "weights": weights,
        "frequencies": frequencies,
        "censored": censored,
        "dynamics": dynamics,
        "temperature": temperature,
    }
    ties = _check_together(method, ties, margins, **given)
    data = admit(
        x, nan_policy, weights=weights, frequencies=frequencies, smooth=temperature is not None
    )
    soft, uniform = stand_ins(data, margins, temperature)
    held = fixed
    if dynamics is not None and isinstance(fixed, Mapping):
        held = {name: value for name, value in fixed.items() if name not in WEIGHTS}
    problem = dataclasses.replace(pose(family, data, held), soft=soft, given=uniform)
    if censored is not None:
        problem, given["censored"] = _censored(problem, censored, data)
    estimator, lag = choose(method, ties, data, problem.model), lag_of(block_length, data)
    if dynamics is not None:
        data.check_time_order()
        result: Fit = fit_dynamics(problem, data, lag, dynamics, fixed or {})
    elif covariates is not None:
        result = _regression(problem, estimator, data, covariates, lag)
    else:
        result, influence = estimate(problem, estimator, lag)
        result = described(result, influence, data, estimator)
    words = {"method": method, "fixed": fixed, "margins": margins, "nan_policy": nan_policy}
    result = dataclasses.replace(result, _options=Options.of(data, **words, **given))
    if weights is not None:  # how the rows were selected is not known, so cannot be simulated
        result = dataclasses.replace(result, _ranks=None, _frequencies=None)
    warn(result.status, "fit", result._advice())
    return result
