"""Goodness of fit: does the copula belong to a family, or equal a given one?"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from .._estimation.fit import ESTIMATORS, estimate, influence_at, pose
from .._estimation.problem import Estimator, Point, Problem
from .._estimation.result import Fit
from .._models.base import Copula, require_copula
from .._models.family import Model, require_family
from .._numerics.arrays import is_traced, pytree, real, static
from .._numerics.budget import tuning
from .._numerics.programs import program
from .._numerics.samplers import Key
from .._numerics.stable import interior
from .._ranks.gate import Data, admit
from .._ranks.pairs import product_distance
from .._ranks.sample import Sample
from .._resampling.band import largest
from .._resampling.draws import simulate
from .._resampling.loop import replicate
from .._resampling.options import Plan, Sketched, make_plan, resamples
from .._resampling.process import Process, Term
from .._resampling.sketch import Points
from .._results.options import choice, function
from .._results.status import Status, flags, warn
from .calibration import LINEAR, Calibration, Norm, Redraw, sum_square
from .result import TestResult, conclude


def _points(sample: Sample) -> Array:
    """Where to compare with Cₙ. It counts a whole run of ties, so go to the run's top."""
    return interior(real(sample.filled(sample.high)) / (sample.total + 1))


@dataclasses.dataclass(frozen=True)
class Discrepancy:
    """A statistic for the gap between a sample and a copula."""

    kind: str
    weight: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        choice("statistic", self.kind, ("cvm", "ks", "ad", "rosenblatt"))
        if self.weight is not None:
            function("weight", self.weight)
            if self.kind != "ad":
                raise ValueError("weight needs statistic='ad'.")

    @property
    def norm(self) -> Norm:
        return largest if self.kind == "ks" else sum_square

    def scale(self, points: Points, cdf: Array) -> Array:
        """The root of each point's weight."""
        if self.kind == "ks":
            return real(points.shares > 0)
        if self.kind == "cvm":
            return jnp.sqrt(points.shares)
        u = points.of(_points(points.sample))
        weights = jax.vmap(self.weight, 1)(u) if self.weight else 1 / (cdf * (1 - cdf) + 0.05)
        return jnp.sqrt(points.shares) * jnp.sqrt(weights)

    def of_gap(self, points: Points, empirical: Array, cdf: Array) -> Array:
        return self.norm(points.sample.total**0.5 * (empirical - cdf) * self.scale(points, cdf))

    def __call__(self, points: Points, copula: Copula, formula: str = "cdf") -> Array:
        sample = points.sample
        if self.kind != "rosenblatt":
            cdf = copula._at(formula, points.of(_points(sample)))
            return self.of_gap(points, points.empirical, cdf)
        e, third = copula._at("rosenblatt", sample.u), jnp.full(sample.dim, 1 / 3)
        return sample.total * product_distance(1 - e, (1 - e * e) / 2, third, sample.shares)


@pytree
class _Refitted:
    """The statistic of a replicate, at its own estimate."""

    model: Model
    theta: Array
    discrepancy: Discrepancy = static()
    estimator: Estimator = static()

    def __call__(self, sample: Sample) -> Array:
        if not self.model.free:
            return self.discrepancy(Points(sample), self.model.copula(), "rough_cdf")
        point = self.estimator.solve(Problem(self.model, sample), self.theta)
        value = self.discrepancy(Points(sample), self.model.copula(point.theta), "rough_cdf")
        return jnp.where(point.converged, value, jnp.nan)


# No family changes this part of the test, so it compiles once for all of them.
_empirical = program(Term.at)


def _free(model: Model, fit: Fit | None) -> Array:
    return fit.params[np.array(model.free, int)] if fit else jnp.zeros(0)


def _judged(
    statistic: Array, model: Model, fit: Fit | None, status: Status
) -> tuple[Array, Status]:
    """A test at a failed fit means nothing."""
    if fit is None:
        return statistic, status | flags(model.copula()._valid())
    return jnp.where(fit.converged, statistic, jnp.nan), status | fit.status


@program(static="discrepancy")
def _linearize(
    problem: Problem, fit: Fit | None, influence: Array | None, empirical: Term,
    status: Status, discrepancy: Discrepancy,
) -> tuple[Array, Status, Process]:  # fmt: skip
    """The process has a term for the estimate (Kojadinovic, Yan and Holmes 2011)."""
    model, sample = problem.model, problem.sample
    theta, u = _free(model, fit), _points(sample)
    cdf, process = model.copula(theta)._at("cdf", u), Process((sample,), (empirical,))
    if model.free:
        drift = jax.jacfwd(lambda theta: model.copula(theta)._at("rough_cdf", u))(theta)
        process = dataclasses.replace(process, drift=drift, influence=influence)
    statistic = discrepancy.of_gap(Points(sample), empirical.value, cdf)
    return *_judged(statistic, model, fit, status), process.scaled(
        discrepancy.scale(Points(sample), cdf)
    )


@program(static="estimator")
def _influence_in(sketched: Problem, fit: Fit, estimator: Estimator) -> Array:
    theta, held = _free(sketched.model, fit), jnp.isnan(fit.standard_error)
    point = Point(theta, fit.converged, held[np.array(sketched.model.free)])
    return influence_at(sketched, point, estimator)[0]


