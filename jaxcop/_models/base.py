"""The copula base class: public methods over formulas for one point."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import samplers
from .._numerics.arrays import iota, real
from .._numerics.budget import require_memory
from .._numerics.samplers import Key, as_key
from .._numerics.stable import clip, interior
from .._ranks.gate import unit_points
from .._results.options import between, whole
from .batch import broadcast, each, spoiled
from .formulas import Formulas
from .inversion import from_measure
from .parameters import placed, unit_numbers


class TailDependence(NamedTuple):
    lower: Any
    upper: Any


class Copula(Formulas):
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

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A subclass gives formulas for one point; the public methods stay these checked ones.
        for name in ("cdf", "logpdf"):
            if name in vars(cls):
                setattr(cls, f"_{name}", vars(cls)[name])
                delattr(cls, name)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch, if parameters are arrays. It broadcasts against the points."""
        return self._batch()

    def cdf(self, u: Any) -> Array:
        """The distribution function: (..., d) → (...)."""
        return _evaluate(self, self._points(u), "cdf")

    def logpdf(self, u: Any) -> Array:
        """The log density: (..., d) → (...). On the cube's surface, its value just inside."""
        return _evaluate(self, self._points(u), "logpdf")

    def pdf(self, u: Any) -> Array:
        """The density: (..., d) → (...)."""
        return jnp.exp(self.logpdf(u))

    def rosenblatt(self, u: Any) -> Array:
        """Each coordinate's distribution function given those before it: (..., d) → (..., d)."""
        return _evaluate(self, self._points(u), "rosenblatt")

    def inverse_rosenblatt(self, w: Any) -> Array:
        """Turn independent uniforms into points of this copula: (..., d) → (..., d)."""
        return _evaluate(self, self._points(w), "inverse_rosenblatt")

    def sample(self, key: Key, n: int, *, given: Mapping[int, Any] | None = None) -> Array:
        """Draw (n, *batch_shape, d) points inside the cube, with gradients in the parameters.

        `given` maps some coordinates, counted from 0, to values on which to condition.
        """
        key, n = as_key(key), whole("n", n, 0)
        require_memory(
            n * math.prod(self._batch()) * self.dim,
            f"{n:,} draws",
            "Draw them in parts, with a key for each.",
        )
        if not isinstance(given, Mapping | None):
            raise TypeError("given must map coordinates to values, as in {0: 0.95}.")
        for column, value in (given or {}).items():
            if whole("A coordinate in given", column, 0) >= self.dim:
                raise ValueError(
                    f"given names coordinate {column}; they run from 0 to {self.dim - 1}."
                )
            between(f"given[{column}]", value, 0, 1)
        return _draw(self, key, n, dict(given or {}))

    def kendall_tau(self) -> Array:
        """Kendall's τ = 4·E C(U) − 1: a number for d = 2, else the (d, d) matrix."""
        return _measure(self, "_tau")

    def spearman_rho(self) -> Array:
        """Spearman's ρ = 12·E U₁U₂ − 3: a number for d = 2, else the (d, d) matrix."""
        return _measure(self, "_rho")

    def tail_dependence(self) -> TailDependence:
        """The (lower, upper) coefficients: numbers for d = 2, else (d, d) matrices."""
        return _tail_dependence(self)

    def pickands(self, t: Any) -> Array:
        """A(t) in C(u, v) = (uv)^A(t), t = log v / log uv, for an extreme-value copula."""
        if not (self._max_stable and self.dim == 2):
            raise TypeError(
                "Only an extreme-value copula of two columns has a Pickands function, and "
                f"{self._label()} with d = {self.dim} is not one. Gumbel and Tawn are."
            )
        return _pickands(self, placed(unit_numbers("t", t)))

    @classmethod
    def from_tau(cls, tau: Any, *, dim: int | None = None, **held: Any) -> Self:
        """The member of the family with this Kendall's τ. Give other parameters by name."""
        return from_measure(cls, "tau", tau, dim, held)

    @classmethod
    def from_rho(cls, rho: Any, *, dim: int | None = None, **held: Any) -> Self:
        """The member of the family with this Spearman's ρ. Give other parameters by name."""
        return from_measure(cls, "rho", rho, dim, held)

    def _points(self, u: Any) -> Array:
        return placed(unit_points(u, self.dim))

    def _single(self) -> Self:
        if batch := self._batch():
            raise ValueError(
                f"One copula is needed here, not a batch of shape {batch}; use jax.vmap."
            )
        return self

    def _margin(self, columns: tuple[int, ...]) -> "Copula":
        if columns == tuple(range(self.dim)):
            return self
        if self._exchangeable:
            return self._with(dim=len(columns))
        return Margin._make(base=self, columns=columns, dim=len(columns))


