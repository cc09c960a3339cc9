"""Goodness of fit: does the copula belong to a family, or equal a given one?"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from .._estimation.estimate import described, estimate
from .._estimation.fit import ESTIMATORS, choose, pose
from .._estimation.problem import Estimator, Point, Problem
from .._estimation.result import Fit
from .._models.base import Copula, require_copula
from .._models.family import Model, require_family
from .._numerics.samplers import Key
from .._ranks.counts import share
from .._ranks.gate import Data, admit
from .._ranks.sample import Sample
from .._ranks.serial import lag_of
from .._resampling.draws import simulate
from .._resampling.loop import replicate
from .._resampling.options import Plan, Sketched, make_plan, resamples
from .._resampling.process import Process
from .._resampling.sketch import Points
from .._results.options import choice
from .._results.status import Status, flags, warn
from .._runtime.budget import size_class
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static
from .calibration import LINEAR, Calibration, Redraw
from .discrepancy import Discrepancy
from .pairwise import with_worst
from .result import TestResult, conclude

T = TypeVar("T")

# The effective rows that the multipliers need, once the bias is taken out. They hold from about
# 10, but a simulation is safer, and is cheap so low. Rows in time have no such choice.
_NEEDS, _NEEDS_IN_TIME = 40.0, 10.0


def _spread(sample: Sample) -> Array:
    """About the scale of Sₙ, up to a factor. It is constant unless |τ| is above 0.7 or so.

    There a loose sample has both a large Sₙ and a weak estimate, whose replicates are large too.
    Left to that, the parametric bootstrap would reject half as often as it should.
    """
    a, b = sample.u[:-1], sample.u[1:]
    apart = jnp.minimum(sample.mean(abs(a - b)), sample.mean(abs(a + b - 1))).mean()
    return jnp.sqrt(jnp.minimum(apart + 0.1 / sample.total, 0.1))


@pytree
class _Refitted:
    """The statistic of a replicate, at its own estimate."""

    model: Model
    theta: Array
    spread: Array | None  # the data's, to which a replicate is scaled
    discrepancy: Discrepancy = static()
    estimator: Estimator = static()

    def __call__(self, sample: Sample) -> Array:
        theta, converged = self.theta, jnp.bool_(True)
        if self.model.free:
            theta, converged, *_ = self.estimator.solve(Problem(self.model, sample), theta)
        parts = self.discrepancy.parts(Points(sample), self.model.copula(theta), "rough_cdf")
        scale = 1 if self.spread is None else self.spread / _spread(sample)
        return jnp.where(converged, scale * self.discrepancy.whole(parts), jnp.nan)


_empirical = program(share)  # no family changes this, so it compiles once for all of them


@program(static=("size", "less"))
def _trimmed(tree: T, size: int, less: int) -> T:
    return jax.tree.map(lambda a: a[tuple(slice(less if k == size else k) for k in a.shape)], tree)


def _snug(tree: T, data: Data) -> T:
    """Without the coarse padding, which would slow every replicate."""
    size, less = data.sample.size, size_class(data.known_n)
    return _trimmed(tree, size, less) if less < size else tree


def _free(model: Model, fit: Fit | None) -> Array:
    return fit.params[np.array(model.free, int)] if fit else jnp.zeros(0)


def _judged(
    parts: Array, model: Model, fit: Fit | None, status: Status, discrepancy: Discrepancy
) -> tuple[Array, Array, Status]:
    """The statistic, its parts and the status. A test at a failed fit means nothing."""
    parts = jnp.where(fit.converged, parts, jnp.nan) if fit else parts
    status |= fit.status if fit else flags(model.copula()._valid())
    return discrepancy.whole(parts), parts, status


@program(static="discrepancy")
def _linearize(
    problem: Problem, fit: Fit | None, influence: Array | None, empirical: Array | None,
    status: Status, discrepancy: Discrepancy,
) -> tuple[Array, Array, Status, Array, Process]:  # fmt: skip
    model = problem.model
    parts, centred, process = discrepancy.linearized(
        problem.sample, empirical, model.copula, _free(model, fit), influence
    )
    return *_judged(parts, model, fit, status, discrepancy), discrepancy.whole(centred), process


@program(static="estimator")
def _influence_in(sketched: Problem, fit: Fit, estimator: Estimator) -> Array:
    theta, held = _free(sketched.model, fit), jnp.isnan(fit.standard_error)
    point = Point(theta, fit.converged, held[np.array(sketched.model.free)])
    return estimator.influence(sketched, point)[0]


@program(static="discrepancy")
def _observed(
    points: Points, model: Model, fit: Fit | None, status: Status, discrepancy: Discrepancy
) -> tuple[Array, Array, Status]:
    parts = discrepancy.parts(points, model.copula(_free(model, fit)))
    return _judged(parts, model, fit, status, discrepancy)


@program(static=("discrepancy", "estimator"))
def _parametric(
    problem: Problem, fit: Fit | None, discrepancy: Discrepancy, estimator: Estimator
) -> Redraw:
    model, sample = problem.model, problem.sample
    copula = model.copula(theta := _free(model, fit))
    elements = max(discrepancy.elements(sample, copula), sample.ordinal.size * len(theta))
    spread = _spread(sample) if model.free and discrepancy.kind in ("cvm", "pairwise") else None
    refitted = _Refitted(model, theta, spread, discrepancy, estimator)
    return Redraw(sample, Partial(simulate, copula), refitted, elements)


def settle(
    plan: Plan, method: str, data: Data, discrepancy: Discrepancy, estimator: str
) -> Calibration:
    choice("estimator", estimator, ESTIMATORS)
    timed = plan.block_length is not None
    if not (discrepancy.linear and ESTIMATORS[estimator].regular):
        if method in LINEAR or timed:
            raise ValueError(
                "statistic='rosenblatt', a function as statistic and estimator='ks' need "
                "method='parametric', which has no block_length. Use the default for these."
            )
        method = "parametric" if method == "auto" else method
    # A sum over many pairs varies so little that a small bias of the multipliers shows.
    needs = _NEEDS_IN_TIME if timed else max(_NEEDS, 4.0 * data.sample.dim)
    calibration = Calibration.settled(
        plan, method, "parametric", data, needs=needs,
        norm=discrepancy.norm, joint=discrepancy.kind != "pairwise",
    )  # fmt: skip
    # The process holds at the tops of runs. What ties do to the estimate, the fit flags.
    return calibration._replace(blur=math.inf) if timed else calibration


def run(
    calibration: Calibration, data: Data, problem: Problem, discrepancy: Discrepancy,
    estimator: str, fitted: bool, ties: str = "auto",
) -> TestResult:  # fmt: skip
    """Test a model, with a settled calibration."""
    plan, model, sample = calibration.plan, problem.model, data.sample
    solver, status = choose(estimator, ties, data, model), calibration.status(sample)
    fit = influence = shown = None
    if fitted:
        fit, influence = estimate(problem, solver, lag_of(plan.block_length, data))
        shown = described(fit, influence, data, solver)
        status |= shown.status
    title = f"Goodness of fit of {model.template._label()}, {discrepancy.name}"
    if calibration.method in LINEAR:
        points, small = calibration.sketch(sample)
        sketched, pairwise = Problem(model, small), discrepancy.kind == "pairwise"
        if fit and model.free and small is not sample:
            influence = _influence_in(sketched, fit, solver)
        statistic, parts, status, centred, process = _linearize(
            sketched, fit, influence, None if pairwise else _empirical(small), status, discrepancy
        )
        if small is not sample:  # of so many rows, the bias is negligible
            statistic, parts, _ = _observed(points, model, fit, status, discrepancy)
            centred = statistic
        process = _snug(process, data) if small is sample else process
        result = calibration.test(
            title, data, centred, process, discrepancy.norm, status, shown=statistic
        )
    else:
        statistic, parts, status = _observed(Points(sample), model, fit, status, discrepancy)
        null = np.full(plan.n_resamples, np.nan)
        if is_traced(statistic) or not np.isnan(statistic):
            problem = Problem(model, _snug(sample, data))
            null = replicate(_parametric(problem, fit, discrepancy, solver), plan)
        result = conclude(title, data, calibration.method, statistic, null, status)
    return dataclasses.replace(with_worst(result, parts, data), fit=shown)


@resamples
def gof_test(
    key: Key,
    model: Any,
    x: Any,
    *,
    statistic: str | Callable[[Array, Copula], Array] = "auto",
    method: str = "auto",
    estimator: str = "pseudo_likelihood",
    fixed: Mapping[str, Any] | None = None,
    ties: str = "auto",
    weight: Callable[[Array], Array] | None = None,
    **options: Unpack[Sketched],
) -> TestResult:
    """Test whether the data's copula belongs to a family, or is one given copula.

    Args:
        key: A JAX key, or an integer seed.
        model: A family such as `Gumbel`, whose parameters are estimated, or one copula.
        x: A table (n, d).
        statistic: `"cvm"` is Sₙ = Σᵢ (Cₙ(Ûᵢ) − C(Ûᵢ))². `"pairwise"` is (Σ Sₙ⁴)^¼ over the
            pairs of columns, of which `details` names the worst; `"auto"` takes it above four
            columns, and `"cvm"` otherwise. `"ad"` weights the terms of Sₙ, and `"ks"` is √n
            times the largest gap. `"rosenblatt"` is Sₙ⁽ᴮ⁾ of Genest, Rémillard and Beaudoin
            (2009), which needs no cdf. Or a JAX function `f(u, copula)` of the
            pseudo-observations (n, d) and the fitted copula, large where the fit is bad.
        method: `"multiplier"` is fast, and needs enough rows. `"spectral"` gives its p-value
            without resampling noise, and `"sketch"` finds its null law from some of the rows.
            `"parametric"` refits simulated samples that have the data's ties. `"auto"` takes
            the fastest that is valid.
        estimator: Any `method` of `fit`.
        fixed: As in `fit`.
        ties: As in `fit`, for the data and for each replicate.
        weight: For `"ad"`, a function of one point (d,). The default is 1/(C(1 − C) + 0.05).

    Examples:
        >>> [bool(jc.gof_test(0, family, x).pvalue > 0.01) for family in (jc.Gumbel, jc.Clayton)]
        [True, False]
    """
    plan, single = make_plan(key, **options), isinstance(model, Copula)
    if not single:
        require_family(model, "model")
    elif fixed:
        raise ValueError("fixed holds parameters of a family, and model is one copula already.")
    data = admit(x, plan.nan_policy, pad="coarse")
    discrepancy = Discrepancy.of(statistic, weight, data, method)
    calibration = settle(plan, method, data, discrepancy, estimator)
    if single:
        problem = Problem(Model.of(require_copula(model, data.sample.dim, "model")), data.sample)
    else:
        problem = pose(model, data, fixed)
    result = run(calibration, data, problem, discrepancy, estimator, not single, ties)
    if result.fit:
        warn(result.fit.status, "gof_test")
    return result
