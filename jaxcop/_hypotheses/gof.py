"""Goodness of fit: does the copula belong to a family, or equal a given one?"""

from collections.abc import Mapping
from typing import Any, TypeVar, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from .._constants import fitted
from .._constants.thresholds import FIT_ROWS, FIT_ROWS_A_COLUMN, LEAST_ROWS
from .._estimation.estimate import described, estimate
from .._estimation.fit import ESTIMATORS, choose, pose
from .._estimation.problem import Estimator, Point, Problem
from .._estimation.result import Fit
from .._models.base import Copula, require_copula
from .._models.family import Family, Model, require_family
from .._numerics.samplers import Key
from .._ranks.columns import TableLike
from .._ranks.gate import Data, admit
from .._ranks.sample import Sample
from .._ranks.serial import lag_of
from .._resampling.draws import simulation_steps
from .._resampling.loop import Scheme, Step
from .._resampling.options import Plan, Sketched, make_plan, resamples
from .._resampling.sketch import Points
from .._results.options import choice
from .._results.status import flags, warn
from .._runtime.budget import size_class
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static
from .calibration import LINEAR, Calibration, Methods, resolve
from .discrepancy import Discrepancy, Statistic, Weight
from .driver import Evidence, Hypothesis, Norm, run, sum_square
from .result import TestResult

T = TypeVar("T")


def _scale(sample: Sample) -> Array:
    """About the scale of Sₙ, up to a factor. It is constant unless |τ| is above 0.7 or so.

    There a loose sample has both a large Sₙ and a weak estimate, whose replicates are large too.
    Left to that, the parametric bootstrap would reject half as often as it should.
    """
    a, b = sample.u[:-1], sample.u[1:]
    apart = jnp.minimum(sample.mean(abs(a - b)), sample.mean(abs(a + b - 1))).mean()
    return jnp.sqrt(jnp.minimum(apart + fitted.LEAST_APART / sample.total, fitted.SCALED_BELOW))


_empirical = program(Discrepancy.empirical, static="self")  # one program for all families


@program(static=("size", "less"))
def _trimmed(tree: T, size: int, less: int) -> T:
    return jax.tree.map(lambda a: a[tuple(slice(less if k == size else k) for k in a.shape)], tree)


def _unpadded(tree: T, data: Data) -> T:
    """Without the coarse padding, which would slow every replicate."""
    size, less = data.sample.size, size_class(data.known_n)
    return _trimmed(tree, size, less) if less < size else tree


