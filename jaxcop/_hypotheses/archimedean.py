"""The Archimedean property: is the copula associative, with a diagonal below the identity?"""

import dataclasses
from typing import Any, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import quadrature
from .._numerics.arrays import index, iota, real, spaced
from .._numerics.programs import program
from .._numerics.samplers import Key
from .._ranks.counts import count
from .._ranks.gate import admit, require_dim
from .._ranks.sample import Sample
from .._resampling.options import Sketched, make_plan, resamples
from .._resampling.process import Process, Term
from .calibration import Calibration, sum_square
from .result import TestResult, conclude

_GRID = 10


def _grid(sample: Sample) -> Array:
    """Counts serve as both arguments and values of Cₙ, so composing it needs no rounding."""
    odd = index(quadrature.lattice(2 * np.arange(_GRID) + 1, 3))
    return sample.n - spaced(2 * _GRID - odd, sample.n, 2 * _GRID)  # ⌈n·u⌉ at the midpoints


@program
def _statistics(sample: Sample) -> tuple[Array, Array]:
    """The distance from associativity, and the largest t(1 − t) with Cₙ(t, t) = t."""

    def at(a: Array, b: Array) -> Array:
        return count(sample, sample.whole_runs(jnp.stack([a, b])))

    (x, y, z), k, n = _grid(sample), iota(sample.size), sample.total
    *inner, diagonal = jnp.split(
        at(jnp.concatenate([y, x, k]), jnp.concatenate([z, y, k])), [len(x), 2 * len(x)]
    )
    right, left = at(jnp.stack([x, inner[1]]).ravel(), jnp.stack([inner[0], z]).ravel()).reshape(
        2, -1
    )
    touches = (diagonal == k) & sample.live
    return jnp.mean(real(right - left) ** 2) / n, jnp.where(
        touches, real(k) / n * (1 - real(k) / n), 0
    ).max()


@program
def _process(sample: Sample) -> Process:
    (x, y, z), n = _grid(sample), sample.total

    def at(a: Array, b: Array) -> Term:
        return Term.at(sample, sample.whole_runs(jnp.stack([a, b])))

    inner = at(y, z), at(x, y)
    yz, xy = (index(jnp.round(n * term.value)) for term in inner)
    right, left = at(x, yz), at(xy, z).times(-1)
    # By the chain rule, the margins' terms at x and at z cancel under the hypothesis.
    # Estimating them would only add noise, so they are left out.
    terms = tuple(
        dataclasses.replace(term, slopes=term.slopes * real(kept)[:, None])
        for term, kept in (
            (right, (0, 1)),
            (left, (1, 0)),
            (inner[0].times(right.slopes[1]), (1, 0)),
            (inner[1].times(-left.slopes[0]), (0, 1)),
        )
    )
    return Process((sample,), terms).scaled(jnp.full(len(x), len(x) ** -0.5))


@program
def _penalised(statistic: Array, diagonal: Array, null: Array, n: Array) -> Array:
    return statistic + jnp.nanquantile(null, 0.05) * real(n) ** 0.25 * (4 * diagonal) ** 2


@resamples
def archimedean_test(
    key: Key,
    x: Any,
    *,
    method: str = "auto",
    **options: Unpack[Sketched],
) -> TestResult:
    """Test whether the copula of a table (n, 2) is Archimedean (Bücher, Dette and Volgushev 2012).

    The statistic is n times the mean of (Cₙ(x, Cₙ(y, z)) − Cₙ(Cₙ(x, y), z))² over a 10³ grid,
    plus a penalty if Cₙ(t, t) = t inside the unit interval. `details` has the first part as
    `associativity`, and the largest such t(1 − t) as `diagonal`. The options are those of
    `extreme_value_test`.

    Examples:
        >>> bool(jc.archimedean_test(0, x).pvalue > 0.01)
        True
    """
    plan = make_plan(key, **options)
    data = admit(x, plan.nan_policy)
    require_dim(
        data.sample.dim,
        (2,),
        "archimedean_test",
        "Test pairs of columns, or use gof_test on a family.",
    )
    calibration = Calibration.settled(plan, method, None, data)
    associativity, diagonal = _statistics(data.sample)
    process = _process(calibration.sketch(data.sample)[1])
    null, tail, details = calibration.linear(process, sum_square)
    statistic = _penalised(associativity, diagonal, null, data.sample.n)
    details |= {"associativity": associativity, "diagonal": diagonal}
    status = calibration.status(data.sample)
    return conclude(
        "Archimedean copula",
        data,
        calibration.method,
        statistic,
        null,
        status,
        tail(statistic),
        **details,
    )
