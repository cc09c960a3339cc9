"""`fit` and `z_estimate`."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.family import specify
from .._models.parameters import numbers
from .._numerics.arrays import is_traced, matmul, real, tiled
from .._numerics.budget import require_memory, rows_per_tile
from .._numerics.newton import find_root
from .._numerics.programs import program
from .._numerics.stable import deviation
from .._ranks.gate import Data, admit, uniform_margins
from .._ranks.sample import Sample
from .._ranks.soft import observations, soften
from .._results.options import choice, function
from .._results.status import flags, warn
from .distance import CramerVonMises, Hellinger, KolmogorovSmirnov
from .likelihood import PseudoLikelihood
from .moments import Inversion
from .problem import Estimator, Point, Problem
from .result import Fit
from .sandwich import covariance, expand, solve_influence

ESTIMATORS: dict[str, Estimator] = {
    "pseudo_likelihood": PseudoLikelihood(),
    "tau": Inversion("tau"),
    "rho": Inversion("rho"),
    "cvm": CramerVonMises(),
    "ks": KolmogorovSmirnov(),
    "hellinger": Hellinger(),
}


def _perfect_pairs(sample: Sample) -> Array:
    """For each pair of columns, whether one is a monotone function of the other."""
    centred = jnp.where(sample.live, sample.low + sample.high - sample.n, 0)
    rows, columns = np.triu_indices(sample.dim, 1)
    most = rows_per_tile(centred.size)
    perfect = tiled(lambda a: (centred == a).all(1) | (centred == -a).all(1), centred, most)
    return perfect[rows, columns]


def _endless(problem: Problem, point: Point) -> Array:
    """Whether the fit ran off towards perfect dependence."""
    ends, boxes = (
        np.transpose([getattr(r, name) for r in problem.ranges]) for name in ("endless", "box")
    )
    nearer_high = abs(point.theta - boxes[1]) < abs(point.theta - boxes[0])
    perfect = _perfect_pairs(problem.sample)
    ran_off = (point.held & jnp.where(nearer_high, ends[1], ends[0])).any()
    return ran_off | perfect.all() | (perfect.any() & ~point.converged)


def influence_at(problem: Problem, point: Point, estimator: Estimator) -> tuple[Array, Array]:
    """The centred influence (p, size) of the free parameters, and whether they are identified."""
    return solve_influence(*estimator.expand(problem, point), point.held, problem.sample)


@program(static="estimator")
def estimate(problem: Problem, estimator: Estimator) -> tuple[Fit, Array]:
    """The fit, and the influence (p, n) of its free parameters."""
    model, sample = problem.model, problem.sample
    p, n = len(model.free), sample.size
    valid = sample.valid.all() & jnp.isfinite(problem.u).all() & model.copula()._valid()
    point, influence = Point(jnp.zeros(0), jnp.bool_(True), jnp.zeros(0, bool)), jnp.zeros((0, n))
    endless, identified = jnp.bool_(False), jnp.bool_(True)
    if p:
        point, influence = estimator.solve(problem), jnp.full((p, n), jnp.nan)
        idle = model.copula(point.theta)._idle()[np.array(model.free)]
        endless = _endless(problem, point._replace(held=point.held & ~idle))
        point = point._replace(held=point.held | idle)
        if estimator.regular:
            influence, identified = influence_at(problem, point, estimator)
    converged = valid & point.converged & ~endless
    params = jnp.where(valid, model.params(point.theta), jnp.nan)
    copula, free = model.template._with_params(params), np.array(model.free, int)
    known = converged & ~point.held
    block = jnp.where(known[:, None] & known, covariance(influence, sample), jnp.nan)
    matrix = jnp.zeros((len(params),) * 2).at[np.ix_(free, free)].set(block)
    # A weight is at an end, or might be: the estimate's law is then far from normal.
    weight = np.array([r.weight for r in problem.ranges], bool)
    room = jnp.minimum(point.theta, 1 - point.theta) - 2 * deviation(
        jnp.nan_to_num(jnp.diag(block))
    )
    status = flags(
        valid,
        vanishing_weight=converged & (weight & (room <= 0)).any(),
        no_finite_optimum=endless,
        not_converged=~point.converged & ~endless,
        at_boundary=converged & point.held.any(),
        not_identified=converged & ~identified,
        repaired=point.repaired,
        no_standard_error=p > 0 and not estimator.regular,
    )
    likelihood = jnp.nan if copula._singular else sample.sum(copula._at("logpdf", problem.u))
    result = Fit(
        copula=copula,
        params=params,
        standard_error=deviation(jnp.diag(matrix)),
        covariance=matrix,
        log_likelihood=jnp.where(valid, likelihood, real(jnp.nan)),
        converged=converged,
        status=status,
        names=tuple(copula._ranges()),
        free=model.free,
        method=estimator.name,
    )
    return result, influence


def _margins(data: Data, margins: str, temperature: Any) -> tuple[Array | None, Array | None]:
    """The scaled data for smooth ranks, and the data as given; at most one is not None."""
    choice("margins", margins, ("ranks", "uniform"))
    if margins == "uniform" and temperature is not None:
        raise ValueError(
            "margins='uniform' takes no ranks, so there are none for temperature to smooth."
        )
    return soften(data, temperature), uniform_margins(data) if margins == "uniform" else None


def pose(family: Any, data: Data, fixed: Mapping[str, Any] | None) -> Problem:
    model, (d, n) = specify(family, data.sample.dim, fixed), data.sample.ordinal.shape
    p = len(model.free)
    require_memory(
        4 * p * max(n * d, p), f"A fit of {p:,} parameters", "Use structured(), or fewer columns."
    )
    return Problem(model, data.sample)


def fit(
    family: Any,
    x: Any,
    *,
    method: str = "pseudo_likelihood",
    fixed: Mapping[str, Any] | None = None,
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
        margins: `"ranks"`, or `"uniform"` for data that are on the copula's scale already.
        temperature: If given, smooth ranks, so that the estimate has a gradient in `x`.
        nan_policy: `"raise"`, or `"omit"` to leave out the rows that lack a value.

    Examples:
        >>> result = jc.fit(jc.Gumbel, x)
        >>> print(f"{result.params[0]:.1f} ± {result.standard_error[0]:.1f}")
        1.9 ± 0.1
    """
    choice("method", method, ESTIMATORS)
    if temperature is not None and not ESTIMATORS[method].smooth:
        raise ValueError("temperature needs method 'pseudo_likelihood', 'tau' or 'rho'.")
    data = admit(x, nan_policy)
    soft, given = _margins(data, margins, temperature)
    result = estimate(
        dataclasses.replace(pose(family, data, fixed), soft=soft, given=given), ESTIMATORS[method]
    )[0]
    warn(result.status, "fit")
    return data.describe(result)


