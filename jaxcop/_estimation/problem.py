"""What every estimator is given, and what it gives back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.base import Copula
from .._models.family import Model
from .._models.parameters import Box, Range
from .._numerics.arrays import index, matmul, pytree, real
from .._numerics.newton import minimize
from .._ranks.sample import Sample
from .._ranks.soft import observations

_START_PAIRS = 4096


class Point(NamedTuple):
    theta: Array  # the free parameters
    converged: Array
    held: Array  # (p,) on the edge of its range
    repaired: Any = False


@pytree
class Problem:
    model: Model
    sample: Sample
    soft: Array | None = None  # the scaled data, for smooth ranks
    given: Array | None = None  # the data, if their margins are uniform already

    @property
    def u(self) -> Array:
        return observations(self.sample, self.soft) if self.given is None else self.given

    @property
    def ranges(self) -> list[Range]:
        ranges = list(self.model.template._ranges().values())
        return [ranges[k] for k in self.model.free]

    def rough_tau(self) -> Array:
        """Kendall's τ matrix from a fixed few thousand pairs of rows: enough for a start."""
        n, rng = self.sample.n, np.random.default_rng(0)
        first, gap = index(rng.integers(2**31, size=(2, _START_PAIRS)))
        first, low = first % n, self.sample.low
        signs = real(jnp.sign(low[:, first] - low[:, (first + 1 + gap % (n - 1)) % n]))
        products = matmul(signs, signs.T)
        scale = jnp.sqrt(jnp.diag(products) + 1)
        return products / scale / scale[:, None]

    def start(self) -> Array:
        return self.model.template._start(self.rough_tau())[np.array(self.model.free)]

    def minimize(
        self,
        loss: Callable[[Copula, Any], Array],
        given: Any,
        start: Array | None,
        moving: Any = slice(None),
    ) -> Point:
        """Minimise `loss(copula, given)` over the free parameters, or those that are `moving`.

        The loss must take every traced value from the pytree `given`.
        """
        origin = self.start() if start is None else start
        box = Box(self.ranges[moving])

        def objective(t: Array, rest: tuple[Model, Array, Any]) -> Array:
            model, origin, given = rest
            copula = model.copula(origin.at[moving].set(box.leave(t)))
            return loss(copula, given) + jnp.where(copula._valid(), 0, jnp.inf)

        limits = map(real, (box.refuge, box.low, box.high))
        found = minimize(objective, (self.model, origin, given), box.enter(origin[moving]), *limits)
        held = jnp.zeros(len(origin), bool).at[moving].set(found.held)
        return Point(origin.at[moving].set(box.leave(found.x)), found.converged, held)


class Estimator:
    """A way to find the free parameters, and each row's term in the equations they solve."""

    name: str
    regular = True  # whether it has a normal limit, and so `expand`
    smooth = True  # whether it can use smooth ranks

    def solve(self, problem: Problem, start: Array | None = None) -> Point:
        raise NotImplementedError

    def expand(self, problem: Problem, point: Point) -> tuple[Array, Array]:
        """The terms (p, n) and the Jacobian (p, p), as in `sandwich.expand`."""
        raise NotImplementedError
