"""Khoudraji's device, which makes an exchangeable copula asymmetric."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models.base import Copula, Wrapper
from .._models.family import Derived, Family, family_name, require_family
from .._models.generic import Tails, least_trusted, side_by_side
from .._models.parameters import Numbers, Range, checked, numbers
from .._numerics.arrays import eps, real, total
from .._numerics.odds import edge, log_p, odds_of_log
from .._numerics.stable import Function, interior

_SHAPE = Range(0, 1, search=(1e-3, 1))


def _shapes(shapes: Numbers, dim: int | None = None) -> Array:
    """Shapes (..., d) for copulas of this dimension, or (d,) for a family."""
    given = numbers("shapes", shapes)
    if not (given.shape[-1:] == (dim,) if dim else given.ndim == 1):
        raise ValueError(
            f"shapes must have one number for each coordinate; got shape {given.shape}."
        )
    return checked("khoudraji", "shapes", given, _SHAPE)


class Khoudraji(Wrapper):
    _axes = {"shapes": 1}
    shapes: Array

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("base", "shapes")

    @property
    def max_stable(self) -> bool:
        return self.base.max_stable

    def _label(self) -> str:
        return f"Khoudraji {self.base._label()}"

    def _ranges(self) -> dict[str, Range]:
        return self.base._ranges() | {f"shape[{j}]": _SHAPE for j in range(self.dim)}

    def _params(self) -> Array:
        return side_by_side(self.base._params(), self.shapes)

    def _with_params(self, params: Array) -> Self:
        return self._with(
            base=self.base._with_params(params[: -self.dim]), shapes=params[-self.dim :]
        )

    def _holding(self, values: Mapping[str, Numbers]) -> dict[str, Numbers]:
        own = {name: value for name, value in values.items() if name.startswith("shape[")}
        return super()._holding(own) | self.base._holding(
            {k: v for k, v in values.items() if k not in own}
        )

    def is_valid(self) -> Array:
        return self.base._valid() & _SHAPE.contains(self.shapes).all()

    def cdf(self, u: Array) -> Array:
        log_u = jnp.log(u)
        inner = interior(jnp.exp(self.shapes * log_u))
        return jnp.exp(total((1 - self.shapes) * log_u)) * self.base._cdf(inner)

    @property
    def _resolves_corners(self) -> bool:
        return self.base._resolves_corners and self.dim <= 6

    def _least_accurate(self, sides: Array, upper: bool) -> float | None:
        exact = not upper and self.base._least_accurate(sides, upper) is None
        return None if exact else least_trusted(self.dim)

    def _corner(self, z: Array, upper: tuple[bool, ...]) -> Array:
        # Uⱼ = max(Aⱼ, Bⱼ), with independent Aⱼ. It is high if Aⱼ is, or else if Bⱼ is.
        signs = 1 - 2 * real(upper)
        log_u = log_p(signs * z)
        own = (1 - self.shapes) * log_u
        inner = jnp.clip(signs * odds_of_log(self.shapes * log_u), -edge(), edge())

        def term(by_own: Array) -> Array:
            weight = jnp.where(by_own, -jnp.expm1(own), jnp.exp(own)).prod()
            return weight * self.base._corner(jnp.where(by_own, edge(), inner), upper)

        ways = itertools.product(*({False, high} for high in upper))
        return lax.map(term, np.array(list(ways))).sum()

    def _tail_function(self, x: Array, y: Array) -> Array:
        # The independent part keeps a coordinate away from 0, unless its shape is 1.
        reached = jnp.stack([real(self.shapes >= 1), real(self.shapes > 0)], 1)
        sides = jnp.maximum(self.shapes * jnp.stack([x, y]), eps())
        return jnp.outer(*reached) * self.base._tail_function(*sides)

    def tail_dependence(self) -> Tails:
        return self._tail_function(real(1), real(1))

    def marginal(self, columns: tuple[int, ...]) -> Copula:
        shapes = jnp.asarray(self.shapes)[np.array(columns)]
        return self._with(base=self.base._margin(columns), shapes=shapes, dim=len(columns))

    def start_values(self, tau: Array) -> Array:
        stronger = self.base.start_values(jnp.tanh(1.5 * jnp.arctanh(0.99 * tau)))
        return side_by_side(real(stronger), jnp.full(self.dim, 0.8))


@dataclasses.dataclass(frozen=True, repr=False)
class KhoudrajiFamily(Derived):
    base: Family
    shapes: tuple[float, ...] | None

    def __call__(self, *values: Numbers, shapes: Numbers | None = None, **named: Numbers) -> Copula:
        return khoudraji(self.base(*values, **named), self.shapes if shapes is None else shapes)

    def _template(self, dim: int, **structure: Function) -> Copula:
        if self.shapes is not None:
            _shapes(self.shapes, dim)
        return Khoudraji._make(
            base=self.base._template(dim, **structure), shapes=np.full(dim, 0.5), dim=dim
        )

    def _held(self) -> dict[str, Numbers]:
        return self.base._held() | {f"shape[{j}]": a for j, a in enumerate(self.shapes or ())}

    def __repr__(self) -> str:
        return f"Khoudraji {family_name(self.base)}"


def khoudraji(model: Any, shapes: Numbers | None = None) -> Any:
    """Make a family or copula C asymmetric: Π uⱼ^(1 − aⱼ)·C(u₁^a₁, …, u_d^a_d) (Khoudraji 1995).

    Args:
        model: A family or a copula.
        shapes: The aⱼ in [0, 1], one for each coordinate; all ones give C itself. A copula
            needs them. A family holds them if they are given, and otherwise has them as
            its last parameters, with members made as `family(..., shapes=...)`.

    Examples:
        >>> skewed = jc.khoudraji(jc.Gumbel(4.0), [0.5, 1.0])
        >>> bool(skewed.cdf([0.3, 0.6]) > skewed.cdf([0.6, 0.3]))
        True
    """
    if not isinstance(model, Copula):
        require_family(model, "model")
        if shapes is None:
            return KhoudrajiFamily(model, None)
        _shapes(shapes)
        return KhoudrajiFamily(model, tuple(np.asarray(shapes, float).tolist()))
    if shapes is None:
        raise ValueError("A Khoudraji copula needs its shapes, such as shapes=[0.5, 1.0].")
    return Khoudraji._make(base=model, shapes=_shapes(shapes, model.dim), dim=model.dim)
