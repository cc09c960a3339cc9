"""The copula base class: public methods over formulas for one point."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import real
from .._numerics.samplers import Key
from .._numerics.stable import clip, interior
from .._ranks.gate import unit_points
from .._results.options import whole
from .._runtime.programs import own_settings, program
from .._runtime.trees import exportable, is_traced
from . import generic
from .batch import broadcast, each, on_points, spoiled
from .formulas import Formulas
from .hooks import adopt, hook, usable
from .inversion import from_measure
from .node import Node
from .parameters import Numbers, Range, placed, unit_numbers
from .sampling import conditions, draw
from .tails import probability


@exportable
class TailDependence(NamedTuple):
    """The coefficients of dependence in the `lower` and the `upper` tail.

    Examples:
        >>> print(jc.Clayton(1.0).tail_dependence().lower)
        0.5
    """

    lower: Any  # an array from a copula, and an Estimate from data
    upper: Any


class Copula(Formulas):
    """The base of every copula. A class is a family; an instance is one copula.

    To add a family, subclass this with the `ranges` of its parameters, and a `cdf` or a `logpdf`
    for one point `u` of shape (d,). From a cdf, everything follows by autodiff, for d up to 6.
    A density can be fitted in any dimension, and gives the rest by quadrature for d = 2.
    The constructor takes the parameters in order, then `dim=2`, and they become attributes.
    Arrays of them make a batch of copulas, which broadcasts against the points.

    Write any other hook that you know in closed form, and all inference uses it: `rosenblatt`,
    `inverse_rosenblatt`, `sample`, `kendall_tau`, `spearman_rho`, `tail_dependence`,
    `kendall_cdf`, `marginal`, `start_values`, `parameter_range`, `is_valid`, and `to_box` with
    `from_box`.

    Attributes:
        dim: The number of coordinates, d.
        ranges: For each parameter's name, its (low, high) or its `Range`. Arrays as bounds give
            it their shape.
        exchangeable: Whether any k columns, in any order, follow the same family with `dim=k`.
        singular: Whether some mass lies on a set of no volume, so that there is no density.
        max_stable: Whether it is an extreme-value copula.
        bivariate: Whether the family has two columns only.

    Examples:
        >>> class MyGumbel(jc.Copula):
        ...     ranges = {"theta": (1, jnp.inf)}
        ...     def cdf(self, u):
        ...         return jnp.exp(-jnp.sum((-jnp.log(u)) ** self.theta) ** (1 / self.theta))
        >>> print(f"{MyGumbel(2.0).kendall_tau():.3f}")
        0.500
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        adopt(cls)

    def _initialise(self, dim: int, **values: Numbers) -> None:
        super()._initialise(dim, **values)
        rule = type(self).is_valid
        if rule is not Node.is_valid and not is_traced(self):
            with own_settings(), jax.ensure_compile_time_eval():
                valid = np.all(each(rule, jax.device_get(self), cost=1))
            if not valid:
                raise ValueError(f"{self._label()} needs {rule.__doc__ or 'is_valid() to hold.'}")

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch, if parameters are arrays. It broadcasts against the points."""
        return self._batch()

    @hook
    def cdf(self, u: Numbers) -> Array:
        """The distribution function: (..., d) → (...)."""
        return self._probability(u, upper=False)

    def survival(self, u: Numbers) -> Array:
        """P(U > u) in every coordinate, with relative accuracy however small: (..., d) → (...)."""
        return self._probability(u, upper=True)

    @hook
    def logpdf(self, u: Numbers) -> Array:
        """The log density: (..., d) → (...). On the cube's surface, its value just inside."""
        return self._formula("logpdf", u)

    def pdf(self, u: Numbers) -> Array:
        """The density: (..., d) → (...)."""
        return self._formula("pdf", u)

    @hook
    def rosenblatt(self, u: Numbers) -> Array:
        """Each coordinate's distribution function given those before it: (..., d) → (..., d)."""
        return self._formula("rosenblatt", u)

    @hook
    def inverse_rosenblatt(self, w: Numbers) -> Array:
        """Turn independent uniforms into points of this copula: (..., d) → (..., d)."""
        return self._formula("inverse_rosenblatt", w)

    @hook
    def sample(self, key: Key, n: int, *, given: Mapping[int, Any] | None = None) -> Array:
        """Draw (n, *batch_shape, d) points inside the cube, with gradients in the parameters.

        `given` maps some coordinates, counted from 0, to conditions: a value, an array with a
        value for each draw, or a tuple (low, high) of those, for a range.
        """
        return draw(self, key, n, conditions(given, self.dim))

    @hook
    def kendall_cdf(self, t: Numbers) -> Array:
        """Kendall's function P(C(U) ≤ t), for numbers t in [0, 1]."""
        return _kendall_cdf(self, placed(unit_numbers("t", t)))

    @hook
    def kendall_tau(self) -> Array:
        """Kendall's τ = 4·E C(U) − 1: a number for d = 2, else the (d, d) matrix."""
        return _measure(self, "_tau")

    @hook
    def spearman_rho(self) -> Array:
        """Spearman's ρ = 12·E U₁U₂ − 3: a number for d = 2, else the (d, d) matrix."""
        return _measure(self, "_rho")

    @hook
    def tail_dependence(self) -> TailDependence:
        """The (lower, upper) coefficients: numbers for d = 2, else (d, d) matrices."""
        return _tail_dependence(self)

    @hook
    def marginal(self, columns: Sequence[int]) -> "Copula":
        """The copula of two or more coordinates, counted from 0, in the order given."""
        if not isinstance(columns, Iterable) or isinstance(columns, str):
            raise TypeError(f"columns must be a list of numbers, such as [0, 2]; got {columns!r}.")
        chosen = tuple(whole("Each of columns", j, 0) for j in columns)
        if len(set(chosen)) < max(len(chosen), 2) or max(chosen) >= self.dim:
            raise ValueError(
                f"columns must be two or more different numbers from 0 to {self.dim - 1}; "
                f"got {list(chosen)}."
            )
        with own_settings():
            return each(lambda member: member._margin(chosen), self, cost=self.dim**2)

    def pickands(self, t: Numbers) -> Array:
        """A(t) in C(u, v) = (uv)^A(t), t = log v / log uv, for an extreme-value copula."""
        if not (self.max_stable and self.dim == 2):
            raise TypeError(
                "Only an extreme-value copula of two columns has a Pickands function, and "
                f"{self._label()} with d = {self.dim} is not one. Gumbel and Tawn are."
            )
        return _pickands(self, placed(unit_numbers("t", t)))

    @classmethod
    def from_tau(cls, tau: Numbers, *, dim: int | None = None, **held: Numbers) -> Self:
        """The member of the family with this Kendall's τ. Give other parameters by name."""
        return from_measure(cls, "tau", tau, dim, held)

    @classmethod
    def from_rho(cls, rho: Numbers, *, dim: int | None = None, **held: Numbers) -> Self:
        """The member of the family with this Spearman's ρ. Give other parameters by name."""
        return from_measure(cls, "rho", rho, dim, held)

    def _formula(self, name: str, u: Numbers) -> Array:
        return on_points(lambda u: _evaluate(self, placed(u), name), self, unit_points(u, self.dim))

    def _probability(self, u: Numbers, upper: bool) -> Array:
        def at(u: Numbers) -> Array:  # NumPy's doubles still have the digits of 1 − u
            rest = placed(1 - u) if isinstance(u, np.ndarray) else None
            return probability(self, placed(u), rest, upper)

        return on_points(at, self, unit_points(u, self.dim))

    def _single(self) -> Self:
        if batch := self._batch():
            raise ValueError(
                f"One copula is needed here, not a batch of shape {batch}; use jax.vmap."
            )
        return self

    def _margin(self, columns: tuple[int, ...]) -> "Copula":
        if columns == tuple(range(self.dim)):
            return self
        if self.exchangeable:
            return self._with(dim=len(columns))
        return Margin._make(base=self, columns=columns, dim=len(columns))


