"""`fit_joint`: from a raw table to margins and a copula."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._estimation.censoring import is_sound, read_censored, require_one_side
from .._estimation.fit import fit
from .._estimation.sandwich import inverse_df
from .._models.family import Family, Model, specify
from .._models.joint import Joint, from_data
from .._models.margins import Margin
from .._models.observed import Values, namespace
from .._models.parameters import placed
from .._numerics.arrays import eps, real
from .._numerics.stable import deviation
from .._ranks import serial
from .._ranks.columns import TableLike
from .._ranks.gate import Data, admit
from .._ranks.sample import Sample
from .._results.options import caution, choice
from .._results.status import Status, flags, warn
from .._results.table import labels
from .._runtime.activity import watched
from .._runtime.programs import own_settings, program, tracing
from .._runtime.trees import is_traced
from . import equations, methods, reweighting
from .equations import Likelihood
from .families import Parametric, fetched
from .margins import Column, Fitted, fit_margin
from .result import JointFit, moving
from .starts import Margins, declared, entries


def _column(data: Data, j: int, family: Parametric, x: Values) -> Values:
    """The numbers that a family is fitted to, if it can be."""
    label = data.source.label(j)
    if family.on_host and (tracing() or is_traced(x)):
        raise TypeError(
            f"{label} has a margin from SciPy, which cannot be traced. Call without jit, vmap or "
            "grad, or take a family from NumPyro."
        )
    if data.source.categories and data.source.categories[j]:
        raise TypeError(f"{label} holds labels, so its margin must be None, for the data's own.")
    if is_traced(x):
        return real(x)
    x = fetched(x)
    if not np.isfinite(x).all():
        raise ValueError(f"{label} has values that are not finite. Drop them.")
    if not family.on_host and np.ptp(x) < 1000 * eps() * abs(x).max():
        caution(
            f"{label} spans only {np.ptp(x):.3g} near {x.max():.3g}, which JAX's floats round "
            "coarsely. Subtract an origin, take a family from SciPy, or use 64-bit mode."
        )
    return x


@program(static="moving")
def _errors(
    influence: Array, errors: Array, sample: Sample, lag: serial.Lag, moving: tuple[int, ...]
) -> tuple[Array, Array, Array, Array | None, Status]:
    """For all the parameters: errors, covariance and inverse df. Then the lag, and the status.

    The `errors` given are 0, or NaN where there is to be none.
    """
    places = np.array(moving, int)
    influence = jnp.where(jnp.isnan(errors[places, None]), 0, influence)
    scale = abs(influence).max(1, keepdims=True)  # whose square might overflow
    influence /= jnp.where(scale > 0, scale, 1)
    lag = None if lag is None else serial.block_length(influence, sample, lag)
    matrix = serial.covariance(influence, sample, lag)
    errors = errors.at[places].add(deviation(jnp.diag(matrix)) * scale[:, 0])
    among_all = (
        jnp.zeros((len(errors),) * 2).at[np.ix_(places, places)].set(matrix * scale * scale.T)
    )
    degrees = jnp.zeros(len(errors)).at[places].set(inverse_df(influence, sample, lag))
    status = flags(serial_dependence=serial.serial_dependence(influence, sample, lag))
    return errors, among_all + 0 * errors + 0 * errors[:, None], degrees, lag, status


@program
def _valid(ranks: Status, ranked: Array, marks: Array | None, sample: Sample) -> Array:
    """False for traced input that would have raised."""
    valid = ~ranks.has("invalid input") & ~jnp.isnan(ranked).any()
    return valid if marks is None else valid & is_sound(sample, abs(marks)).all()


@program
def _overall(
    status: Status, converged: Array, margins: Array, at_end: bool, valid: Array
) -> tuple[Array, Status]:
    own = flags(margin_not_converged=~margins.all(), end_of_support=at_end)
    code = jnp.where(valid, status.code | own.code, flags(False).code)
    return converged & margins.all() & valid, Status(code)


_member = program(lambda model, theta: (model.copula(theta), model.params(theta)))


def _laws(
    data: Data, members: dict[int, Parametric], censored: Values | None, nan_policy: str
) -> tuple[list[Margin], reweighting.Rows | None]:
    """Each column's margin; and if some are from data, what a bootstrap needs of their rows."""
    laws: dict[int, Margin] = {j: member.margin() for j, member in members.items()}
    rest, rows = tuple(j for j in range(data.sample.dim) if j not in members), None
    if rest:
        rows, levels = reweighting.rows_of(data.sample, censored, rest)
        observed = from_data(data.source, nan_policy)
        for j, row in zip(rest, fetched(levels), strict=True):
            laws[j] = observed[j] if censored is None else observed[j].with_levels(row)
    return [laws[j] for j in sorted(laws)], rows


