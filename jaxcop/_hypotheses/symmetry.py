"""Exchangeability and radial symmetry: is the copula unchanged by a map of the cube?"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from jax.tree_util import Partial

from .._numerics import samplers
from .._numerics.arrays import real
from .._numerics.samplers import Key
from .._ranks.counts import share
from .._ranks.gate import admit
from .._ranks.sample import Sample, rank_uniforms
from .._resampling.loop import make_plan
from .._resampling.process import Process, Term
from .calibration import LINEAR, Calibration, Redraw
from .result import TestResult


def _rerank(move: Callable[[Array, Array], Array], key: Array, sample: Sample) -> Sample:
    """Move each row at random, rank again, and restore the ties (Kojadinovic 2017)."""
    spot = samplers.uniform(samplers.fold_in(key, 0), sample.ordinal.shape)
    u = (real(sample.low) + spot * real(sample.high - sample.low)) / sample.n
    return sample.reordered(jax.vmap(rank_uniforms)(move(samplers.fold_in(key, 1), u)))


def _shuffle_columns(key: Array, u: Array) -> Array:
    words = samplers.bits(key, u.shape)
    if len(u) == 2:
        return jnp.where(words[0] < words[1], u, u[::-1])
    return jax.lax.sort((words, u), dimension=0, num_keys=1)[1]


def _reflect_some(key: Array, u: Array) -> Array:
    return jnp.where(samplers.bits(key, u.shape[1:]) >> 31 == 0, u, 1 - u)


def _orders(dim: int) -> list[np.ndarray]:
    """A swap and, for d > 2, a cycle. These generate all permutations."""
    columns = np.arange(dim)
    return [np.r_[1, 0, columns[2:]], np.roll(columns, -1)][: min(dim - 1, 2)]


def _permuted_corners(sample: Sample) -> Array:
    return jnp.concatenate([sample.corners(sample.u[order]) for order in _orders(sample.dim)], 1)


def _asymmetry(sample: Sample) -> Array:
    return jnp.sum(
        (share(sample) - share(sample, _permuted_corners(sample)).reshape(-1, sample.n)) ** 2
    )


def _radial_asymmetry(sample: Sample) -> Array:
    mirror = sample.reflected()
    return jnp.sum((share(sample) - share(mirror, mirror.corners(sample.u))) ** 2)


def _difference(
    samples: tuple[Sample, ...], own: Term, image: Term, orders: list[np.ndarray]
) -> tuple[Array, Process]:
    """The statistic and process of own − image.

    Under the hypothesis both have the same derivatives, up to the `orders` of the columns.
    Pooling the two estimates takes out noise that would make the test conservative.
    """
    m, scale = own.slopes.shape[1], len(orders) ** 0.5
    rows = np.repeat(np.transpose(orders), m, 1)
    own = own.repeated(len(orders))
    pooled = (jnp.take_along_axis(own.slopes, rows, 0) + image.slopes) / 2
    terms = (
        dataclasses.replace(own, slopes=jnp.take_along_axis(pooled, rows.argsort(0), 0)).times(
            scale
        ),
        dataclasses.replace(image, slopes=pooled).times(-scale),
    )
    return jnp.sum((own.value - image.value) ** 2), Process(samples, terms)


@jax.jit
def _exchangeability(sample: Sample) -> tuple[Array, Process]:
    image = Term.at(sample, _permuted_corners(sample))
    return _difference((sample,), Term.at(sample), image, _orders(sample.dim))


@jax.jit
def _radial(sample: Sample) -> tuple[Array, Process]:
    mirror = sample.reflected()
    image = Term.at(mirror, mirror.corners(sample.u), source=1)
    return _difference((sample, mirror), Term.at(sample), image, [np.arange(sample.dim)])


# For each test: its statistic with its process, its statistic alone, and its random move.
_TESTS = {
    "Exchangeability": (
        _exchangeability,
        Partial(_asymmetry),
        Partial(functools.partial(_rerank, _shuffle_columns)),
    ),
    "Radial symmetry": (
        _radial,
        Partial(_radial_asymmetry),
        Partial(functools.partial(_rerank, _reflect_some)),
    ),
}


def _test(title: str, calibration: Calibration, x: Any) -> TestResult:
    data, (linearize, statistic, draw) = admit(x), _TESTS[title]
    calibration = calibration.settled("randomization", data)
    if calibration.method in LINEAR:
        return calibration.test(title, data, *linearize(data.sample))
    return calibration.redraw(title, data, Redraw(data.sample, draw, statistic))


def exchangeability_test(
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
    """Test whether the copula of a table (n, d) is the same in any order of the columns.

    The statistic is Σᵢ (Cₙ(Ûᵢ₁, Ûᵢ₂) − Cₙ(Ûᵢ₂, Ûᵢ₁))² (Genest, Nešlehová and Quessy 2012).
    For d > 2 it adds the same sum for a cyclic shift (Harder and Stadtmüller 2017).

    `method` is `"multiplier"`, `"spectral"`, or `"randomization"`, which shuffles each row
    and allows ties; `"auto"` takes the first, or the last if there are ties. The other
    options are those of `bootstrap_process`.

    Examples:
        >>> bool(jc.exchangeability_test(0, x).pvalue > 0.01)
        True
    """
    calibration = Calibration(
        make_plan(key, n_resamples, batch, mesh, progress), method, multipliers, block_length
    )
    return _test("Exchangeability", calibration, x)


def radial_symmetry_test(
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
    """Test whether U and 1 − U have the same copula, for a table (n, d).

    The statistic is Σᵢ (Cₙ(Ûᵢ) − C̄ₙ(Ûᵢ))², with C̄ₙ the empirical copula of −x (Genest and
    Nešlehová 2014). The options are those of `exchangeability_test`; `"randomization"`
    reflects rows at random.

    Examples:
        >>> bool(jc.radial_symmetry_test(0, jc.Clayton(3.0).sample(1, 500)).pvalue < 0.01)
        True
    """
    calibration = Calibration(
        make_plan(key, n_resamples, batch, mesh, progress), method, multipliers, block_length
    )
    return _test("Radial symmetry", calibration, x)