@program(static="phi")
def _z_estimate(
    phi: Callable[..., Array], sample: Sample, start: Array, soft: Array | None, given: Array | None
) -> Fit:
    u, p = observations(sample, soft) if given is None else given, start.size

    def rows(u: Array, theta: Array) -> Array:
        values = jax.vmap(lambda point: real(phi(point, theta.reshape(start.shape))).ravel(), 1)(u)
        if values.shape[1] != p:
            raise ValueError(
                f"phi must return one value for each of the {p} parameters; got {values.shape[1]}."
            )
        return values

    found = find_root(lambda theta: sample.mean(rows(u, theta).T), start.ravel())
    terms = expand(
        lambda u, theta, e: matmul(rows(u, theta), e), u, found.x, sample, ranked=given is None
    )
    influence, identified = solve_influence(*terms, found.held, sample)
    valid = sample.valid.all() & jnp.isfinite(u).all()
    converged = valid & found.converged
    matrix = jnp.where(converged, covariance(influence, sample), jnp.nan)
    status = flags(valid, not_converged=~found.converged, not_identified=~identified)
    names = tuple(f"theta[{k}]" for k in range(p)) if start.ndim else ("theta",)
    params = jnp.where(valid, found.x, jnp.nan)
    return Fit(
        copula=None,
        params=params,
        standard_error=deviation(jnp.diag(matrix)),
        covariance=matrix,
        log_likelihood=real(jnp.nan),
        converged=converged,
        status=status,
        names=names,
        free=tuple(range(p)),
        method="Z-estimation",
    )


def z_estimate(
    phi: Callable[[Array, Array], Array],
    x: Any,
    start: Any,
    *,
    margins: str = "ranks",
    temperature: float | None = None,
    nan_policy: str = "raise",
) -> Fit:
    """Solve Σᵢ φ(Ûᵢ, θ) = 0, with the sandwich covariance of Tsukahara (2019, Theorem 5.2).

    Args:
        phi: A JAX function of one pseudo-observation (d,) and θ, with a value per parameter.
        x: A table (n, d).
        start: Where Newton's method starts: a number, or a vector (p,).
        margins: As in `fit`, like the options after it.

    Examples:
        >>> rho = jc.z_estimate(lambda u, r: 12 * u[0] * u[1] - 3 - r, x, 0.0)
        >>> bool(abs(rho.params[0] - jc.spearman_rho(x).value[0, 1]) < 0.01)
        True
    """
    function("phi", phi)
    origin = numbers("start", start)
    if origin.ndim > 1 or origin.size == 0 or not (is_traced(origin) or np.isfinite(origin).all()):
        raise ValueError(f"start must be a finite number or vector; got {start!r}.")
    data = admit(x, nan_policy, least_columns=1)
    result = _z_estimate(phi, data.sample, origin, *_margins(data, margins, temperature))
    warn(result.status, "z_estimate")
    return data.describe(result)
