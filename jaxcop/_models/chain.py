"""A copula as a chain of conditional laws, on the scale of log odds, where both tails are exact.

A *state* holds what coordinate k needs to know of those before it. It is None before the first.
For d = 2, k is always the Python integer 1; otherwise it may be traced.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.adaptive import log_integral
from .._numerics.arrays import eps
from .._numerics.odds import FAR, at_edge, edge, log_mass, logit, part_way
from .._numerics.roots import increasing_root
from .._numerics.stable import Function, clip, interior
from .._runtime import loops
from .._runtime.trees import PyTree

State = PyTree
Index = int | Array  # of a coordinate, or the order of a derivative


@dataclasses.dataclass(frozen=True)
class Chain:
    odds: Callable[[State, Array, Index], Array]  # (state, z, k) → the log odds of Uₖ ≤ z
    start: Callable[[Array], State] = lambda z: z  # the state after the first coordinate
    advance: Callable[[State, Array, Index], State] = lambda state, z, k: state
    inverse: Callable[[State, Array, Index], Array] | None = None  # of `odds`, in closed form

    @classmethod
    def of_transform(cls, rosenblatt: Function, dim: int) -> Self:
        """From the Rosenblatt transform, which cannot tell probabilities near 1 apart."""

        def odds(state: Array, z: Array, k: Index) -> Array:
            p = rosenblatt(interior(jax.nn.sigmoid(state.at[k].set(z))))[k]
            return logit(p, 1 - p)

        return cls(odds, lambda z: jnp.full(dim, z), lambda state, z, k: state.at[k].set(z))

    def reflected(self, signs: Array) -> "Chain":
        """The chain with 1 − Uⱼ for each coordinate whose sign is −1."""
        return Chain(
            lambda state, z, k: signs[k] * self.odds(state, signs[k] * z, k),
            lambda z: self.start(signs[0] * z),
            lambda state, z, k: self.advance(state, signs[k] * z, k),
            lambda state, odds, k: signs[k] * self.quantile(state, signs[k] * odds, k),
        )

    def after(self, state: State, z: Array, k: Index) -> State:
        return self.start(z) if state is None else self.advance(state, z, k)

    def quantile(self, state: State, odds: Array, k: Index) -> Array:
        if state is None:
            found = odds
        elif self.inverse:
            found = self.inverse(state, odds, k)
        else:
            start = jnp.clip(odds, -10, 10)
            found = increasing_root(lambda z: self.odds(state, z, k) - odds, -edge(), edge(), start)
        return jnp.clip(found, -edge(), edge())

    def _ends(self, state: State, bounds: Array, k: Index) -> tuple[Array, Array]:
        """The conditional log odds of bounds (2,), and a term that corrects their log mass."""
        if state is None:
            return bounds, jnp.zeros(())
        # Rounding would swamp the mass of a very narrow range: scale down that of a wider one.
        width = bounds[1] - bounds[0]
        extra = jnp.maximum(eps() ** 0.4 - width, 0)
        wider = bounds + extra * jnp.array([-0.5, 0.5])
        ends = jax.vmap(lambda z: self.odds(state, z, k))(jnp.where(at_edge(wider), 0, wider))
        ends = jnp.where(at_edge(wider), jnp.sign(wider) * FAR, jnp.clip(ends, -FAR, FAR))
        return ends, -jnp.log1p(extra / jnp.maximum(width, eps() ** 2))

    def log_mass(self, state: State, bounds: Array, k: Index) -> Array:
        """The log probability that coordinate k lies between its bounds."""
        ends, correction = self._ends(state, bounds, k)
        return log_mass(*ends) + correction

    def within(self, state: State, bounds: Array, share: Array, k: Index) -> tuple[Array, Array]:
        """The quantile of coordinate k, given that it lies between its bounds; and `log_mass`."""
        ends, correction = self._ends(state, bounds, k)
        z = self.quantile(state, part_way(ends[0], ends[1], share), k)
        return clip(z, *bounds), log_mass(*ends) + correction

    def chance_of_next(self, state: State, bounds: Array, k: Index) -> tuple[Function, Array]:
        """For bounds (2, 2) on coordinates k and k + 1: the log probability of the second, as a
        function of the first's share of its range; and how far out that function may matter."""

        def log_chance(share: Array) -> Array:
            z = self.within(state, bounds[0], share, k)[0]
            return self.log_mass(self.after(state, z, k), bounds[1], k + 1)

        return log_chance, abs(jnp.where(at_edge(bounds), 0, bounds)).max() - math.log(eps())

    def log_rectangle(self, low: Array, high: Array) -> Array:
        """The log probability that a pair lies between two corners, each (2,)."""
        bounds = jnp.stack([low, high], 1)
        return log_mass(*bounds[0]) + log_integral(*self.chance_of_next(None, bounds, 0))

    def sweep(
        self,
        choose: Callable[[Any, Any, Any], tuple[Array, Any]],
        state: State,
        xs: Any,
        first: int,
    ) -> tuple[Any, Any]:
        """Take `z, extra = choose(state, x, k)` for the coordinates from `first`, one for each x.

        Returns the last state, and the stacked (z, extra).
        """

        def step(state: State, item: tuple[Any, Any]) -> tuple[Any, Any]:
            chosen = choose(state, *item)
            return self.after(state, chosen[0], item[1]), chosen

        count = len(jax.tree.leaves(xs)[0])
        if state is not None and count > 1:
            return loops.scan(step, state, (xs, jnp.arange(first, first + count)))
        state, head = step(state, (jax.tree.map(lambda x: x[0], xs), first))
        if count == 1:
            return state, jax.tree.map(lambda a: a[None], head)
        state, tail = self.sweep(choose, state, jax.tree.map(lambda x: x[1:], xs), first + 1)
        return state, jax.tree.map(jnp.append, head, tail)
