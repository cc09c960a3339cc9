"""The law of one column on the data's scale: from data, or from a user's distribution."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import index, is_traced, pytree, real, static
from .parameters import placed
from .sampling import Level

_QUANTILE = ("ppf", "icdf", "quantile")


def _method(law: Any, *names: str) -> Any:
    return next((getattr(law, name) for name in names if callable(getattr(law, name, None))), None)


def is_distribution(thing: Any) -> bool:
    return bool(_method(thing, "cdf") and _method(thing, *_QUANTILE))


@pytree
class Observed:
    """The k-th smallest of n values is the k/(n + 1) quantile, with straight lines between.

    Tied values so make an atom. The mass beyond the data stays on the least and the greatest.
    """

    values: Array  # sorted
    tied: bool = static()

    @classmethod
    def of(cls, column: Any, label: str) -> "Observed":
        if is_traced(column):
            return cls(jnp.sort(real(column)), True)
        values = np.sort(np.asarray(jax.device_get(column), jnp.result_type(float)))
        if not np.isfinite(values).all():
            raise ValueError(f"{label} has values that are not finite. Drop them.")
        if len(values) < 2 or values[0] == values[-1]:
            raise ValueError(f"{label} needs two or more distinct values to give a margin.")
        return cls(placed(values), bool((np.diff(values) == 0).any()))

    @jax.jit
    def _place(self, x: Array) -> tuple[Array, Array, Array]:
        """How many values are at most x; x's rank among them, up to n; and the gap it is in."""
        count = index(jnp.searchsorted(self.values, x, "right"))
        # At the greatest value, take the gap below it.
        k = jnp.clip(count, 1, index(jnp.searchsorted(self.values, self.values[-1])))
        left, gap = self.values[k - 1], self.values[k] - self.values[k - 1]
        inside = (count > 0) & (count < len(self.values))
        share = jnp.where(inside, x - left, 0) / jnp.where(inside, gap, 1)
        return count, jnp.where(jnp.isnan(x), jnp.nan, real(count) + share), gap

    def _level(self, rank: Array) -> Level:
        size = len(self.values) + 1
        return rank / size, (size - rank) / size

    @jax.jit
    def level(self, x: Array) -> Level:
        """P(X ≤ x) and P(X > x)."""
        count, rank, _ = self._place(x)
        return self._level(rank + real(count == len(self.values)))

    @jax.jit
    def span(self, x: Array) -> tuple[Level, Level]:
        """The least and greatest level whose quantile is x. They differ at an atom."""
        count, rank, _ = self._place(x)
        first, n = index(jnp.searchsorted(self.values, x)) + 1, len(self.values)
        low = jnp.where(first < count, real(first - index(first == 1)), rank)
        high = rank + real((first < count) & (count == n))
        return self._level(low), self._level(high)

    @jax.jit
    def quantile(self, u: Array, rest: Array) -> Array:
        n = len(self.values)
        rank = jnp.clip(u * (n + 1), 1, n)
        k = jnp.minimum(index(rank), n - 1)
        return self.values[k - 1] + (rank - real(k)) * (self.values[k] - self.values[k - 1])

    @jax.jit
    def logpdf(self, x: Array) -> Array:
        density = -jnp.log(self._place(x)[2] * (len(self.values) + 1))
        return jnp.where(self.beyond(x), -jnp.inf, density)

    @jax.jit
    def beyond(self, x: Array) -> Array:
        return (x < self.values[0]) | (x > self.values[-1])

    def describe(self) -> str:
        values = np.asarray(self.values)
        return f"{len(values)} values, {values[0]:.4g} to {values[-1]:.4g}"


@pytree
class Distribution:
    """Anything with a cdf and a quantile function. It is data if it is a pytree."""

    tree: Any
    opaque: Any = static()

    @classmethod
    def of(cls, law: Any) -> "Distribution":
        return cls(None, law) if jax.tree_util.all_leaves([law]) else cls(law, None)

    @property
    def law(self) -> Any:
        return self.opaque if self.tree is None else self.tree

    @property
    def tied(self) -> bool:
        return bool(_method(self.law, "pmf"))

    def _array(self, x: Any) -> Any:
        """x as the distribution takes it: for SciPy, in NumPy's double precision."""
        if not any(cls.__module__.startswith("scipy") for cls in type(self.law).__mro__):
            return placed(x)
        if is_traced(x):
            raise TypeError(
                "SciPy's distributions cannot be traced. Call without jit, vmap or grad, or take "
                "the margins from data or from NumPyro."
            )
        return np.asarray(jax.device_get(x), float)

    def level(self, x: Any) -> Level:
        x = self._array(x)
        xp = np if isinstance(x, np.ndarray) else jnp
        finite, above = xp.where(xp.isinf(x), 1.0, x), _method(self.law, "sf", "ccdf")
        u = self.law.cdf(finite)
        rest = above(finite) if above else 1 - u
        return (
            xp.where(xp.isinf(x), xp.asarray(x > 0, float), xp.clip(u, 0, 1)),
            xp.where(xp.isinf(x), xp.asarray(x < 0, float), xp.clip(rest, 0, 1)),
        )

    def span(self, x: Any) -> tuple[Level, Level]:
        u, rest = self.level(x)
        atom = self.law.pmf(self._array(x)) if self.tied else 0
        return ((u - atom).clip(0), (rest + atom).clip(0, 1)), (u, rest)

    def quantile(self, u: Array, rest: Array) -> Array:
        u, upper = self._array(u), _method(self.law, "isf", "iccdf")
        x = _method(self.law, *_QUANTILE)(u)
        xp = np if isinstance(u, np.ndarray) else jnp
        return placed(xp.where(u > 0.5, upper(self._array(rest)), x) if upper else x)

    def logpdf(self, x: Any) -> Array:
        if logpdf := _method(self.law, "logpdf", "log_prob"):
            return placed(logpdf(self._array(x)))
        raise TypeError(
            f"logpdf needs margins with logpdf or log_prob; {self.describe()} has none."
        )

    def describe(self) -> str:
        return getattr(getattr(self.law, "dist", None), "name", type(self.law).__name__)
