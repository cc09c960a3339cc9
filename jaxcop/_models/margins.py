"""The law of one column on the data's scale: from data, or from a user's distribution."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import index, real
from .._runtime.budget import size_class
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static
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

    values: Array  # sorted, and padded with infinity
    n: Array
    tied: bool = static()

    @classmethod
    def of(cls, column: Any, kept: Any, label: str) -> "Observed":
        """From the rows of a column that are `kept`. A traced NaN among them spoils it all."""
        if is_traced(column, kept):
            ranked = jnp.sort(jnp.where(kept, real(column), jnp.inf))
            sound = (jnp.isfinite(column) | ~kept).all()
            return cls(jnp.where(sound, ranked, jnp.nan), index(kept.sum()), True)
        values = np.sort(np.asarray(jax.device_get(column))[kept].astype(jnp.result_type(float)))
        if not np.isfinite(values).all():
            raise ValueError(f"{label} has values that are not finite. Drop them.")
        if (n := len(values)) < 2 or values[0] == values[-1]:
            raise ValueError(f"{label} needs two or more distinct values to give a margin.")
        padded = np.pad(values, (0, size_class(n) - n), constant_values=np.inf)
        return cls(placed(padded), jax.device_put(np.int32(n)), bool((np.diff(values) == 0).any()))

    def _count(self, x: Array, side: str) -> Array:
        return jnp.minimum(index(jnp.searchsorted(self.values, x, side)), self.n)

    def _place(self, x: Array) -> tuple[Array, Array, Array]:
        """How many values are at most x; x's rank among them, up to n; and the gap it is in."""
        count = self._count(x, "right")
        k = jnp.clip(count, 1, self._count(self.values[self.n - 1], "left"))  # the last gap at most
        left, gap = self.values[k - 1], self.values[k] - self.values[k - 1]
        inside = (count > 0) & (count < self.n)
        share = jnp.where(inside, x - left, 0) / jnp.where(inside, gap, 1)
        return count, jnp.where(jnp.isnan(x - left), jnp.nan, real(count) + share), gap

    def _level(self, rank: Array) -> Level:
        size = real(self.n + 1)
        return rank / size, (size - rank) / size

    @program
    def level(self, x: Array) -> Level:
        """P(X ≤ x) and P(X > x)."""
        count, rank, _ = self._place(x)
        return self._level(rank + real(count == self.n))

    @program
    def span(self, x: Array) -> tuple[Level, Level]:
        """The least and greatest level whose quantile is x. They differ at an atom."""
        (count, rank, _), first = self._place(x), self._count(x, "left") + 1
        low = jnp.where(first < count, real(first - index(first == 1)), rank)
        return self._level(low), self._level(rank + real((first < count) & (count == self.n)))

    @program
    def quantile(self, u: Array, rest: Array) -> Array:
        rank = jnp.clip(u * real(self.n + 1), 1, real(self.n))
        k = jnp.minimum(index(rank), self.n - 1)
        return self.values[k - 1] + (rank - real(k)) * (self.values[k] - self.values[k - 1])

    @program
    def logpdf(self, x: Array) -> Array:
        return jnp.where(self.beyond(x), -jnp.inf, -jnp.log(self._place(x)[2] * real(self.n + 1)))

    @program
    def beyond(self, x: Array) -> Array:
        return (x < self.values[0]) | (x > self.values[self.n - 1])

    def describe(self) -> str:
        if is_traced(self):
            return "data"
        values = np.asarray(self.values)[: int(self.n)]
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
