"""Goodness of fit: does the copula belong to a family, or equal a given one?"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from jax.tree_util import Partial

from .._estimation.fit import ESTIMATORS, estimate, pose
from .._estimation.problem import Estimator, Problem
from .._estimation.result import Fit
from .._models.base import Copula, require_copula
from .._models.family import Model, require_family
from .._numerics.arrays import is_traced, pytree, real, static
from .._numerics.budget import tuning
from .._numerics.samplers import Key
from .._numerics.stable import interior
from .._ranks.counts import share
from .._ranks.gate import Data, admit
from .._ranks.pairs import product_distance
from .._ranks.sample import Sample
from .._resampling.band import largest
from .._resampling.draws import simulate
from .._resampling.loop import make_plan, replicate
from .._resampling.process import Process, Term
from .._results.options import choice, function
from .._results.status import Status, flags, warn
from .calibration import LINEAR, Calibration, Norm, Redraw, mean_square
from .result import TestResult, conclude


def _points(sample: Sample) -> Array:
    """Where to compare with Cₙ. It counts a whole run of ties, so go to the run's top."""
    return interior(real(sample.high) / (sample.n + 1))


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
        return largest if self.kind == "ks" else mean_square

    def scale(self, u: Array, cdf: Array) -> Array:
        """The root of each point's weight."""
        if self.kind != "ad":
            return jnp.ones_like(cdf)
        return (
            jnp.sqrt(jax.vmap(self.weight, 1)(u))
            if self.weight
            else (cdf * (1 - cdf) + 0.05) ** -0.5
        )

    def of_gap(self, sample: Sample, empirical: Array, cdf: Array) -> Array:
        return self.norm(sample.n**0.5 * (empirical - cdf) * self.scale(_points(sample), cdf))

    def __call__(self, sample: Sample, copula: Copula, formula: str = "cdf") -> Array:
        if self.kind != "rosenblatt":
            return self.of_gap(sample, share(sample), copula._at(formula, _points(sample)))
        e = copula._at("rosenblatt", sample.u)
        return sample.n * product_distance(1 - e, (1 - e * e) / 2, jnp.full(sample.dim, 1 / 3))


@pytree
class _Refitted:
    """The statistic of a replicate, at its own estimate."""

    model: Model
    theta: Array
    discrepancy: Discrepancy = static()
    estimator: Estimator = static()

    def __call__(self, sample: Sample) -> Array:
        if not self.model.free:
            return self.discrepancy(sample, self.model.copula(), "rough_cdf")
        point = self.estimator.solve(Problem(self.model, sample), self.theta)
        value = self.discrepancy(sample, self.model.copula(point.theta), "rough_cdf")
        return jnp.where(point.converged, value, jnp.nan)


# No family changes this part of the test, so it compiles once for all of them.
_empirical = jax.jit(Term.at)


def _free(model: Model, fit: Fit | None) -> Array:
    return fit.params[np.array(model.free, int)] if fit else jnp.zeros(0)


def _judged(
    statistic: Array, model: Model, fit: Fit | None, status: Status
) -> tuple[Array, Status]:
    """A test at a failed fit means nothing."""
    if fit is None:
        return statistic, status | flags(model.copula()._valid())
    return jnp.where(fit.converged, statistic, jnp.nan), status | fit.status


@functools.partial(jax.jit, static_argnames="discrepancy")
def _linearize(
    problem: Problem, fitted: tuple[Fit | None, Array | None], empirical: Term,
    status: Status, discrepancy: Discrepancy,
) -> tuple[Array, Status, Process]:  # fmt: skip
    """The process has a term for the estimate (Kojadinovic, Yan and Holmes 2011)."""
    (fit, influence), model, sample = fitted, problem.model, problem.sample
    theta, u = _free(model, fit), _points(sample)
    cdf, process = model.copula(theta)._at("cdf", u), Process((sample,), (empirical,))
    if model.free:
        drift = jax.jacfwd(lambda theta: model.copula(theta)._at("rough_cdf", u))(theta)
        process = dataclasses.replace(process, drift=drift, influence=influence)
    statistic = discrepancy.of_gap(sample, empirical.value, cdf)
    return *_judged(statistic, model, fit, status), process.scaled(discrepancy.scale(u, cdf))