@pytree
class Membership(Hypothesis):
    """The copula is the model's: the member that an estimator finds, or else the one given."""

    model: Model
    discrepancy: Discrepancy = static()
    estimator: Estimator = static()
    fitted: bool = static(default=True)

    @property
    def title(self) -> str:
        where = f" at {self.discrepancy.points} points" if self.discrepancy.points else ""
        return f"Goodness of fit of {self.model.template._label()}, {self.discrepancy.name}{where}"

    @property
    def norm(self) -> Norm:
        return self.discrepancy.norm

    @property
    def studentised(self) -> bool:
        """Whether the parametric bootstrap divides each statistic by its sample's scale."""
        squares = self.discrepancy.kind in ("cvm", "pairwise")
        return bool(self.model.free) and squares and self.discrepancy.corrected

    def correction(self, calibration: Calibration) -> str:
        if not calibration.linear:
            return "studentised where the dependence is strong" * self.studentised
        whole = calibration.method != "sketch"
        return "bias of order 1/n removed; " * whole + "slopes taken from the model"

    def _theta(self, fit: Fit | None) -> Array:
        return fit.params[np.array(self.model.free, int)] if fit else jnp.zeros(0)

    def _judged(self, parts: Array, fit: Fit | None) -> Evidence:
        """The statistic, so far without its law. A test at a failed fit means nothing."""
        parts = jnp.where(fit.converged, parts, jnp.nan) if fit else parts
        status = None if fit else flags(self.model.copula()._valid())
        each = parts if parts.ndim else None
        return Evidence(self.discrepancy.whole(parts), None, status=status, parts=each)

    @program
    def _observed(self, points: Points, cn: Array | None, fit: Fit | None) -> Evidence:
        """Its law is so far the fitted copula, with its free parameters."""
        copula = self.model.copula(theta := self._theta(fit))
        found = self._judged(self.discrepancy.parts(points, cn, copula), fit)
        scaled = found.statistic / _scale(points.sample) if self.studentised else None
        return found._replace(corrected=scaled, law=(copula, theta))

    @program
    def _linearized(self, sample: Sample, cn: Array, fit: Fit | None, influence: Array) -> Evidence:
        member = self.model.copula, self._theta(fit), influence
        parts, centred, process = self.discrepancy.linearized(sample, cn, *member)
        corrected = self.discrepancy.whole(centred) if self.discrepancy.corrected else None
        return self._judged(parts, fit)._replace(law=process, corrected=corrected)

    @program
    def _influence_in(self, sketch: Sample, fit: Fit) -> Array:
        held = jnp.isnan(fit.standard_error)[np.array(self.model.free)]
        point = Point(self._theta(fit), fit.converged, held)
        return self.estimator.influence(Problem(self.model, sketch), point)[0]

    def evidence(self, calibration: Calibration) -> Evidence:
        data, fit, influence, fields = calibration.data, None, None, {}
        if self.fitted:
            lag = lag_of(calibration.plan.block_length, data)
            fit, influence = estimate(Problem(self.model, data.sample), self.estimator, lag)
            fields = {"fit": fit, "influence": influence}
        points, small = calibration.sketch(data.sample)
        empirical = _empirical(self.discrepancy, points)
        if calibration.linear:
            if self.model.free and small is not data.sample:
                influence = self._influence_in(small, fit)
            if small is data.sample:
                found = self._linearized(small, empirical, fit, influence)
                found = found._replace(law=_unpadded(found.law, data))
            else:  # of so many rows, the bias is negligible
                sketched = _empirical(self.discrepancy, Points(small))
                law = self._linearized(small, sketched, fit, influence).law
                found = self._observed(points, empirical, fit)._replace(law=law, corrected=None)
        else:
            found = self._observed(points, empirical, fit)
            law = np.full(calibration.plan.n_resamples, np.nan)
            if is_traced(found) or not np.isnan(found.statistic):
                law = _ParametricBootstrap(self, _unpadded(small, data), *found.law)
            found = found._replace(law=law)
        return found._replace(fields=fields)

    def scored(self, found: Evidence, calibration: Calibration) -> Evidence:
        """The host describes the fit only now, while the device finds the law."""
        if not self.fitted:
            return found
        fit = described(**found.fields, data=calibration.data, estimator=self.estimator)
        return found._replace(status=fit.status, fields={"fit": fit})

    def test(
        self, title: str, calibration: Calibration, fixed: Mapping[str, Any] | None
    ) -> TestResult:
        own = {"statistic": self.discrepancy.kind, "weight": self.discrepancy.weight}
        if self.discrepancy.kind == "pairwise":
            own["points"] = self.discrepancy.points or calibration.data.known_n
        if self.fitted:
            name = next(
                (k for k, v in ESTIMATORS.items() if v is self.estimator), "pseudo_likelihood"
            )
            ties = "interval" if self.estimator.interval else "average"
            # The fit and the multipliers each choose a length, and do so alike under tracing.
            own |= {"estimator": name, "ties": ties, "block_length": calibration.plan.block_length}
        return run(
            title, self, calibration, **own, method=calibration.method, fixed=fixed and dict(fixed)
        )


@pytree
class _Summary:
    """From a replicate's ordinal ranks, what any family's statistic needs."""

    like: Sample
    discrepancy: Discrepancy = static()

    def __call__(self, ordinal: Array) -> tuple[Array, Array | None, Array]:
        sample = self.like.reordered(ordinal)
        return ordinal, self.discrepancy.empirical(Points(sample)), _scale(sample)


@pytree
class _ParametricBootstrap(Scheme):
    """The statistic of samples from the fitted copula, each at its own estimate."""

    hypothesis: Membership
    like: Sample
    copula: Copula
    theta: Array

    def _refitted(self, summary: tuple[Array, Array | None, Array]) -> Array:
        (ordinal, empirical, scale), own = summary, self.hypothesis
        sample, theta, converged = self.like.reordered(ordinal), self.theta, jnp.bool_(True)
        if own.model.free:
            theta, converged, *_ = own.estimator.solve(Problem(own.model, sample), theta)
        copula = own.model.copula(theta)
        parts = own.discrepancy.parts(Points(sample), empirical, copula, "rough_cdf")
        statistic = own.discrepancy.whole(parts) / (scale if own.studentised else 1)
        return jnp.where(converged, statistic, jnp.nan)

    def steps(self) -> list[Step]:
        summary, size = _Summary(self.like, self.hypothesis.discrepancy), self._ranks
        drawn = [Step(f, size) for f in simulation_steps(self.copula, self.like)]
        refitted = Partial(_ParametricBootstrap._refitted, self)
        return [*drawn, Step(summary, size), Step(refitted, self.size)]

    @property
    def _ranks(self) -> int:
        return self.like.ordinal.size * self.like.dim

    @property
    def size(self) -> int:
        own = self.hypothesis.discrepancy.elements(self.like, self.copula)
        return max(self._ranks, own, self.like.ordinal.size * len(self.theta))


