"""Fits of a copula that moves from row to row."""

import dataclasses
from collections.abc import Mapping
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._copulas.dcc import conditional_correlation
from .._models.base import Copula
from .._models.batch import trimmed
from .._models.family import Model
from .._models.moving import Moving, ScoreDriven, linear_recursion
from .._models.parameters import Range, checked
from .._numerics.arrays import matmul
from .._ranks.gate import Data
from .._ranks.serial import Lag
from .._results.options import choice
from .._results.status import Status, flags
from .._runtime.budget import require_memory
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static
from .estimate import described, estimate
from .estimators import ESTIMATORS
from .likelihood import PseudoLikelihood
from .problem import Point, Problem
from .result import Fit
from .sandwich import solve_influence

WEIGHTS = ("a", "b")


@pytree
class DynamicFit(Fit):
    """The `Fit` that `dynamics=` gives. Its `copula` is the long-run one.

    Attributes:
        dynamics: `"gas"` or `"dcc"`.
        path: A batch of n copulas, each set by the rows before its own.

    Examples:
        >>> spells = [jc.Gumbel(theta).sample(k, 250) for k, theta in enumerate([2, 1.2, 2, 1.2])]
        >>> result = jc.fit(jc.Gumbel, jnp.vstack(spells), dynamics="gas")
        >>> result.names, result.path.batch_shape, bool(result.forecast().theta < 1.5)
        (('theta', 'a', 'b'), (1000,), True)
    """

    dynamics: str = static(default="")
    path: Copula | None = None
    _next: Copula | None = None
    _model: Moving | None = None

    def forecast(self) -> Copula:
        """The copula of the row after the last."""
        assert self._next is not None
        return self._next

    def _lean(self) -> Fit:
        return dataclasses.replace(super()._lean(), path=None)  # type: ignore[call-arg]

    def _ranges(self) -> list[Range]:
        assert self._model is not None
        *own, a, b = self._model._ranges().values()
        # The weights' errors shrink towards their ends, so their intervals take the logit scale.
        return [*own, a._replace(ends="()"), b._replace(ends="()")]

    def _member(self, params: Array) -> Copula:
        return super()._member(params[: -len(WEIGHTS)])


