"""Positive quadrant dependence: is C(u, v) ≥ uv everywhere?"""

from typing import Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import quadrature
from .._numerics.arrays import real
from .._numerics.samplers import Key
from .._ranks.columns import TableLike
from .._ranks.counts import share
from .._ranks.gate import admit, require_dim
from .._ranks.sample import Sample
from .._resampling.options import Sketched, make_plan, resamples
from .._resampling.process import Process, Term
from .._resampling.sketch import Points
from .._runtime.trees import pytree
from .calibration import Methods, resolve
from .driver import Hypothesis, Norm, run
from .result import TestResult

_GRID = 20
_METHODS = Methods("permutation", quadratic=False, blocks=True)


def _corners(sample: Sample) -> Array:
    return sample.corners(real(quadrature.lattice(np.arange(1, _GRID) / _GRID, 2)))


@pytree
class _Quadrant(Hypothesis):
    @property
    def norm(self) -> Norm:
        return jnp.max

    def statistic(self, points: Points) -> Array:
        sample, corners = points.sample, _corners(points.sample)
        independent = (real(corners) / sample.total).prod(0)
        return sample.total**0.5 * jnp.max(independent - share(sample, corners))

    def process(self, sample: Sample) -> Process:
        return Process((sample,), (Term.at(sample, _corners(sample), -1.0),))


@resamples
def quadrant_dependence_test(
    key: Key, x: TableLike, *, method: str = "auto", **options: Unpack[Sketched]
) -> TestResult:
    """Test the hypothesis that C(u, v) ≥ uv everywhere, for a table (n, 2) (Scaillet 2005).

    The statistic is √n·max(uv − Cₙ) over the grid 0.05, 0.1, …, 0.95. A small p-value says
    that the dependence is negative somewhere. The level is met at independence, and the
    test is conservative elsewhere. To test negative dependence, negate a column.

    `method` is `"multiplier"`, `"sketch"`, or `"permutation"`, which allows ties and few rows;
    `"auto"` takes the fastest that is valid.

    Examples:
        >>> bool(jc.quadrant_dependence_test(0, x).pvalue > 0.5)
        True
    """
    plan = make_plan(key, **options)
    data = admit(x, plan.nan_policy)
    require_dim(data.sample.dim, (2,), "quadrant_dependence_test", "Test one pair at a time.")
    return run("Positive quadrant dependence", _Quadrant(), resolve(_METHODS, plan, method, data))