def calibrate(
    plan: Plan, method: str, data: Data, discrepancy: Discrepancy, estimator: str
) -> Calibration:
    choice("estimator", estimator, ESTIMATORS)
    timed = plan.block_length is not None
    linear = discrepancy.linear and ESTIMATORS[estimator].regular
    if not linear and (method in LINEAR or timed):
        raise ValueError(
            "statistic='rosenblatt', a function as statistic and estimator='ks' need "
            "method='parametric', which has no block_length. Use the default for these."
        )
    methods = Methods("parametric", LINEAR * linear, published=True)
    methods = methods._replace(quadratic=discrepancy.norm is sum_square)
    rows = LEAST_ROWS if timed else max(FIT_ROWS, FIT_ROWS_A_COLUMN * data.sample.dim)
    # The process holds at the tops of runs. What ties do to the estimate, the fit flags.
    methods = methods._replace(rows=rows, joint=discrepancy.kind != "pairwise", ties_in_time=np.inf)
    return resolve(methods, plan, method, data)


@resamples
def gof_test(
    key: Key,
    model: Family | Copula,
    x: TableLike,
    *,
    statistic: Statistic = "auto",
    method: str = "auto",
    estimator: str = "pseudo_likelihood",
    fixed: Mapping[str, Any] | None = None,
    ties: str = "auto",
    weight: Weight | None = None,
    points: int | str = "auto",
    **options: Unpack[Sketched],
) -> TestResult:
    """Test whether the data's copula belongs to a family, or is one given copula.

    Args:
        model: A family such as `Gumbel`, whose parameters are estimated, or one copula.
        x: A table (n, d).
        statistic: `"cvm"` is Sₙ = Σᵢ (Cₙ(Ûᵢ) − C(Ûᵢ))². `"pairwise"` is (Σ Sₙ⁴)^¼ over the
            pairs of columns, of which `details` names the worst; `"auto"` takes it above four
            columns, and `"cvm"` otherwise. `"ad"` weights the terms of Sₙ, and `"ks"` is √n
            times the largest gap. `"rosenblatt"` is Sₙ⁽ᴮ⁾ of Genest, Rémillard and Beaudoin
            (2009), which needs no cdf. Or a JAX function `f(u, copula)` of the
            pseudo-observations (n, d) and the fitted copula, large where the fit is bad.
        method: `"multiplier"` (Kojadinovic, Yan and Holmes 2011) needs enough rows. `"spectral"`
            gives its p-value sooner, and without Monte Carlo error.
            `"sketch"` finds its null law from some of the rows.
            `"parametric"` refits simulated samples that have the data's ties. `"auto"` takes
            the fastest that is valid.
        estimator: Any `method` of `fit`.
        fixed: As in `fit`.
        ties: As in `fit`, for the data and for each replicate.
        weight: For `"ad"`, a function of one point (d,). The default is 1/(C(1 − C) + 0.05).
        points: For `"pairwise"`, the rows from which each pair's sum is estimated, spread evenly
            along its first column. `"auto"` is all, or 128 above 8 columns and 512 rows.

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
    discrepancy = Discrepancy.of(statistic, weight, data, method, plan.correction).at(points, data)
    calibration = calibrate(plan, method, data, discrepancy, estimator)
    if isinstance(model, Copula):
        posed = Model.of(require_copula(model, data.sample.dim, "model"))
    else:
        posed = pose(model, data, fixed).model
    hypothesis = Membership(posed, discrepancy, choose(estimator, ties, data, posed), not single)
    result = hypothesis.test(hypothesis.title, calibration, fixed)
    if result.fit:
        warn(result.fit.status, "gof_test", result.fit._advice())
    return result
