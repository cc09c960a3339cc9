"""The one summary of a sample's ties."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._constants.thresholds import HEAVY, NEGLIGIBLE
from .._numerics.arrays import matmul, real, total
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .sample import Sample

_LIGHTEST = 1e-3  # the weight below which a row is lost in rounding the sums of the others


@dataclasses.dataclass(frozen=True)
class Ties:
    """What the runs of equal values do to the ranks. A concrete sample gets concrete answers."""

    sample: Sample

    @property
    def displacement(self) -> Any:
        """√T/n in the worst column, for Kendall's correction for ties T = Σ (t³ − t)/12.

        Average ranks lie this many √n from untied ones, in root mean square.
        """
        if self.sample.frequencies is not None:
            return _fetched(_displacement_of_counts(self.sample.counted()))
        if (runs := self.sample.runs) is None:
            return 0.0
        (start, stop), n = _fetched((runs, self.sample.n))
        squares = ((stop - start).astype(float) ** 2 - 1).sum(-1).max() / 12
        return squares**0.5 / (real(n) if is_traced(n) else n)

    @property
    def matter(self) -> Any:
        """Whether a method for continuous data would notice them."""
        return self.displacement > NEGLIGIBLE

    @property
    def attenuation(self) -> Array:
        """1 − Σ (t³ − t)/n³, averaged over the columns: the share of the ranks' variance kept."""
        sample = self.sample
        length, own = sample.spans[1], sample.single_weights
        return 1 - total(sample.mean(length**2 - own**2)) / (sample.dim * sample.total**2)

    @property
    def widths(self) -> Array:
        """(d, size) the width of each value's run in log odds, which is 0 if it is not tied.

        The unit is about the column's standard deviation, given the column most like it.
        """
        sample = jax.lax.stop_gradient(self.sample)
        weights, single = sample.weigh(jnp.ones(sample.size)), sample.single_weights
        if sample.weights is None:
            return _widths(jnp, *sample.spans, weights)
        # A tied run reaches to within the lightest row of its ends, however heavy its own rows are.
        lightest = jnp.maximum(single.min(where=single > 0, initial=np.inf), _LIGHTEST)
        tied = (sample.high - sample.low > 1) | (weights > single)
        return jnp.where(tied, jnp.maximum(_widths(jnp, *sample.spans, weights, lightest), 0), 0)

    @property
    def least_width(self) -> float:
        """What no entry of `widths` is below, however the columns depend; 0 if unknown."""
        sample = self.sample
        if sample.runs is None or sample.weights is not None or is_traced(sample):
            return 0.0
        (start, stop), n = _fetched((sample.runs, sample.n))
        first, last = start[:, :n] + 1.0, stop[:, :n]
        return math.log((last / first * (n + 1 - first) / (n + 1 - last)).min()) / _spread(1.0)

    @property
    def heavy(self) -> Any:
        """Whether average ranks could bias a fit by a third of its standard error."""
        sample, matter = self.sample, self.matter
        if not (is_traced(matter) or matter):
            return False
        if is_traced(sample):
            return matter & _heavy_on_device(jax.lax.stop_gradient(sample))
        if sample.weights is not None:
            return bool(jax.device_get(_heavy_on_device(sample)))
        ordinal, runs, n = _fetched((sample.ordinal, sample.runs, sample.n))
        start, stop = (np.take_along_axis(side, ordinal[:, :n], 1) for side in runs)
        return bool(_heavy(_widths(np, start, stop - start, np.ones(n)), np.ones(n)))


def _fetched(arrays: Any) -> Any:
    """For NumPy, which has nothing to compile."""
    return arrays if is_traced(arrays) else jax.device_get(arrays)


@program
def _displacement_of_counts(sample: Sample) -> Array:
    return (sample.sum(sample.spans[1] ** 2 - 1).max() / 12) ** 0.5 / sample.total


def _spread(unexplained: Any) -> Any:
    """About the deviation of log odds, if another column leaves this share of their variance."""
    return (3 * unexplained + 1e-3) ** 0.5


def _widths(xp: Any, start: Any, length: Any, weights: Any, step: Array | float = 1.0) -> Any:
    def log_odds(rank: Any) -> Any:
        return xp.log(xp.maximum(rank, step / 2) / xp.maximum(n - rank + step, step / 2))

    n, product = weights.sum(), matmul if xp is jnp else np.matmul
    first, last = start + step, start + length
    z = log_odds((first + last) / 2)
    z -= product(z, weights)[:, None] / n
    products = product(z * weights, z.T)
    explained = products**2 / xp.diag(products) / xp.diag(products)[:, None]
    left = 1 - xp.where(np.eye(len(z), dtype=bool), 0, explained).max(1)
    return (log_odds(last) - log_odds(first)) / _spread(left)[:, None]


def _heavy(widths: Any, weights: Any) -> Any:
    """The share of a column's variance that ties hide acts as a bias, beside errors of 1/√n."""
    hidden = (weights * widths**2 / (12 + widths**2)).sum(1)
    return hidden.max() / weights.sum() ** 0.5 > HEAVY


@program
def _heavy_on_device(sample: Sample) -> Array:
    return _heavy(Ties(sample).widths, sample.weigh(jnp.ones(sample.size)))
