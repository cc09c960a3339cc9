"""Positive quadrant dependence: is C(u, v) ≥ uv everywhere?"""

from typing import Any, Unpack

import numpy as np
from jax import Array
from jax.tree_util import Partial

from .._numerics import quadrature
from .._numerics.arrays import real
from .._numerics.samplers import Key
from .._ranks.counts import share
from .._ranks.gate import admit, require_dim
from .._ranks.sample import Sample
from .._resampling.options import Sketched, make_plan, resamples
from .._resampling.process import Process, Term
from .._runtime.programs import program
from .calibration import LINEAR, Calibration, Redraw, highest
from .result import TestResult

_GRID = 20


def _corners(sample: Sample) -> Array:
    return sample.corners(real(quadrature.lattice(np.arange(1, _GRID) / _GRID, 2)))


@program
def _shortfall(sample: Sample) -> Array:
    corners = _corners(sample)
    return sample.total**0.5 * highest(
        (real(corners) / sample.total).prod(0) - share(sample, corners)
    )


@program
def _process(sample: Sample) -> Process:
    return Process((sample,), (Term.at(sample, _corners(sample), -1.0),))


@resamples
def quadrant_dependence_test(
    key: Key,
    x: Any,
    *,
    method: str = "auto",
    **options: Unpack[Sketched],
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
    data, title = admit(x, plan.nan_policy), "Positive quadrant dependence"
    require_dim(
        data.sample.dim, (2,), "quadrant_dependence_test", "Test one pair of columns at a time."
    )
    calibration = Calibration.settled(plan, method, "permutation", data, norm=highest, blocks=True)
    if calibration.method in LINEAR:
        statistic, process = _shortfall(data.sample), _process(calibration.sketch(data.sample)[1])
        return calibration.test(title, data, statistic, process, highest)
    return calibration.redraw(
        title, data, Redraw(data.sample, calibration.permutation, Partial(_shortfall))
    )