class Wrapper(Copula):
    """A copula made from another, `base`, whose parameters it shares."""

    base: Copula

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("base",)

    @property
    def singular(self) -> bool:
        return self.base.singular

    @property
    def _resolves_corners(self) -> bool:
        return self.base._resolves_corners

    def _canonical(self) -> Self:
        return self._with(base=self.base._canonical())

    def _weakly_identified(self, rows: Array, free: tuple[int, ...]) -> Array | bool:
        return self.base._weakly_identified(rows, free)

    def _idle(self) -> Array:
        return jnp.pad(self.base._idle(), (0, len(self._ranges()) - len(self.base._ranges())))

    def _ranges(self) -> dict[str, Range]:
        return self.base._ranges()

    def _params(self) -> Array:
        return self.base._params()

    def _with_params(self, params: Array) -> Self:
        return self._with(base=self.base._with_params(params))

    def is_valid(self) -> Array:
        return self.base._valid()

    def to_box(self, params: Array) -> Array:
        count = len(self.base._ranges())
        return jnp.append(self.base.to_box(params[:count]), params[count:])

    def from_box(self, point: Array) -> Array:
        count = len(self.base._ranges())
        return jnp.append(self.base.from_box(point[:count]), point[count:])

    @property
    def _effort(self) -> int:  # type: ignore[override]
        return self.base._effort

    @property
    def _by_scores(self) -> bool:  # type: ignore[override]
        return self.base._by_scores

    @property
    def _solves_in_box(self) -> bool:
        return self.base._solves_in_box

    def _cost(self, formula: str = "") -> int:
        return self.base._cost(formula if self._by_density and "cdf" in formula else "cdf")


