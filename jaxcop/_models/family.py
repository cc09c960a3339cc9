"""Families, and a family made ready for given data."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.stable import Function
from .._runtime.trees import pytree, static
from .base import Copula
from .inversion import from_measure
from .node import Node, hold
from .parameters import Numbers


class Derived(abc.ABC):
    """A family made from another, such as `rotate(Gumbel, 90)`. It acts as a class does."""

    @abc.abstractmethod
    def __call__(self, *values: Numbers, **named: Numbers) -> Copula: ...

    @abc.abstractmethod
    def _template(self, dim: int, **structure: Function) -> Copula: ...

    def _held(self) -> dict[str, Numbers]:
        """Parameters that the family itself holds."""
        return {}

    def from_tau(self, tau: Numbers, *, dim: int | None = None, **held: Numbers) -> Copula:
        """The member with this Kendall's τ."""
        return from_measure(self, "tau", tau, dim, held)

    def from_rho(self, rho: Numbers, *, dim: int | None = None, **held: Numbers) -> Copula:
        """The member with this Spearman's ρ."""
        return from_measure(self, "rho", rho, dim, held)


Family = type[Copula] | Derived


def is_family(model: object) -> TypeGuard[Family]:
    return isinstance(model, Derived) or (isinstance(model, type) and issubclass(model, Node))


def require_family(model: object, argument: str = "family") -> None:
    if isinstance(model, Node):
        raise TypeError(
            f"{argument} must be a family, such as Gumbel, not one copula, such as Gumbel(2.0). "
            "To hold parameters, use fixed=."
        )
    if not is_family(model):
        raise TypeError(
            f"{argument} must be a family, such as jaxcop.Gumbel; got {type(model).__name__}."
        )


def family_name(family: object) -> str:
    return family.__name__ if isinstance(family, type) else repr(family)


@pytree
class Model:
    """A family in a given dimension, with some parameters held."""

    template: Copula
    held: tuple[Array, ...]  # values of the parameters that are not free, in order
    free: tuple[int, ...] = static()

    @classmethod
    def of(cls, copula: Copula) -> "Model":
        """One copula: a model with nothing to estimate."""
        return cls(copula, (), ())

    @property
    def profiled(self) -> bool:
        """Whether the last free parameter is one of which the pairs' τ says nothing."""
        return bool(self.free) and not [*self.template._ranges().values()][self.free[-1]].moves_tau

    @property
    def boxed(self) -> bool:
        """Whether the valid parameters fill only a part of their ranges."""
        return bool(self.free) and self.template._solves_in_box

    @property
    def _rest(self) -> np.ndarray:
        return np.setdiff1d(np.arange(len(self.template._ranges())), self.free)

    def to_box(self, free: Array) -> Array:
        """The family's `to_box`, for the free parameters."""
        return self._mapped(self.template.to_box, free)

    def from_box(self, point: Array) -> Array:
        return self._mapped(self.template.from_box, point)

    def _mapped(self, f: Callable[[Array], Array], values: Array) -> Array:
        """`f`, unless a held parameter would have to move with the free ones' coordinates."""
        if not self.boxed:
            return values
        found = f(self.params(values))[np.array(self.free)]
        if not len(self._rest):
            return found
        ranges = self.template._ranges().values()
        inside = jnp.array([r.near_default(k) for k, r in enumerate(ranges)], float)
        slopes = jax.jacfwd(self.template.from_box)(inside)[np.ix_(self._rest, np.array(self.free))]
        return jnp.where((slopes == 0).all(), found, values)

    def params(self, free: Array | None = None) -> Array:
        """All the parameters, given the free ones."""
        params = self.template._params()
        if self.held:
            rest, held = self._rest, jnp.stack(self.held)
            if self.boxed:  # the others make room for the held ones
                params = self.template.from_box(self.template.to_box(params).at[rest].set(held))
            params = params.at[rest].set(held)
        if free is None or not self.free:
            return params
        return free if len(free) == len(params) else params.at[np.array(self.free)].set(free)

    def copula(self, free: Array | None = None) -> Copula:
        if not (self.free or self.held):
            return self.template
        return self.template._with_params(self.params(free))


def specify(family: Family, dim: int, fixed: Mapping[str, Any] | None) -> Model:
    require_family(family)
    if not isinstance(fixed, Mapping | None):
        raise TypeError("fixed must map parameter names to values, as in {'df': 4}.")
    template, held = hold(family, dim, fixed or {})
    names = list(template._ranges())
    for k, value in held.items():
        if jnp.ndim(value):
            raise ValueError(
                f"The fixed {names[k]} must be one number; got shape {jnp.shape(value)}. "
                "For many fits at once, use jax.vmap."
            )
    return Model(
        template, tuple(held.values()), tuple(k for k in range(len(names)) if k not in held)
    )