@program(static="discrepancy")
def _observed(points: Points, model: Model, fit: Fit | None, discrepancy: Discrepancy) -> Array:
    statistic = discrepancy(points, model.copula(_free(model, fit)))
    return _judged(statistic, model, fit, flags())[0]


@program(static=("discrepancy", "estimator"))
def _parametric(
    problem: Problem,
    fit: Fit | None,
    status: Status,
    discrepancy: Discrepancy,
    estimator: Estimator,
) -> tuple[Array, Status, Redraw]:
    model, sample = problem.model, problem.sample
    theta = _free(model, fit)
    copula, n = model.copula(theta), sample.size
    cost = n * n if discrepancy.kind == "rosenblatt" else n * copula._cost("rough_cdf") // 8
    elements = max(min(cost, tuning().tile), n * sample.dim * len(theta))
    scheme = Redraw(
        sample, Partial(simulate, copula), _Refitted(model, theta, discrepancy, estimator), elements
    )
    return *_judged(discrepancy(Points(sample), copula), model, fit, status), scheme


def settle(
    plan: Plan, method: str, data: Data, discrepancy: Discrepancy, estimator: str
) -> Calibration:
    choice("estimator", estimator, ESTIMATORS)
    linear = discrepancy.kind != "rosenblatt" and ESTIMATORS[estimator].regular
    if not linear and method in LINEAR:
        raise ValueError("statistic='rosenblatt' and estimator='ks' need method='parametric'.")
    method = "parametric" if method == "auto" and not linear else method
    return Calibration.settled(plan, method, "parametric", data, norm=discrepancy.norm)


def run(
    calibration: Calibration,
    data: Data,
    problem: Problem,
    discrepancy: Discrepancy,
    estimator: str,
    fitted: bool,
) -> TestResult:
    """Test a model, with a settled calibration."""
    fit, influence = estimate(problem, ESTIMATORS[estimator]) if fitted else (None, None)
    title = f"Goodness of fit of {problem.model.template._label()}, {discrepancy.kind}"
    status = calibration.status(data.sample)
    if calibration.method in LINEAR:
        points, small = calibration.sketch(data.sample)
        sketched, whole = Problem(problem.model, small), small is data.sample
        if fit and problem.model.free and not whole:
            influence = _influence_in(sketched, fit, ESTIMATORS[estimator])
        statistic, status, process = _linearize(
            sketched, fit, influence, _empirical(small), status, discrepancy
        )
        if not whole:
            statistic = _observed(points, problem.model, fit, discrepancy)
        result = calibration.test(title, data, statistic, process, discrepancy.norm, status)
    else:
        statistic, status, scheme = _parametric(
            problem, fit, status, discrepancy, ESTIMATORS[estimator]
        )
        hopeless = not is_traced(statistic) and np.isnan(statistic)
        null = (
            np.full(calibration.plan.n_resamples, np.nan)
            if hopeless
            else replicate(scheme, calibration.plan)
        )
        result = conclude(title, data, calibration.method, statistic, null, status)
    return dataclasses.replace(result, fit=fit and data.describe(fit))


@resamples
def gof_test(
    key: Key,
    model: Any,
    x: Any,
    *,
    statistic: str = "cvm",
    method: str = "auto",
    estimator: str = "pseudo_likelihood",
    fixed: Mapping[str, Any] | None = None,
    weight: Callable[[Array], Array] | None = None,
    **options: Unpack[Sketched],
) -> TestResult:
    """Test whether the data's copula belongs to a family, or is one given copula.

    Args:
        key: A JAX key, or an integer seed.
        model: A family such as `Gumbel`, whose parameters are estimated, or one copula.
        x: A table (n, d).
        statistic: `"cvm"` is Sₙ = Σᵢ (Cₙ(Ûᵢ) − C(Ûᵢ))². `"ad"` weights its terms, and `"ks"`
            is √n times the largest gap. `"rosenblatt"` is Sₙ⁽ᴮ⁾ of Genest, Rémillard and
            Beaudoin (2009), which needs no cdf.
        method: `"multiplier"` is fast, and assumes no ties. `"spectral"` gives its p-value
            without resampling noise, and `"sketch"` finds its null law from some of the rows.
            `"parametric"` refits simulated samples that have the data's ties. `"auto"` takes
            the fastest that is valid.
        estimator: Any `method` of `fit`.
        fixed: As in `fit`.
        weight: For `"ad"`, a function of one point (d,). The default is 1/(C(1 − C) + 0.05).

    Examples:
        >>> [bool(jc.gof_test(0, family, x).pvalue > 0.01) for family in (jc.Gumbel, jc.Clayton)]
        [True, False]
    """
    plan = make_plan(key, **options)
    discrepancy, single = Discrepancy(statistic, weight), isinstance(model, Copula)
    if not single:
        require_family(model, "model")
    elif fixed:
        raise ValueError("fixed holds parameters of a family, and model is one copula already.")
    data = admit(x, plan.nan_policy)
    calibration = settle(plan, method, data, discrepancy, estimator)
    if single:
        problem = Problem(Model.of(require_copula(model, data.sample.dim, "model")), data.sample)
    else:
        problem = pose(model, data, fixed)
    result = run(calibration, data, problem, discrepancy, estimator, not single)
    if result.fit:
        warn(result.fit.status, "gof_test")
    return result