@functools.partial(jax.jit, static_argnames=("discrepancy", "estimator"))
def _parametric(
    problem: Problem,
    fit: Fit | None,
    status: Status,
    discrepancy: Discrepancy,
    estimator: Estimator,
) -> tuple[Array, Status, Redraw]:
    model, sample = problem.model, problem.sample
    theta = _free(model, fit)
    copula, n = model.copula(theta), sample.n
    cost = n * n if discrepancy.kind == "rosenblatt" else n * copula._cost("rough_cdf") // 8
    elements = max(min(cost, tuning().tile), n * sample.dim * len(theta))
    scheme = Redraw(
        sample, Partial(simulate, copula), _Refitted(model, theta, discrepancy, estimator), elements
    )
    return *_judged(discrepancy(sample, copula), model, fit, status), scheme


def settle(
    calibration: Calibration, data: Data, discrepancy: Discrepancy, estimator: str
) -> Calibration:
    choice("estimator", estimator, ESTIMATORS)
    linear = discrepancy.kind != "rosenblatt" and ESTIMATORS[estimator].regular
    if not linear and calibration.method in LINEAR:
        raise ValueError("statistic='rosenblatt' and estimator='ks' need method='parametric'.")
    return calibration.settled(
        "parametric", data, untied="multiplier" if linear else "parametric", norm=discrepancy.norm
    )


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
        empirical = _empirical(data.sample)
        statistic, status, process = _linearize(
            problem, (fit, influence), empirical, status, discrepancy
        )
        result = calibration.test(title, data, statistic, process, discrepancy.norm, status)
    else:
        statistic, status, scheme = _parametric(
            problem, fit, status, discrepancy, ESTIMATORS[estimator]
        )
        hopeless = not is_traced(statistic) and np.isnan(statistic)
        null = (
            jnp.full(calibration.plan.n_resamples, jnp.nan)
            if hopeless
            else replicate(scheme, calibration.plan)
        )
        result = conclude(title, data, calibration.method, statistic, null, status)
    return dataclasses.replace(result, fit=fit and dataclasses.replace(fit, columns=data.names))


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
    multipliers: Any = "normal",
    block_length: Any = None,
    n_resamples: int = 1000,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = False,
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
            without resampling noise. `"parametric"` refits simulated samples that have the
            data's ties. `"auto"` takes the first where it is valid, and else the last.
        estimator: Any `method` of `fit`.
        fixed: As in `fit`.
        weight: For `"ad"`, a function of one point (d,). The default is 1/(C(1 − C) + 0.05).
        multipliers: As in `bootstrap_process`, like the options after it.

    Examples:
        >>> [bool(jc.gof_test(0, family, x).pvalue > 0.01) for family in (jc.Gumbel, jc.Clayton)]
        [True, False]
    """
    calibration = Calibration(
        make_plan(key, n_resamples, batch, mesh, progress), method, multipliers, block_length
    )
    discrepancy, single = Discrepancy(statistic, weight), isinstance(model, Copula)
    if not single:
        require_family(model, "model")
    elif fixed:
        raise ValueError("fixed holds parameters of a family, and model is one copula already.")
    data = admit(x)
    calibration = settle(calibration, data, discrepancy, estimator)
    if single:
        problem = Problem(Model.of(require_copula(model, data.sample.dim, "model")), data.sample)
    else:
        problem = pose(model, data, fixed)
    result = run(calibration, data, problem, discrepancy, estimator, not single)
    if result.fit:
        warn(result.fit.status, "gof_test")
    return result
