"""Exchangeability and radial symmetry: is the copula unchanged by a map of the cube?"""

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


def _permuted_corners(sample: Sample) -> list[Array]:
    """The rows under a swap and, for d > 2, a cycle. These generate all permutations."""
    columns = np.arange(sample.dim)
    orders = [np.r_[1, 0, columns[2:]], np.roll(columns, -1)][: min(sample.dim - 1, 2)]
    return [sample.corners(sample.u[order]) for order in orders]


def _asymmetry(sample: Sample) -> Array:
    gaps = share(sample) - share(sample, jnp.stack(_permuted_corners(sample), 1))
    return jnp.sum(gaps**2)


def _radial_asymmetry(sample: Sample) -> Array:
    mirror = sample.reflected()
    return jnp.sum((share(sample) - share(mirror, mirror.corners(sample.u))) ** 2)


@jax.jit
def _exchangeability(sample: Sample) -> tuple[Array, Process]:
    corners = _permuted_corners(sample)
    scale = len(corners) ** 0.5
    own = Term.at(sample, weight=scale).repeated(len(corners))
    return _asymmetry(sample), Process(
        (sample,), (own, Term.at(sample, jnp.concatenate(corners, 1), -scale))
    )


@jax.jit
def _radial(sample: Sample) -> tuple[Array, Process]:
    mirror = sample.reflected()
    terms = (Term.at(sample), Term.at(mirror, mirror.corners(sample.u), -1.0, source=1))
    return _radial_asymmetry(sample), Process((sample, mirror), terms)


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
