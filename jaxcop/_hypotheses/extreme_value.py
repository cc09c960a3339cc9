"""Extreme-value dependence: is the copula max-stable?"""

from typing import Any, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import real
from .._numerics.programs import program
from .._numerics.samplers import Key
from .._ranks.counts import share
from .._ranks.gate import admit
from .._ranks.sample import Sample
from .._resampling.options import Sketched, make_plan, resamples
from .._resampling.process import Process, Term
from .._resampling.sketch import Points
from .calibration import Calibration
from .result import TestResult

_POWERS = np.array([3.0, 4.0, 5.0])


def _roots(sample: Sample, u: Array) -> tuple[Array, Array]:
    """The corners at u^(1/r), for each power in turn; and r for each."""
    r = real(np.repeat(_POWERS, u.shape[1]))
    return sample.corners(jnp.tile(u, len(_POWERS)) ** (1 / r)), r


def _shrunk(sample: Sample, empirical: Array) -> Array:
    return empirical * sample.total / (sample.total + 0.85)


@program
def _statistic(points: Points) -> Array:
    sample = points.sample
    corners, r = _roots(sample, points.u)
    outer = (_shrunk(sample, share(sample, corners)) ** r).reshape(len(_POWERS), -1)
    return points.sum((outer - _shrunk(sample, points.empirical)) ** 2).sum()


@program
def _process(sample: Sample) -> Process:
    corners, r = _roots(sample, sample.u)
    own, root = Term.at(sample).repeated(len(_POWERS)), Term.at(sample, corners)
    terms = own.times(-1), root.times(r * _shrunk(sample, root.value) ** (r - 1))
    return Process((sample,), terms).scaled(jnp.tile(jnp.sqrt(sample.shares), len(_POWERS)))


@resamples
def extreme_value_test(
    key: Key,
    x: Any,
    *,
    method: str = "auto",
    **options: Unpack[Sketched],
) -> TestResult:
    """Test whether the copula of a table (n, d) is max-stable: C(u^(1/r))^r = C(u).

    The statistic sums the squared gaps at the pseudo-observations, for r = 3, 4 and 5, with
    Cₙ scaled by n/(n + 0.85) against its bias (Kojadinovic, Segers and Yan 2011).

    `method` is `"multiplier"`, `"spectral"` or `"sketch"`. `"auto"` takes the fastest that is
    valid, and refuses data with ties.

    Examples:
        >>> bool(jc.extreme_value_test(0, x).pvalue > 0.01)
        True
    """
    plan = make_plan(key, **options)
    data = admit(x, plan.nan_policy)
    calibration = Calibration.settled(plan, method, None, data)
    points, small = calibration.sketch(data.sample)
    return calibration.test("Extreme-value dependence", data, _statistic(points), _process(small))
