"""Copulas that satisfy a hypothesis of shape, from which tied ranks are imputed."""

import dataclasses
from collections.abc import Callable

import numpy as np
from jax import Array, lax

from .._numerics.arrays import real
from .._ranks.sample import Sample
from .._runtime.programs import program
from .clayton import Clayton
from .frank import Frank
from .gumbel import Gumbel
from .joe import Joe
from .tawn import Tawn


@dataclasses.dataclass(frozen=True)
class Guides:
    """`cdf(shape, t, u)`, for so many shapes, a strength t in (−1, 1), and points (2, m).

    A hypothesis of symmetry has an `image`: the sample that it says is just like the given one.
    """

    cdf: Callable[[Array, Array, Array], Array]
    shapes: int
    image: Callable[[Sample], Sample] | None = None


def _archimedean(shape: Array, t: Array, u: Array) -> Array:
    odds = t / (1 - abs(t))
    thetas = {
        Frank: 8 * odds,
        Clayton: 2 * t / (1 - t),
        Gumbel: 1 + abs(odds),
        Joe: 1 + 2 * abs(odds),
    }
    return lax.switch(shape, [f._make(dim=2, theta=a)._cdfs for f, a in thetas.items()], u)


_SHARES = np.array([[1, 1], [1, 0.75], [0.75, 1], [1, 0.5], [0.5, 1], [0.75, 0.75]])


def _max_stable(shape: Array, t: Array, u: Array) -> Array:
    first, second = real(_SHARES)[shape]
    return Tawn._make(dim=2, theta=1 / (1 - abs(t)), psi1=first, psi2=second)._cdfs(u)


ARCHIMEDEAN, MAX_STABLE = Guides(_archimedean, 4), Guides(_max_stable, len(_SHARES))
EXCHANGEABLE = Guides(_archimedean, 4, program(lambda s: s.columns(np.roll(range(s.dim), 1))))
RADIAL = Guides(_archimedean, 1, program(Sample.reflected))
