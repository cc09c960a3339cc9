"""Exchangeability and radial symmetry: is the copula unchanged by a map of the cube?"""

import dataclasses
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from .._copulas.guides import EXCHANGEABLE, RADIAL
from .._numerics import samplers
from .._numerics.arrays import real
from .._numerics.samplers import Key
from .._ranks.columns import TableLike
from .._ranks.counts import share
from .._ranks.gate import admit
from .._ranks.ordering import rank_uniforms
from .._ranks.sample import Sample
from .._resampling.draws import words_by_block
from .._resampling.loop import Scheme
from .._resampling.options import Imputed, make_plan, resamples
from .._resampling.process import Process, Term
from .._resampling.sketch import Points
from .._runtime.trees import pytree, static
from .calibration import Calibration, Methods, resolve
from .driver import Evidence, Hypothesis, Redraw, observe, run
from .result import TestResult

_METHODS = Methods("randomization", tied=False, blocks=True, guides=EXCHANGEABLE)


def _orders(dim: int) -> list[np.ndarray]:
    """A swap and, for d > 2, a cycle. These generate all permutations."""
    columns = np.arange(dim)
    return [np.r_[1, 0, columns[2:]], np.roll(columns, -1)][: min(dim - 1, 2)]


def _permuted_corners(sample: Sample, u: Array) -> Array:
    return jnp.concatenate([sample.corners(u[order]) for order in _orders(sample.dim)], 1)


def _rerank(symmetry: "_Symmetry", length: Array | None, key: Array, sample: Sample) -> Sample:
    """Move each row or block at random, from a random spot in its cell, and rank again."""
    spot = samplers.by_row(samplers.uniform, samplers.fold_in(key, 0), sample.ordinal.shape)
    u = (real(sample.ordinal) + spot) / sample.total
    words = words_by_block(samplers.fold_in(key, 1), sample, sample.dim, length)
    return sample.reordered(rank_uniforms(symmetry.moved(words, u), sample))


@pytree
class _Symmetry(Hypothesis):
    corrections = "slopes pooled with those of the image", ""

    corrected: bool = static()

    def difference(
        self, own: Term, image: Term, orders: list[np.ndarray], *samples: Sample
    ) -> Process:
        """The process of own − image.

        Under the hypothesis both have the same derivatives, up to the `orders` of the columns.
        Pooling the two estimates takes out variance that would make the test conservative.
        """
        rows, own = np.repeat(np.transpose(orders), samples[0].size, 1), own.repeated(len(orders))
        if self.corrected:
            pooled = (jnp.take_along_axis(own.slopes, rows, 0) + image.slopes) / 2
            own = dataclasses.replace(own, slopes=jnp.take_along_axis(pooled, rows.argsort(0), 0))
            image = dataclasses.replace(image, slopes=pooled)
        scale = jnp.tile(jnp.sqrt(samples[0].shares), len(orders))
        return Process(samples, (own.times(scale), image.times(-scale)))

    def moved(self, words: Array, u: Array) -> Array:
        """Points (d, n), each mapped as its random words (d, n) say."""
        raise NotImplementedError

    def simulation(self, calibration: Calibration) -> Scheme:
        draw = Partial(_rerank, self, calibration.block_length)
        return Redraw(calibration.samples[0], draw, self)

    def evidence(self, calibration: Calibration) -> Evidence:
        """With ties, the statistic that is reported is that of the data as they were given."""
        found = super().evidence(calibration)
        if not calibration.imputed:
            return found
        given = observe(self, calibration.sketch(calibration.data.sample)[0])
        return found._replace(statistic=given, corrected=found.statistic)


@pytree
class _Exchangeable(_Symmetry):
    def statistic(self, points: Points) -> Array:
        own, sample = points.empirical, points.sample
        images = share(sample, _permuted_corners(sample, points.u)).reshape(-1, len(own))
        return points.sum((own - images) ** 2).sum()

    def process(self, sample: Sample) -> Process:
        image = Term.at(sample, _permuted_corners(sample, sample.u))
        return self.difference(Term.at(sample), image, _orders(sample.dim), sample)

    def moved(self, words: Array, u: Array) -> Array:
        if len(u) == 2:
            return jnp.where(words[0] < words[1], u, u[::-1])
        return jax.lax.sort((words, u), dimension=0, num_keys=1)[1]


@pytree
class _Radial(_Symmetry):
    def statistic(self, points: Points) -> Array:
        mirror = points.sample.reflected()
        return points.sum((points.empirical - share(mirror, mirror.corners(points.u))) ** 2)

    def process(self, sample: Sample) -> Process:
        mirror = sample.reflected()
        image = Term.at(mirror, mirror.corners(sample.u), source=1)
        return self.difference(Term.at(sample), image, [np.arange(sample.dim)], sample, mirror)

    def moved(self, words: Array, u: Array) -> Array:
        return jnp.where(words[0] >> 31 == 0, u, 1 - u)


@resamples
def exchangeability_test(
    key: Key, x: TableLike, *, method: str = "auto", **options: Unpack[Imputed]
) -> TestResult:
    """Test whether the copula of a table (n, d) is the same in any order of the columns.

    The statistic is Σᵢ (Cₙ(Ûᵢ₁, Ûᵢ₂) − Cₙ(Ûᵢ₂, Ûᵢ₁))² (Genest, Nešlehová and Quessy 2012).
    For d > 2 it adds the same sum for a cyclic shift (Harder and Stadtmüller 2017).

    `method` is `"multiplier"`, `"spectral"`, `"sketch"`, or `"randomization"`, which shuffles
    each row and allows few rows; `"auto"` takes the fastest that is valid.

    Examples:
        >>> bool(jc.exchangeability_test(0, x).pvalue > 0.01)
        True
    """
    plan = make_plan(key, **options)
    calibration = resolve(_METHODS, plan, method, admit(x, plan.nan_policy))
    return run("Exchangeability", _Exchangeable(plan.correction), calibration)


@resamples
def radial_symmetry_test(
    key: Key, x: TableLike, *, method: str = "auto", **options: Unpack[Imputed]
) -> TestResult:
    """Test whether U and 1 − U have the same copula, for a table (n, d).

    The statistic is Σᵢ (Cₙ(Ûᵢ) − C̄ₙ(Ûᵢ))², with C̄ₙ the empirical copula of −x (Genest and
    Nešlehová 2014). The options are those of `exchangeability_test`; `"randomization"`
    reflects rows at random.

    Examples:
        >>> bool(jc.radial_symmetry_test(0, jc.Clayton(3.0).sample(1, 500)).pvalue < 0.01)
        True
    """
    plan, methods = make_plan(key, **options), _METHODS._replace(guides=RADIAL)
    calibration = resolve(methods, plan, method, admit(x, plan.nan_policy))
    return run("Radial symmetry", _Radial(plan.correction), calibration)