class Margin(Wrapper):
    """Some coordinates of a copula that is known by its cdf."""

    columns: tuple[int, ...]

    _resolves_corners = Formulas._resolves_corners

    @property
    def _by_density(self) -> bool:
        return self.base._by_density and self.base.dim == self.dim

    def logpdf(self, u: Array) -> Array:
        if self.dim < self.base.dim:
            return super().logpdf(u)
        return self.base._logpdf(u[np.argsort(self.columns)])

    def cdf(self, u: Array) -> Array:
        return self.base._cdf(interior(jnp.ones(self.base.dim)).at[np.array(self.columns)].set(u))

    @property
    def _own_sampler(self) -> bool:
        return self.base._own_sampler

    def sample(self, key: Array, n: int) -> Array:
        if not self._own_sampler:
            return super().sample(key, n)
        return self.base._draws(key, n)[:, np.array(self.columns)]

    def _measure(self, name: str) -> Any:
        """What the base says of this pair, if it does: in a matrix, or as one value for all."""
        if not usable(self.base, name):
            return getattr(Formulas, name)(self)
        value = real(getattr(self.base, name)())
        if name == "_tail_limits":
            return value.T if self.columns[0] > self.columns[1] else value
        return value[self.columns] if value.ndim else value

    def kendall_tau(self) -> Any:
        return self._measure("_tau")

    def spearman_rho(self) -> Any:
        return self._measure("_rho")

    def tail_dependence(self) -> Any:
        return self._measure("_tail_limits")


@program(static="formula")
def _evaluate(copula: Copula, u: Array, formula: str) -> Array:
    def at(member: Copula, points: Array) -> Array:
        value = member._at(name, interior(points))
        if name != "logpdf":
            value = clip(value, 0, 1)
        value = jnp.exp(value) if formula == "pdf" else value
        value = jnp.where(((points >= 0) & (points <= 1)).all(0), value, jnp.nan)
        return spoiled(value, member._valid(), member)

    name = "logpdf" if formula == "pdf" else formula
    return broadcast(at, copula, u, copula._cost(name))


@program
def _pickands(copula: Copula, t: Array) -> Array:
    return 0 - jnp.log(copula.cdf(jnp.exp(jnp.stack([t - 1, -t], -1))))


@program
def _kendall_cdf(copula: Copula, t: Array) -> Array:
    def at(member: Copula, t: Array) -> Array:
        t, inside = t[0], (t[0] > 0) & (t[0] < 1)
        safe = interior(jnp.where(inside, t, 0.5))[None]
        value = clip(generic.over(lambda t: member._kendall_cdf(t[0]), safe, cost), t, 1)
        # Only the lower Fréchet bound has mass where C is 0.
        value = jnp.where(inside, value, jnp.maximum(t, real(member.singular & (value == 1))))
        return spoiled(jnp.where((t >= 0) & (t <= 1), value, jnp.nan), member._valid(), member)

    cost = 2**7 * copula._cost("rough_cdf" if copula.dim > 2 else "cdf")
    return broadcast(at, copula, t[..., None], cost)


@program(static="measure")
def _measure(copula: Copula, measure: str) -> Array:
    def one(member: Copula) -> Array:
        value = real(getattr(member, measure)()) if member.dim == 2 else member._pairwise(measure)
        return spoiled(value, member._valid(), member)

    return each(one, copula, cost=2**12 * copula._cost())


@program
def _tail_dependence(copula: Copula) -> TailDependence:
    table = _measure(copula, "_tails")
    return TailDependence(table[..., 0, 0], table[..., 1, 1])


def require_copula(copula: object, dim: int | None = None, argument: str = "copula") -> Copula:
    if not isinstance(copula, Copula):
        raise TypeError(
            f"{argument} must be one copula, such as Gumbel(2.0) or fit(Gumbel, x).copula; "
            f"got {getattr(copula, '__name__', type(copula).__name__)}."
        )
    if dim not in (None, copula.dim):
        raise ValueError(f"{argument} has dimension {copula.dim}, but the data have {dim} columns.")
    return copula._single()