class _FromConstant(PseudoLikelihood):
    """It starts from the constant fit, and keeps the parameters that that one targets.

    The problem is `prepared` with that fit, and the influence of its free parameters.
    """

    def _targets(self, problem: Problem) -> int:
        return sum(k < cast(Moving, problem.model.template)._targeted for k in problem.model.free)

    def solve(
        self, problem: Problem, start: Array | None = None, moving: slice = slice(None)
    ) -> Point:
        constant, free = problem.prepared[0], np.array(problem.model.free)
        model = cast(Moving, problem.model.template)._with_params(jnp.pad(constant.params, (0, 2)))
        start = jnp.append(constant.params, model._usual_weights(problem.u))
        found = super().solve(problem, start[free], slice(self._targets(problem), None))
        if len(start) - 2 not in problem.model.free:
            return found
        # With little to find, the solver may stop on a peak that is lower than that at a = 0.
        loss = -constant.log_likelihood / problem.sample.total
        still = Point(
            start.at[-2].set(0)[free], constant.converged, free == len(start) - 2, False, loss
        )
        worse = (found.loss > loss) & problem.member(still.theta)._valid()
        return jax.tree.map(lambda a, b: jnp.where(worse, a, b), still, found)

    def influence(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        if not (k := self._targets(problem)):
            return super().influence(problem, point)
        # The targets' influence has the memory of the model. Its innovations have none, and the
        # same sum (Francq, Horváth and Zakoïan 2011).
        model, terms = cast(Moving, problem.member(point.theta)), problem.prepared[1][:k].T
        expected = linear_recursion(jnp.full(len(terms), model.b), model.a * terms, 0 * terms[0])
        gain = (1 - model.b) / (1 - model.a - model.b)
        targets = problem.sample.centred(gain * (terms - expected[:-1]).T)
        scores, jacobian = self.expand(problem, point, slice(k, None))
        scores += matmul(jacobian[:, :k], targets)
        rest, identified = solve_influence(scores, jacobian[:, k:], point.held[k:], problem.sample)
        return jnp.vstack([targets, rest]), identified


_FROM_CONSTANT = _FromConstant()


def _moving(
    constant: Model, dynamics: str, rows: ArrayLike, fixed: Mapping[str, ArrayLike]
) -> Model:
    base, free = constant.template, constant.free
    if clash := base._ranges().keys() & set(WEIGHTS):
        raise ValueError(f"dynamics has a parameter {clash.pop()!r}, so rename the family's own.")
    if base.singular:
        raise ValueError(f"dynamics needs a likelihood, and {base._label()} has no density.")
    fields = {"base": base, "a": np.float64(0), "b": np.float64(0), "rows": rows, "dim": base.dim}
    if dynamics == "dcc":
        template = conditional_correlation(base)._make(**fields)
    elif len(free) == 1:
        template = ScoreDriven._make(**fields, which=free[0])
    else:
        raise ValueError(
            f"dynamics='gas' moves one parameter, and {base._label()} has {len(free)} free. Hold "
            "the rest with fixed=; or for Gaussian and StudentT, use dynamics='dcc'."
        )
    ranges = template._ranges()
    held = {n: checked(dynamics, n, fixed[n], ranges[n]) for n in ranges if n in fixed}
    weights = [k for k, name in enumerate(ranges) if name in WEIGHTS and name not in held]
    if not weights:
        raise ValueError("fixed holds both a and b, which leaves no dynamics to fit. Free one.")
    return Model(
        template, (*constant.held, *(held[n] for n in WEIGHTS if n in held)), (*free, *weights)
    )


@program
def _filtered(problem: Problem, fit: Fit, constant: Fit) -> tuple[Copula, Copula, Status]:
    """The path, the next copula, and the status. Where b is idle, so is most advice on it."""
    path = cast(Moving, fit.copula)._path(problem.u)
    added = len(fit.free) - len(constant.free)
    gain = 2 * (fit.log_likelihood - constant.log_likelihood)
    idle = fit.converged & constant.converged & (gain <= added * jnp.log(problem.sample.total))
    calm = constant.status | flags(no_dynamics=True)
    status = Status(jnp.where(idle, calm.code, fit.status.code))
    return jax.tree.map(lambda a: a[:-1], path), jax.tree.map(lambda a: a[-1], path), status


def fit_dynamics(
    problem: Problem, data: Data, lag: Lag, dynamics: str, fixed: Mapping[str, ArrayLike]
) -> Fit:
    """From the problem of a constant fit. `fixed` may hold a or b too."""
    choice("dynamics", dynamics, ("gas", "dcc"))
    sample = problem.sample
    model = _moving(
        problem.model, dynamics, np.int32(sample.n) if sample.rows is None else sample.rows, fixed
    )
    matrices = 32 * sample.size * sample.dim**2 * (dynamics == "dcc")
    require_memory(matrices, "A matrix for each row", "Use fewer columns or rows.")
    constant, influence = estimate(problem, ESTIMATORS["pseudo_likelihood"], lag)
    problem = dataclasses.replace(problem, model=model, prepared=(constant._lean(), influence))
    fit, influence = estimate(problem, _FROM_CONSTANT, lag)
    path, following, status = _filtered(problem, fit, constant)
    if not is_traced(data.n):
        cut = (lambda a, n: a[:n]) if is_traced(path) else trimmed
        path = jax.tree.map(lambda a: cut(a, data.known_n), path)
    method = f"{fit.method}, with {dynamics.upper()} dynamics"
    fields = vars(fit) | {
        "copula": fit.copula.base,
        "status": status,
        "method": method,
        "_ranks": None,
    }
    result = DynamicFit(**fields, dynamics=dynamics, path=path, _next=following, _model=fit.copula)
    return described(result, influence, data, _FROM_CONSTANT)