class Wrapper(Copula):
    """A copula made from another, `base`, whose parameters it shares."""

    base: Copula

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("base",)

    @property
    def _singular(self) -> bool:
        return self.base._singular

    @property
    def _peaked(self) -> bool:
        return self.base._peaked

    def _canonical(self) -> Self:
        return self._with(base=self.base._canonical())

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

    def _cost(self, formula: str = "") -> int:
        return self.base._cost("cdf")


class Margin(Wrapper):
    """Some coordinates of a copula that is known by its cdf."""

    columns: tuple[int, ...]

    def _cdf(self, u: Array) -> Array:
        return self.base._cdf(interior(jnp.ones(self.base.dim)).at[np.array(self.columns)].set(u))


@functools.partial(jax.jit, static_argnames="formula")
def _evaluate(copula: Copula, u: Array, formula: str) -> Array:
    def at(member: Copula, points: Array) -> Array:
        if formula == "cdf":
            value = member._cdfs(points)
        else:
            value = member._at(formula, interior(points))
            value = value if formula == "logpdf" else clip(value, 0, 1)
        value = jnp.where(((points >= 0) & (points <= 1)).all(0), value, jnp.nan)
        return spoiled(value, member._valid(), member)

    return broadcast(at, copula, u, copula._cost(formula))


@jax.jit
def _pickands(copula: Copula, t: Array) -> Array:
    return 0 - jnp.log(_evaluate(copula, jnp.exp(jnp.stack([t - 1, -t], -1)), "cdf"))


@functools.partial(jax.jit, static_argnames="n")
def _draw(copula: Copula, key: Array, n: int, given: dict[int, Any]) -> Array:
    def one(member: Copula, key: Array) -> Array:
        return spoiled(_draw_one(member, key, n, given), member._valid(), member)

    if batch := copula._batch():
        key = jax.vmap(samplers.fold_in, (None, 0))(key, iota(math.prod(batch))).reshape(batch)
    return jnp.moveaxis(each(one, copula, key, cost=n * copula._cost()), -2, 0)


def _draw_one(copula: Copula, key: Array, n: int, given: dict[int, Any]) -> Array:
    if not given:
        return interior(copula._sample(key, n)).T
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
    def one(member: Copula) -> Array:
        value = getattr(member, measure)() if member.dim == 2 else member._pairwise(measure)
        return spoiled(value, member._valid(), member)

    return each(one, copula, cost=2**12 * copula._cost())


@jax.jit
def _tail_dependence(copula: Copula) -> TailDependence:
    table = _measure(copula, "_tails")
    return TailDependence(table[..., 0, 0], table[..., 1, 1])


def require_copula(copula: Any, dim: int | None = None, argument: str = "copula") -> Copula:
    if not isinstance(copula, Copula):
        raise TypeError(
            f"{argument} must be one copula, such as Gumbel(2.0) or fit(Gumbel, x).copula; "
            f"got {getattr(copula, '__name__', type(copula).__name__)}."
        )
    if dim not in (None, copula.dim):
        raise ValueError(f"{argument} has dimension {copula.dim}, but the data have {dim} columns.")
    return copula._single()
