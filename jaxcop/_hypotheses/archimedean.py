"""The Archimedean property: is the copula associative, with a diagonal below the identity?"""

import dataclasses
from typing import Any, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from .._numerics import quadrature, samplers
from .._numerics.arrays import index, iota, real, spaced
from .._numerics.samplers import Key
from .._ranks.counts import count
from .._ranks.gate import admit, require_dim
from .._ranks.ordering import rank_uniforms
from .._ranks.sample import Sample
from .._resampling.loop import replicate
from .._resampling.options import Sketched, make_plan, resamples
from .._resampling.process import Process, Term
from .._runtime.programs import program
from .calibration import LINEAR, Redraw, sum_square
from .imputation import ARCHIMEDEAN, settled
from .result import TestResult, conclude

_GRID = 10
_TOUCH = 0.2  # rows taken to lie beside one that is above all the lower ones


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
def _log_radii(sample: Sample) -> Array:
    """An Archimedean row has (φ(U), φ(V)) = R·(S, 1 − S), with S uniform and independent of R.

    These are the R under which each row expects as many rows below it as it has (Genest,
    Nešlehová and Ziegel 2011). A row above all the lower ones would need R = 0.
    """
    below = jnp.sort(jnp.where(sample.live, count(sample) - 1, sample.size))
    beside = jnp.maximum(real(iota(sample.size) - below), _TOUCH).at[0].set(1)
    steps = jnp.log1p(1 / beside).at[0].set(0)
    return sample.filled(jnp.log(beside) - (jnp.cumsum(steps) - steps))


def _turn(log_radii: Array, key: Array, like: Sample) -> Sample:
    """The ranks of rows with these radii and new angles."""
    s = samplers.uniform(key, (like.size,))
    falling = log_radii + jnp.stack([jnp.log(s), jnp.log1p(-s)])
    lowest = log_radii.min() - 20
    return like.reordered(rank_uniforms(((falling - 1) / lowest).clip(0, 1), like))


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
    `associativity`, and the largest such t(1 − t) as `diagonal`.

    `method` is as in `extreme_value_test`, with ties drawn from a fitted Archimedean copula. In
    place of `"parametric"` it has `"randomization"`, which moves each row along its level curve.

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
    calibration, status, (data,) = settled(plan, method, "randomization", ARCHIMEDEAN, data)
    associativity, diagonal = _statistics(data.sample)
    if calibration.method in LINEAR:
        process = _process(calibration.sketch(data.sample)[1])
        null, tail, details = calibration.linear(process, sum_square)
        statistic = _penalised(associativity, diagonal, null, data.sample.n)
    else:  # the diagonal often touches by chance here, so the replicates are penalised too
        draw, elements = Partial(_turn, _log_radii(data.sample)), 8 * _GRID**3
        plain, touches = replicate(Redraw(data.sample, draw, Partial(_statistics), elements), plan)
        statistic = _penalised(associativity, diagonal, plain, data.sample.n)
        null, tail, details = _penalised(plain, touches, plain, data.sample.n), lambda _: None, {}
    details |= {"associativity": associativity, "diagonal": diagonal}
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
