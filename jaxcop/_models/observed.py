"""The law of one column, from its own data."""

import dataclasses
from collections.abc import Mapping
from types import ModuleType
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import index, real
from .._runtime.budget import size_class
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static
from .sampling import Level

Values = Any  # an array of NumPy's, in double precision, or of JAX's: the same code serves both


def namespace(*trees: object) -> ModuleType:
    """JAX if something is traced. Otherwise NumPy, which keeps the data's own precision."""
    return jnp if is_traced(trees) else np


def product_limit(flags: Values, weights: Values, beyond: Values) -> Values:
    """Kaplan and Meier's (1958) distribution function at each of some sorted values.

    Flags of 1 mark the values that are censored on the right, or else of −1 those on the left.
    The weight `beyond` lies outside the data, so that equal weights give the levels k/(n + 1).
    """
    xp = namespace(flags, weights)

    def survival(weights: Values, exact: Values) -> Values:
        at_risk = xp.cumsum(weights[::-1])[::-1] + beyond
        return xp.cumprod(1 - xp.where(exact, weights, 0) / at_risk)

    from_above = survival(weights[::-1], flags[::-1] == 0)[::-1]
    return xp.where((flags < 0).any(), from_above, 1 - survival(weights, flags == 0))


@pytree
class Observed:
    """The k-th smallest of n values is the k/(n + 1) quantile, with straight lines between.

    Tied values so make an atom. The mass beyond the data stays on the least and the greatest.
    """

    values: Values  # sorted, and padded with infinity
    n: Values
    tied: bool = static()
    levels: Values | None = None  # in place of k/(n + 1), if rows are censored or weighted
    categories: tuple[Any, ...] | None = static(default=None)  # whose codes the values are
    discrete: bool = static(default=False)  # whether nothing lies between the values

    @classmethod
    def of(cls, column: Values, kept: Values, label: str, **kind: Any) -> Self:
        """From the rows of a column that are `kept`. A traced NaN among them spoils it all."""
        if is_traced(column, kept):
            ranked = jnp.sort(jnp.where(kept, real(column), jnp.inf))
            sound = (jnp.isfinite(column) | ~kept).all()
            return cls(jnp.where(sound, ranked, jnp.nan), index(kept.sum()), True, **kind)
        values = np.sort(np.asarray(jax.device_get(column))[kept])
        values = values if values.dtype == np.float32 else values.astype(float)
        if not np.isfinite(values).all():
            raise ValueError(f"{label} has values that are not finite. Drop them.")
        if (n := len(values)) < 2 or values[0] == values[-1]:
            raise ValueError(f"{label} needs two or more distinct values to give a margin.")
        padded = np.pad(values, (0, size_class(n) - n), constant_values=np.inf)
        return cls(padded, np.int32(n), bool((np.diff(values) == 0).any()), **kind)

    def with_levels(self, levels: Values) -> Self:
        """With these levels for the sorted values. Those past the n-th are never read."""
        xp, size = namespace(levels), len(self.values)
        padded = xp.pad(levels[:size], (0, max(size - len(levels), 0)), mode="edge")
        return dataclasses.replace(self, levels=padded)

    def state(self) -> dict[str, Any]:
        """Plain numbers and text, from which `restored` makes the same margin."""
        values, levels, n = jax.device_get((self.values, self.levels, self.n))
        return {
            "values": values[:n].tolist(),
            "bits": 8 * values.itemsize,
            "levels": None if levels is None else levels[:n].tolist(),
            "categories": None if self.categories is None else list(map(str, self.categories)),
            "discrete": self.discrete,
        }

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> Self:
        try:
            values = np.array(state["values"], {32: np.float32, 64: np.float64}[state["bits"]])
            levels = None if state["levels"] is None else np.array(state["levels"], float)
            labels = None if state["categories"] is None else tuple(map(str, state["categories"]))
            discrete = bool(state["discrete"])
        except (KeyError, TypeError, ValueError, OverflowError):
            raise ValueError(
                "A margin from data needs its values, bits, levels, categories and discrete."
            ) from None
        if values.ndim != 1 or (values[1:] < values[:-1]).any():
            raise ValueError("The values of a margin must be a list of numbers in order.")
        kept = np.ones(len(values), bool)
        margin = cls.of(values, kept, "A stored column", categories=labels, discrete=discrete)
        if levels is None:
            return margin
        if levels.shape != values.shape or not (np.diff(levels, prepend=0, append=1) >= 0).all():
            raise ValueError("The levels of a margin must rise from 0 to 1, one for each value.")
        return margin.with_levels(levels)

    def _beside(self, x: Values) -> tuple[ModuleType, Values, Values, Values]:
        """The values, x and n. Both are rounded as the coarser is, so that an atom is met."""
        if is_traced(self, x):
            return jnp, real(self.values), real(x), index(self.n)
        values, x, n = map(np.asarray, jax.device_get((self.values, x, self.n)))
        coarser = np.float32 if np.float32 in (values.dtype, x.dtype) else np.float64
        return np, values.astype(coarser).astype(float), x.astype(coarser).astype(float), n

    def _place(self, x: Values) -> tuple[Values, Values, Values, Values]:
        """How many values are below x, and at most x; the gap that x is in, and how far along."""
        xp, values, x, n = self._beside(x)

        def count(x: Values, side: str) -> Values:
            return xp.minimum(xp.searchsorted(values, x, side).astype(n.dtype), n)

        most = count(x, "right")
        k = xp.clip(most, 1, xp.maximum(count(values[n - 1], "left"), 1))  # the last gap at most
        inside = (most > 0) & (most < n) & (not self.discrete)
        share = xp.where(inside, x - values[k - 1], 0) / xp.where(
            inside, values[k] - values[k - 1], 1
        )
        return count(x, "left"), most, k, xp.where(xp.isnan(x - values[0]), xp.nan, share)

    def _level(self, k: Values, share: Values = 0.0) -> Level:
        """The level a share of the way from the k-th value to the next; 0 and 1 beyond them."""
        xp = namespace(self, k, share)
        k, n = xp.asarray(k), xp.asarray(self.n)
        if self.levels is None:
            rank, size = k.astype(float) + share, (n + 1).astype(float)
            return rank / size, (size - rank) / size
        levels = xp.asarray(self.levels, float)
        here, after = (levels[xp.clip(j, 1, n) - 1] for j in (k, k + 1))
        u = xp.where(k < 1, 0, xp.where(k > n, 1, here)) + share * (after - here)
        return u, 1 - u

    def level(self, x: Values) -> Level:
        """P(X ≤ x) and P(X > x)."""
        _, most, _, share = self._place(x)
        return self._level(most + self._is_last(most), share)

    def _is_last(self, count: Values) -> Values:
        return (count == namespace(count).asarray(self.n)).astype(count.dtype)

    def span(self, x: Values) -> tuple[Level, Level]:
        """The least and greatest level whose quantile is x. They differ at an atom."""
        below, most, _, share = self._place(x)
        xp = namespace(share)
        if self.discrete:
            return self._level(below + self._is_last(below)), self.level(x)
        atom = most > below + 1
        low = xp.where(atom, xp.where(below == 0, 0, below + 1), most)
        return self._level(low, share), self._level(
            most + xp.where(atom, self._is_last(most), 0), share
        )

    def inside(self, low: Values, high: Values) -> tuple[Values, Values]:
        """The least and the greatest value that a draw in (low, high] can have."""
        if not self.discrete:
            return low, high
        _, values, _, n = self._beside(low)
        xp, first, last = namespace(self, low, high), self._place(low)[1], self._place(high)[1]
        return xp.asarray(values)[xp.minimum(first, n - 1)], xp.asarray(values)[last - 1]

    @program
    def quantile(self, u: Array, rest: Array) -> Array:
        rank = u * real(self.n + 1)
        if self.levels is not None:
            levels = jnp.where(np.arange(len(self.levels)) < self.n, self.levels, 1)
            k = jnp.clip(index(jnp.searchsorted(levels, u)), 1, self.n - 1)
            rise = levels[k] - levels[k - 1]
            share = jnp.where(rise > 0, u - levels[k - 1], 1) / jnp.where(rise > 0, rise, 1)
            rank = jnp.where(u <= levels[0], 1, real(k) + jnp.clip(share, 0, 1))
        rank = jnp.clip(jnp.ceil(rank) if self.discrete else rank, 1, real(self.n))
        k = jnp.minimum(index(rank), self.n - 1)
        return self.values[k - 1] + (rank - real(k)) * (self.values[k] - self.values[k - 1])

    def logpdf(self, x: Values) -> Values:
        (xp, values, _, _), k = self._beside(x), self._place(x)[2]
        mass = self._level(k, 1.0)[0] - self._level(k)[0]
        with np.errstate(divide="ignore"):
            return xp.where(self.beyond(x), -xp.inf, xp.log(mass / (values[k] - values[k - 1])))

    def beyond(self, x: Values) -> Values:
        _, values, x, n = self._beside(x)
        return (x < values[0]) | (x > values[n - 1])

    def extent(self) -> tuple[float, float] | None:
        """Where the values lie, if that can be seen."""
        if is_traced(self.values, self.n):
            return None
        values = np.asarray(self.values)
        return float(values[0]), float(values[int(self.n) - 1])

    def describe(self) -> str:
        if not (ends := self.extent()):
            return "data"
        low, high = (self.categories[int(e)] if self.categories else f"{e:.4g}" for e in ends)
        return f"{int(self.n)} values, {low} to {high}"