def _with_margins(
    model: Model, data: Data, given: list[Parametric | None], marks: Values | None
) -> tuple[Likelihood, dict[int, Fitted]]:
    """The likelihood, with each margin at its own maximum."""
    sample, marks = data.sample, marks if is_traced(marks) else jax.device_get(marks)
    censored = tuple(
        marks is not None and (is_traced(marks) or bool(marks[j].any())) for j in range(sample.dim)
    )
    marks, xp = marks if any(censored) else None, namespace(data.n)
    shares = xp.asarray(np.arange(sample.size) < data.n, float) / xp.asarray(data.n, float)
    columns, fitted = {}, {}
    for j, (family, x) in enumerate(zip(given, data.columns(), strict=True)):
        if family:
            own = marks[j] if marks is not None and censored[j] else None
            columns[j] = Column(_column(data, j, family, x), own, shares)
            fitted[j] = fit_margin(family, columns[j], data.source.label(j))
    ranked = np.zeros(sample.ordinal.shape)
    by_family = np.isin(np.arange(sample.dim), list(fitted))[:, None]
    if len(fitted) < sample.dim:
        if marks is not None and not is_traced(marks):  # a family can take both sides
            require_one_side(marks * ~by_family, data)
        ranked = fetched(equations.ranked_odds(sample, marks))
        ranked = namespace(ranked).where(by_family, 0.0, ranked)
    members = {j: margin.member for j, margin in fitted.items()}
    return Likelihood(members, columns, model, ranked, marks, shares, censored), fitted


def _check_method(method: str, likelihood: Likelihood, data: Data) -> None:
    if method != "ranks" and methods.needs_ranks(likelihood.members, likelihood.model):
        raise ValueError(
            f"method={method!r} needs densities, which a discrete margin or a singular copula "
            "lacks. Use method='ranks'."
        )
    for j, (_, marks, _) in likelihood.columns.items() if method == "ranks" else ():
        if marks is not None and not is_traced(marks) and marks.min() < 0 < marks.max():
            raise ValueError(
                f"{data.source.label(j)} is censored from both sides, so it has no Kaplan-Meier "
                "ranks. Use method='two_step' or 'full'."
            )


def _without_errors(
    free: tuple[int, ...], members: dict[int, Parametric], model: Model, known: Values
) -> Values:
    """For each parameter: NaN if it is free and has no standard error, and otherwise 0."""
    places = np.arange(sum(len(m.names) for m in members.values()) + len(model.template._ranges()))
    xp, among = namespace(known), np.array(moving(members, model.free), int)[:, None] == places
    return xp.where(np.isin(places, free) & ~(among & known[:, None]).any(0), np.nan, 0.0)


def _as_given(data: Data, marks: Values) -> Values:
    """Flags (d, size) as a user would pass them, with a row for each of the source's."""
    xp = namespace(marks, data.origin)
    return xp.nan_to_num(xp.asarray(data.restored(xp.asarray(marks, float).T))).astype(np.int8)


