"""The Archimedean property: is the copula associative, with a diagonal below the identity?"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from .._numerics import quadrature
from .._numerics.arrays import index, iota, real
from .._numerics.samplers import Key
from .._ranks.counts import count
from .._ranks.gate import admit, require_dim
from .._ranks.sample import Sample
from .._resampling.loop import make_plan
from .._resampling.process import Process, Term
from .calibration import Calibration, mean_square
from .result import TestResult, conclude

_GRID = 10


@jax.jit
def _linearize(sample: Sample) -> tuple[Array, Array, Process]:
    n = sample.n
    # Counts serve as both arguments and values of Cₙ, so composing it needs no rounding.
    x, y, z = index(np.ceil(n * quadrature.lattice(quadrature.midpoints(_GRID), 3)))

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
    k = iota(n)
    touches = count(sample, sample.whole_runs(jnp.stack([k, k]))) == k
    diagonal = jnp.where(touches, real(k) / n * (1 - real(k) / n), 0).max()
    return n * mean_square(right.value - left.value), diagonal, Process((sample,), terms)


@functools.partial(jax.jit, static_argnames="n")
def _penalised(statistic: Array, diagonal: Array, null: Array, n: int) -> Array:
    return statistic + jnp.nanquantile(null, 0.05) * n**0.25 * (4 * diagonal) ** 2


def archimedean_test(
    key: Key,
    x: Any,
    *,
    method: str = "auto",
    multipliers: Any = "normal",
    block_length: Any = None,
    n_resamples: int = 1000,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = False,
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
    calibration = Calibration(
        make_plan(key, n_resamples, batch, mesh, progress), method, multipliers, block_length
    )
    data = admit(x)
    require_dim(
        data.sample.dim,
        (2,),
        "archimedean_test",
        "Test pairs of columns, or use gof_test on a family.",
    )
    calibration = calibration.settled(None, data)
    associativity, diagonal, process = _linearize(data.sample)
    null, tail, details = calibration.linear(process, mean_square)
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
