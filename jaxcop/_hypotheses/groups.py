"""Independence between groups of columns, by the distance covariance of their ranks."""

import numbers
from collections.abc import Iterable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from .._measures.distance import distance_covariance
from .._numerics.arrays import iota
from .._ranks.gate import Data
from .._ranks.permutations import along
from .._ranks.sample import Sample
from .._resampling.draws import permute
from .._resampling.loop import Scheme
from .._resampling.sketch import Points
from .._runtime.budget import tuning
from .._runtime.trees import pytree, static
from .calibration import Calibration
from .driver import Hypothesis, Redraw

Groups = tuple[tuple[int, ...], ...]


@pytree
class Grouped(Hypothesis):
    groups: Groups = static()

    def statistic(self, points: Points) -> Array:
        """All are independent if each is independent of the later ones together."""
        sample, groups = points.sample, self.groups
        sides = [(own, sum(groups[k + 1 :], ())) for k, own in enumerate(groups[:-1])]
        each = [distance_covariance(sample.u[a,], sample.u[b,], sample.shares) for a, b in sides]
        return sample.total * jnp.sum(jnp.array(each))

    def simulation(self, calibration: Calibration) -> Scheme:
        (sample,), draw = calibration.samples, Partial(_permute, self, calibration.block_length)
        return Redraw(sample, draw, self, min(4 * sample.size**2, tuning().tile))


def _permute(hypothesis: Grouped, length: Array | None, key: Array, sample: Sample) -> Sample:
    """Each group's rows, or blocks of them, in a random order of its own."""
    rows = jnp.tile(iota(sample.size), (len(hypothesis.groups), 1))
    orders = permute(key, sample.untied().reordered(rows), length).ordinal
    owners = np.zeros(sample.dim, int)
    for k, group in enumerate(hypothesis.groups):
        owners[group,] = k
    return sample.reordered(along(sample.ordinal, orders[owners]))


def checked_groups(
    groups: Sequence[Sequence[int | str]], data: Data
) -> tuple[Groups, tuple[tuple[int | str, ...], ...]]:
    """The columns' places, in which a label wins over a number; and an option that gives them."""
    names, d = data.names or (), data.sample.dim

    def listed(items: Iterable[object]) -> tuple:
        if isinstance(items, str) or not isinstance(items, Iterable):
            raise TypeError("groups must be lists of columns, such as [[0, 1], [2, 3, 4]].")
        return tuple(items)

    def place(column: int | str) -> int:
        if str(column) in names:
            return names.index(str(column))
        if isinstance(column, numbers.Integral) and 0 <= int(column) < d:
            return int(column)
        raise ValueError(f"groups names the column {column!r}, which x, with {d}, does not have.")

    given = tuple(map(listed, listed(groups)))
    places = tuple(tuple(map(place, group)) for group in given)
    if len(places) < 2 or not all(places):
        raise ValueError("groups needs two lists or more, each with at least one column.")
    if len(set(every := sum(places, ()))) < len(every):
        raise ValueError("groups has a column twice. Put each in one group at most.")
    return places, given if any(map(str.isdigit, names)) else places
