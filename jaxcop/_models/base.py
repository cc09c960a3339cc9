"""The copula base class: public methods over formulas for one point."""

import functools
import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import samplers
from .._numerics.arrays import index, real, total
from .._numerics.budget import require_memory
from .._numerics.samplers import Key, as_key
from .._numerics.stable import clip, floored_log, interior
from .._ranks.gate import unit_points
from .._results.options import between, whole
from . import generic
from .inversion import exact_inverse, from_measure, rough_inverse
from .node import Node
from .parameters import unit_numbers


class TailDependence(NamedTuple):
    lower: Any
    upper: Any


class Copula(Node):
    """The base of every copula. A class is a family; an instance is one copula.

    To add a family, subclass this with the `ranges` of its parameters and a `cdf` for one
    point `u` of shape (d,). The density, sampler, τ, ρ, fits and tests then follow by
    autodiff, for d up to 6. A `logpdf` for one point is optional. Parameters are scalars,
    and become attributes; the constructor takes them in order, then `dim=2`.

    Attributes:
        dim: The number of coordinates, d.
        ranges: For each parameter's name, its (low, high).

    Examples:
        >>> class MyGumbel(jc.Copula):
        ...     ranges = {"theta": (1, jnp.inf)}
        ...     def cdf(self, u):
        ...         return jnp.exp(-jnp.sum((-jnp.log(u)) ** self.theta) ** (1 / self.theta))
        >>> print(f"{MyGumbel(2.0).kendall_tau():.3f}")
        0.500
    """

    _exchangeable: ClassVar[bool] = False
    _max_stable: Any = False  # whether it is an extreme-value copula
    _singular: Any = False  # whether some mass lies on a set of no volume

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A subclass gives formulas for one point; the public methods stay these checked ones.
        for name in ("cdf", "logpdf"):
            if name in vars(cls):
                setattr(cls, f"_{name}", vars(cls)[name])
                delattr(cls, name)

    def cdf(self, u: Any) -> Array:
        """The distribution function: (..., d) → (...)."""
        return _evaluate(self._single(), unit_points(u, self.dim), "cdf")

    def logpdf(self, u: Any) -> Array:
        """The log density: (..., d) → (...). On the cube's surface, its value just inside."""
        return _evaluate(self._single(), unit_points(u, self.dim), "logpdf")

    def pdf(self, u: Any) -> Array:
        """The density: (..., d) → (...)."""
        return jnp.exp(self.logpdf(u))

    def rosenblatt(self, u: Any) -> Array:
        """Each coordinate's distribution function given those before it: (..., d) → (..., d)."""
        return _evaluate(self._single(), unit_points(u, self.dim), "rosenblatt")

    def inverse_rosenblatt(self, w: Any) -> Array:
        """Turn independent uniforms into points of this copula: (..., d) → (..., d)."""
        return _evaluate(self._single(), unit_points(w, self.dim), "inverse_rosenblatt")

    def sample(self, key: Key, n: int, *, given: Mapping[int, Any] | None = None) -> Array:
        """Draw (n, d) points strictly inside the cube, with gradients in the parameters.

        `given` maps some coordinates, counted from 0, to values on which to condition.
        """
        key, n = as_key(key), whole("n", n, 0)
        require_memory(n * self.dim, f"{n:,} draws", "Draw them in parts, with a key for each.")
        if not isinstance(given, Mapping | None):
            raise TypeError("given must map coordinates to values, as in {0: 0.95}.")
        for column, value in (given or {}).items():
            if whole("A coordinate in given", column, 0) >= self.dim:
                raise ValueError(
                    f"given names coordinate {column}; they run from 0 to {self.dim - 1}."
                )
            between(f"given[{column}]", value, 0, 1)
        return _draw(self._single(), key, n, dict(given or {}))

    def kendall_tau(self) -> Array:
        """Kendall's τ = 4·E C(U) − 1: a number for d = 2, else the (d, d) matrix."""
        return _measure(self._single(), "_tau")

    def spearman_rho(self) -> Array:
        """Spearman's ρ = 12·E U₁U₂ − 3: a number for d = 2, else the (d, d) matrix."""
        return _measure(self._single(), "_rho")

    def tail_dependence(self) -> TailDependence:
        """The (lower, upper) coefficients: numbers for d = 2, else (d, d) matrices."""
        table = _measure(self._single(), "_tails")
        return TailDependence(table[..., 0, 0], table[..., 1, 1])

    def pickands(self, t: Any) -> Array:
        """A(t) in C(u, v) = (uv)^A(t), t = log v / log uv, for an extreme-value copula."""
        if not (self._max_stable and self.dim == 2):
            raise TypeError(
                "Only an extreme-value copula of two columns has a Pickands function, and "
                f"{self._label()} with d = {self.dim} is not one. Gumbel and Tawn are."
            )
        return _pickands(self._single(), unit_numbers("t", t))

    @classmethod
    def from_tau(cls, tau: Any, *, dim: int | None = None, **held: Any) -> Self:
        """The member of the family with this Kendall's τ. Give other parameters by name."""
        return from_measure(cls, "tau", tau, dim, held)

    @classmethod
    def from_rho(cls, rho: Any, *, dim: int | None = None, **held: Any) -> Self:
        """The member of the family with this Spearman's ρ. Give other parameters by name."""
        return from_measure(cls, "rho", rho, dim, held)

    def _single(self) -> Self:
        if batch := self._batch():
            raise ValueError(
                f"This is a batch of copulas, of shape {batch}; call it inside jax.vmap."
            )
        return self

    # Formulas for one point (d,) strictly inside the cube. A family overrides what it knows.

    def _cdf(self, u: Array) -> Array:
        raise TypeError(f"{type(self).__name__} must define cdf(self, u).")

    def _rough_cdf(self, u: Array) -> Array:
        """The cdf to within 1e-3 or so, for use in every replicate."""
        return self._cdf(u)

    def _logpdf(self, u: Array) -> Array:
        if self._singular:
            raise ValueError(
                f"{self._label()} has no density, and so no likelihood: part of its mass lies on "
                "a curve. Use fit(..., method='cvm'), or gof_test(..., estimator='cvm')."
            )
        return floored_log(generic.mixed_derivative(self._cdf, u, self.dim))

    def _conditional(self, u: Array, k: int) -> Array:
        return generic.conditional(self._cdf, u, k)

    def _rosenblatt(self, u: Array) -> Array:
        return jnp.stack([u[0], *(self._conditional(u, k) for k in range(1, self.dim))])

    def _inverse_rosenblatt(self, w: Array) -> Array:
        return generic.invert_conditionals(self._conditional, w)

    def _cost(self, formula: str = "") -> int:
        """About how many elements a formula needs for one point."""
        return self.dim**2

    # The same for many points, (d, m).

    def _at(self, formula: str, u: Array) -> Array:
        return generic.over(getattr(self, f"_{formula}"), u, self._cost(formula))

    def _cdfs(self, u: Array) -> Array:
        """The cdf on the closed cube, inside the Fréchet bounds, which fix it on the edges."""
        lower, upper = generic.frechet_bounds(u)
        value = clip(self._at("cdf", interior(u)), lower, upper)
        return jnp.where((upper == 0) | (total(index(u < 1)) <= 1), upper, value)

    def _sample(self, key: Array, n: int) -> Array:
        return self._at("inverse_rosenblatt", samplers.uniform(key, (n, self.dim)).T)

    # Measures of a bivariate copula, and the way from d columns to two.

    def _tau(self) -> Array:
        return 4 * generic.excess(self._cdf, jnp.prod, self)

    def _rho(self) -> Array:
        return 12 * generic.excess(jnp.prod, jnp.prod, self)

    def _tails(self) -> Array:
        return generic.corner_limits(self._cdf)

    def _margin(self, columns: tuple[int, ...]) -> "Copula":
        """The copula of these coordinates, in this order."""
        if columns == tuple(range(self.dim)):
            return self
        if self._exchangeable:
            return self._with(dim=len(columns))
        return Margin._make(base=self, columns=columns, dim=len(columns))

    def _pairwise(self, measure: str) -> Array:
        """A measure of every pair, as a (d, d, ...) array with 1 on the diagonal."""
        pairs = list(zip(*(side.tolist() for side in generic.pairs(self.dim)), strict=True))
        distinct = pairs[:1] if self._exchangeable else pairs
        values = jnp.stack([getattr(self._margin(pair), measure)() for pair in distinct])
        return generic.pair_matrix(jnp.repeat(values, len(pairs) // len(distinct), 0), self.dim)

    # From measures to parameters.

    def _rough_tau(self) -> Array:
        """Something near τ that is cheap: by default Blomqvist's β, for the first pair."""
        return 4 * self._margin((0, 1))._cdf(jnp.full(2, 0.5)) - 1

    def _typical(self, matrix: Array) -> Array:
        """The mean entry of a (d, d) matrix over the pairs that share the first pair's law."""
        return matrix[generic.pairs(self.dim)].mean()

    def _start(self, tau: Array) -> Array:
        """Parameters for a solver to start from, given a noisy matrix of Kendall's τ."""
        return rough_inverse(self, self._typical(tau))

    def _starts(self, tau: Array) -> Array:
        """Several starts (s, p), where the likelihood may have several peaks."""
        return self._start(tau)[None]

    def _canonical(self) -> Self:
        """The same copula, in the usual one of the ways to write it."""
        return self

    def _idle(self) -> Any:
        """(p,) whether a parameter has no effect, since another is at an end of its range."""
        return np.zeros(len(self._ranges()), bool)

    def _invert(self, measure: str, matrix: Array, free: tuple[int, ...]) -> Array:
        """The parameters, with the free ones set to match a matrix of τ or ρ."""
        ranges = self._ranges()
        if len(free) != 1:
            raise ValueError(
                f"Matching {measure} determines one parameter, and {self._label()} has "
                f"{len(free)} to find. Hold all but one of: {', '.join(ranges) or 'none'}."
            )
        within = list(ranges.values())[free[0]]
        value = exact_inverse(self._margin((0, 1)), measure, self._typical(matrix), free[0], within)
        return self._params().at[free[0]].set(value)

    def _repaired(self) -> tuple[Self, Array]:
        """The nearest valid copula to one from `_invert`, and whether it is another."""
        return self, jnp.bool_(False)


class Wrapper(Copula):
    """A copula made from another, `base`, whose parameters it shares."""

    base: Copula

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("base",)

    @property
    def _singular(self) -> bool:
        return self.base._singular

    def _canonical(self) -> Self:
        base = self.base._canonical()
        return self if base is self.base else self._with(base=base)

    def _idle(self) -> Any:
        return jnp.pad(self.base._idle(), (0, len(self._ranges()) - len(self.base._ranges())))

    def _ranges(self) -> dict[str, Any]:
        return self.base._ranges()

    def _params(self) -> Array:
        return self.base._params()

    def _with_params(self, params: Array) -> Self:
        return self._with(base=self.base._with_params(params))

    def _valid(self) -> Array:
        return self.base._valid()

    def _batch(self) -> tuple[int, ...]:
        return self.base._batch()

    def _cost(self, formula: str = "") -> int:
        return self.base._cost("cdf")


class Margin(Wrapper):
    """Some coordinates of a copula that is known by its cdf."""

    columns: tuple[int, ...]

    def _cdf(self, u: Array) -> Array:
        return self.base._cdf(interior(jnp.ones(self.base.dim)).at[np.array(self.columns)].set(u))


@functools.partial(jax.jit, static_argnames="formula")
def _evaluate(copula: Copula, u: Array, formula: str) -> Array:
    points = u.reshape(math.prod(u.shape[:-1]), copula.dim).T
    if formula == "cdf":
        value = copula._cdfs(points)
    else:
        value = copula._at(formula, interior(points))
        value = value if formula == "logpdf" else clip(value, 0, 1)
    valid = copula._valid() & ((points >= 0) & (points <= 1)).all(0)
    return jnp.where(valid, value, jnp.nan).T.reshape(u.shape[:-1] + value.shape[:-1])


@jax.jit
def _pickands(copula: Copula, t: Array) -> Array:
    return 0 - jnp.log(_evaluate(copula, jnp.exp(jnp.stack([t - 1, -t], -1)), "cdf"))


@functools.partial(jax.jit, static_argnames="n")
def _draw(copula: Copula, key: Array, n: int, given: dict[int, Any]) -> Array:
    if not given:
        return jnp.where(copula._valid(), interior(copula._sample(key, n)), jnp.nan).T
    # Put the given coordinates first: their part of the Rosenblatt transform is then known.
    order = (*given, *(j for j in range(copula.dim) if j not in given))
    moved, known, k = copula._margin(order), real(list(given.values())), len(given)
    leading = known if k == 1 else interior(copula._margin(order[:k])._rosenblatt(known))
    w = samplers.uniform(key, (n, copula.dim)).at[:, :k].set(leading)
    u = interior(moved._at("inverse_rosenblatt", w.T)).T.at[:, :k].set(known)
    valid = copula._valid() & ((known > 0) & (known < 1)).all()
    return jnp.where(valid, u, jnp.nan)[:, np.argsort(order)]


@functools.partial(jax.jit, static_argnames="measure")
def _measure(copula: Copula, measure: str) -> Array:
    value = getattr(copula, measure)() if copula.dim == 2 else copula._pairwise(measure)
    return jnp.where(copula._valid(), value, jnp.nan)


def require_copula(copula: Any, dim: int | None = None, argument: str = "copula") -> Copula:
    if not isinstance(copula, Copula):
        raise TypeError(
            f"{argument} must be one copula, such as Gumbel(2.0) or fit(Gumbel, x).copula; "
            f"got {getattr(copula, '__name__', type(copula).__name__)}."
        )
    if dim not in (None, copula.dim):
        raise ValueError(f"{argument} has dimension {copula.dim}, but the data have {dim} columns.")
    return copula._single()