@watched("fit_joint")
@own_settings()
def fit_joint(
    family: Family,
    x: TableLike,
    margins: Margins = None,
    *,
    method: str = "ranks",
    censored: TableLike | None = None,
    fixed: Mapping[str, Any] | None = None,
    ties: str = "auto",
    block_length: serial.BlockLength = None,
    nan_policy: str = "raise",
) -> JointFit:
    """Fit margins and a copula to a table in its own units.

    The errors come from the stacked influence of all the parameters (Joe 2005), so they hold for
    a wrong model too. A fit that fails or ends on a boundary warns, and says so in `.status`.

    Args:
        family: A family of copulas, as in `fit`.
        x: A table (n, d).
        margins: A list with an entry for each column, or a dict by column. An entry is None for
            the data's own law; a family, such as `scipy.stats.gamma`, which cannot be traced, or
            `numpyro.distributions.Gamma`; a pair such as `(stats.lomax, {"loc": 0})`, which holds
            parameters; or a distribution that is known.
        method: `"ranks"` fits each margin by its likelihood, and the copula as `fit` does, so a
            wrong margin does not harm it. `"two_step"` fits the copula to the levels under the
            fitted margins. `"full"` maximises the whole likelihood.
        censored: Flags (n, d), or a dict of them by column. True or 1 means "at least this", and
            −1 "at most this". A censored margin from data is Kaplan and Meier's.
        fixed: Parameters of the copula to hold, by name.
        ties: As in `fit`, for the method `"ranks"`.
        block_length: For rows in time, the lag up to which they may depend, or `"auto"`.
        nan_policy: `"raise"`, or `"omit"` to leave out the rows that lack a value.

    Examples:
        >>> from scipy import stats
        >>> table = {"loss": stats.lomax(3, scale=1e6).ppf(x[:, 0]), "delay": x[:, 1]}
        >>> result = jc.fit_joint(jc.Gumbel, table, {"loss": (stats.lomax, {"loc": 0})})
        >>> result.names
        ('loss: c', 'loss: loc', 'loss: scale', 'theta')
    """
    choice("method", method, ("ranks", "two_step", "full"))
    choice("ties", ties, ("auto", "average", "interval"))
    if method != "ranks" and ties == "interval":
        raise ValueError("ties='interval' needs method='ranks'.")
    data = admit(x, nan_policy)
    d, lag = data.sample.dim, serial.lag_of(block_length, data)
    model, names = specify(family, d, fixed), labels(data.names, d)
    given = [
        None if entry is None else declared(entry, data.source.label(j))
        for j, entry in enumerate(entries(margins, names))
    ]
    marks = None if censored is None else read_censored(censored, data)
    likelihood, fitted = _with_margins(model, data, given, marks)
    _check_method(method, likelihood, data)
    by_ranks = method == "ranks" or not fitted
    # For the other methods this is only the start, which need not allow for ties or censoring.
    how: dict[str, Any] = {"ties": ties if by_ranks else "average"}
    how |= {"censored": censored} if by_ranks and likelihood.flags is not None else {}
    with warnings.catch_warnings(action="ignore"):  # the whole status warns below
        ranks = fit(family, data.source, fixed=fixed, nan_policy=nan_policy, **how)
    if by_ranks:
        solution = methods.by_ranks(likelihood, fitted, ranks, data)
    else:
        solution = methods.by_likelihood(likelihood, fitted, ranks, data, method == "full")

    valid = _valid(ranks.status, likelihood.ranked, likelihood.flags, data.sample)
    solution = solution.unless(~valid) if is_traced(valid) else solution
    members = solution.likelihood.members
    copula, copula_params = _member(model, solution.theta)
    laws, rows = _laws(data, members, likelihood.flags, nan_policy)
    free = moving({j: entry for j, entry in enumerate(given) if entry}, model.free)
    xp, blank = namespace(solution), _without_errors(free, members, model, solution.known)
    errors, covariance, degrees, lag, serial_status = _errors(
        solution.influence, blank, data.sample, lag, moving(members, model.free)
    )
    converged, status = _overall(
        solution.status | serial_status,
        solution.converged,
        xp.asarray([margin.converged for margin in fitted.values()], bool),
        any(margin.at_end for margin in fitted.values()),
        valid,
    )
    values = [value for member in members.values() for value in member.values]
    result = JointFit(
        joint=Joint._of(copula, laws, data.names),
        params=placed(xp.concatenate([xp.asarray(values, float), fetched(copula_params)])),
        standard_error=errors,
        covariance=covariance,
        log_likelihood=placed(methods.log_likelihood(solution, ranks)),
        converged=converged,
        status=status,
        _members=members,
        _columns=likelihood.columns,
        _start=ranks,
        _influence=placed(solution.influence),
        _inverse_df=degrees,
        _rows=rows,
        _given={
            "margins": given,
            "censored": None if marks is None else _as_given(data, marks),
            "block_length": lag,
        },
        names=(
            *(f"{names[j]}: {p}" for j, m in members.items() for p in m.names),
            *ranks._labels(),
        ),
        free=free,
        method=method,
    )
    warn(status, "fit_joint", result._advice())
    return data.describe(result)
