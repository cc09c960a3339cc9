"""What every estimator is given, and what it gives back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models.base import Copula
from .._models.family import Model
from .._models.parameters import Box, Range
from .._numerics.arrays import index, matmul, pytree, real
from .._numerics.newton import Peaks, minimize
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

    def _peaks(self, box: Box) -> Peaks:
        model, (low, high) = (
            lax.stop_gradient(self.model),
            np.transpose([r.endless for r in self.ranges]),
        )
        free = np.array(model.free)
        fixed = ~np.isin(np.arange(len(model.template._ranges())), free)

        def usual(t: Array) -> Array:
            copula = model.copula(box.leave(t))
            params = copula._canonical()._params()
            moves_fixed = (fixed & (abs(params - copula._params()) > 1e-6)).any()
            return jnp.where(moves_fixed, t, box.enter(params[free]))

        return Peaks(lambda t: ~(low & (t <= box.low) | high & (t >= box.high)).any(), usual)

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
        box, template = Box(self.ranges[moving]), self.model.template
        if start is None and template._peaked:
            starts = template._starts(self.rough_tau())[:, np.array(self.model.free)]
            origin, first, peaks = starts[0], jax.vmap(box.enter)(starts), self._peaks(box)
        else:
            origin = self.start() if start is None else start
            first, peaks = box.enter(origin[moving]), None

        def objective(t: Array, rest: tuple[Model, Array, Any]) -> Array:
            model, origin, given = rest
            copula = model.copula(origin.at[moving].set(box.leave(t)))
            return loss(copula, given) + jnp.where(copula._valid(), 0, jnp.inf)

        refuge, low, high = map(real, (box.refuge, box.low, box.high))
        found = minimize(objective, (self.model, origin, given), first, refuge, low, high, peaks)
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
