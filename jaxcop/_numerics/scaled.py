"""Arrays of numbers ≥ 0 of any size, for long sums of products.

Logarithms would do for the values. But the derivatives of a sum of logarithms need exponentials
of their own, and cancel where a term is about to vanish. Here the size is a constant, and the
derivatives pass through sums and products alone.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._runtime.trees import pytree
from .arrays import real, tiny
from .odds import FAR
from .stable import clip


@pytree
class Scaled:
    """unit·exp(size). The unit is about 1 and carries the derivatives; zero has the size −FAR."""

    size: Array
    unit: Array

    @classmethod
    def exp(cls, log: Array) -> "Scaled":
        size = lax.stop_gradient(log)
        return cls(size, jnp.exp(log - size))

    @classmethod
    def constant(cls, log: Any) -> "Scaled":
        size = jnp.maximum(real(log), -FAR)
        return cls(size, jnp.ones_like(size))

    @classmethod
    def of(cls, x: Array) -> "Scaled":
        """x, which may vanish; its derivatives still count."""
        fixed = lax.stop_gradient(x := _differentiable(x))
        unit = 1 + (x - fixed) / jnp.where(fixed > 0, fixed, 1)
        return cls(jnp.where(fixed > 0, jnp.log(fixed), -FAR), unit)

    def log(self) -> Array:
        return self.size + jnp.log(self.unit)

    def map(self, move: Callable[..., Array], *others: "Scaled") -> "Scaled":
        """After a function that only moves entries about."""
        return jax.tree.map(move, self, *others)

    def __len__(self) -> int:
        return len(self.size)

    def __getitem__(self, at: Any) -> "Scaled":
        return self.map(lambda x: x[at])

    def shifted(self) -> "Scaled":
        """A vector, one place on, with a zero first."""
        return Scaled(jnp.append(-FAR, self.size[:-1]), jnp.append(1.0, self.unit[:-1]))

    def __mul__(self, other: "Scaled") -> "Scaled":
        return Scaled(jnp.maximum(self.size + other.size, -FAR), self.unit * other.unit)

    def __add__(self, other: "Scaled") -> "Scaled":
        top = jnp.maximum(self.size, other.size)
        size = top + jnp.log(1 + jnp.exp(-abs(self.size - other.size)))
        first, second = (jnp.where(top > -FAR, jnp.exp(a.size - size), 0.5) for a in (self, other))
        return Scaled(size, first * self.unit + second * other.unit)

    def sum(self) -> "Scaled":
        """Over the first axis."""
        top = self.size.max(0)
        weights = jnp.exp(self.size - top)
        whole = weights.sum(0)
        return Scaled(top + jnp.log(whole), (weights * self.unit).sum(0) / whole)


@jax.custom_jvp
def _differentiable(x: Array) -> Array:
    """x; but where a derivative is taken, not quite 0, so that it has a size to be relative to."""
    return x


@_differentiable.defjvp
def _differentiable_jvp(at: tuple[Array], by: tuple[Array]) -> tuple[Array, Array]:
    return clip(at[0], tiny() ** (1 / 3), jnp.inf), by[0]  # second derivatives stay finite
