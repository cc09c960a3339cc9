"""Which subsets of columns, or of lags, depend on each other (Genest and Rémillard 2004)."""

import itertools
import math
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from .._numerics.arrays import eps, iota, real, sums_from
from .._numerics.samplers import Key
from .._ranks.columns import TableLike
from .._ranks.gate import admit, require_dim
from .._ranks.ordering import shuffle
from .._ranks.pairs import pair_mean
from .._ranks.permutations import along
from .._ranks.sample import Sample
from .._resampling.loop import Scheme
from .._resampling.options import Blocked, Tested, make_plan, resamples
from .._resampling.sketch import Points
from .._results.options import whole
from .._results.table import Table, cell, labels
from .._runtime.budget import tuning
from .._runtime.programs import program
from .._runtime.trees import pytree, static
from .calibration import Calibration, Methods, resolve
from .driver import Evidence, Hypothesis, Redraw, run
from .result import TestResult, pvalue

Subsets = tuple[tuple[int, ...], ...]

_MOST_SUBSETS = 2000


@pytree
class Dependogram(TestResult):
    """A `TestResult` with a test for each subset. The global one combines them as Fisher did.

    Attributes:
        subsets: The columns, or lags, in each of s subsets.
        statistics: Each subset's Cramér–von Mises statistic, (s,).
        pvalues: Each subset's p-value, (s,).
        critical_values: Under independence, no statistic exceeds its own with probability 0.95.

    Examples:
        >>> jc.dependogram(0, jc.FGM(1.0, dim=3).sample(1, 100), n_resamples=99).subsets
        ((0, 1), (0, 2), (1, 2), (0, 1, 2))
    """

    statistics: Any = None
    pvalues: Any = None
    critical_values: Any = None
    subsets: Subsets = static(default=())
    subset_names: tuple[str, ...] = static(default=())

    def _table(self) -> Table:
        overall = TestResult._table(self)
        if jnp.ndim(self.pvalue):
            return overall
        statistics, critical = jax.device_get((self.statistics, self.critical_values))
        columns = statistics, critical, map(self._pvalue, np.asarray(self.pvalues))
        notes = f"global p-value {cell(self._pvalue())}\n{overall.notes}"
        rows = list(zip(self.subset_names, *columns, strict=True))
        return Table(self.name, ["subset", "statistic", "critical value", "p-value"], rows, notes)


@pytree
class _Moebius(Hypothesis):
    """n ∫ ((1/n) Σᵢ Πⱼ (1{Ûᵢⱼ ≤ uⱼ} − Fₙⱼ(uⱼ)))² du, over the columns j of each subset."""

    result = Dependogram

    subsets: Subsets = static()
    lags: int = static()  # if not 0, the columns are one series shifted around a circle

    def statistic(self, points: Points) -> Array:
        sample = points.sample
        n, a, places = sample.total, 1 - sample.u, iota(sample.size)
        # The mean of min(aᵢ, aₖ) over k: a falls with the rank, so the rows above give theirs.
        start, stop = sample.run_at(jnp.broadcast_to(places, a.shape))
        above = sums_from(sample.weigh(1 - real(start + stop + 1) / (2 * n + 2)).T).T
        means = (a * real(sample.high) + along(above, sample.high)) / n
        shift = means - sample.mean(means)[:, None] / 2
        if self.lags:
            lagged = (places - iota(self.lags + 1)[:, None]) % sample.n
            a, shift = a[0, lagged], shift[0, lagged]
        by_size = [np.array(list(group)) for _, group in itertools.groupby(self.subsets, len)]
        each = (jax.lax.map(lambda s: pair_mean(a[s], sample.shares, shift[s]), g) for g in by_size)
        return n * jnp.concatenate(list(each))

    def elements(self, sample: Sample) -> int:
        return min(sample.size**2, tuning().tile)

    def simulation(self, calibration: Calibration) -> Scheme:
        if not self.lags:
            return super().simulation(calibration)
        (sample,) = calibration.samples
        return Redraw(sample, Partial(_shuffle_series), self, self.elements(sample))

    def scored(self, found: Evidence, calibration: Calibration) -> Evidence:
        data = calibration.data
        fisher, null, fields = _combine(found.statistic, found.law, data.sample.valid)
        lags = ["t", *(f"t-{lag + 1}" for lag in range(self.lags))]
        names = lags if self.lags else labels(data.names, data.sample.dim)
        named = tuple(", ".join(names[j] for j in subset) for subset in self.subsets)
        fields |= {"subsets": self.subsets, "subset_names": named}
        return Evidence(fisher, null, fields=fields)


def _shuffle_series(key: Array, sample: Sample) -> Sample:
    return sample.reordered(shuffle(key, sample)[None])


@program
def _combine(observed: Array, null: Array, valid: Array) -> tuple[Array, Array, dict[str, Array]]:
    """Fisher's statistic for the data and for each replicate, from ranks among them all."""
    everything = jnp.concatenate([observed[None], null]).T
    count, ordered = everything.shape[1], jnp.sort(everything)
    as_large = count - jax.vmap(jnp.searchsorted)(ordered, everything * (1 - 100 * eps()))
    fisher = -2 * jnp.log(real(as_large) / count).sum(0)
    critical = jnp.quantile(null, 0.95 ** (1 / len(observed)), 0)
    fields = {
        "statistics": observed,
        "pvalues": pvalue(observed, null),
        "critical_values": critical,
    }
    return fisher[0], fisher[1:], jax.tree.map(lambda a: jnp.where(valid.all(), a, jnp.nan), fields)


def _subsets(count: int, max_order: int | None, anchored: bool) -> Subsets:
    """Subsets of 2 or more of `count` columns, by size; if anchored, those with the first."""
    most = count if max_order is None else whole("max_order", max_order, 2)
    sizes = range(2, min(count, most) + 1)
    counts = [math.comb(count - anchored, size - anchored) for size in sizes]
    if (number := sum(counts)) > _MOST_SUBSETS:
        fitting = np.cumsum([float(c) for c in counts[:16]]) <= _MOST_SUBSETS
        remedy = f"Use at most {_MOST_SUBSETS:,} lags." if anchored else "Use independence_test."
        remedy = f"Set max_order={fitting.sum() + 1}." if fitting.any() else remedy
        raise ValueError(f"That makes {number:,} subsets, over {_MOST_SUBSETS:,}. {remedy}")
    head = (0,) * anchored
    others = (itertools.combinations(range(anchored, count), size - anchored) for size in sizes)
    return tuple(head + subset for subset in itertools.chain(*others))


@resamples
def dependogram(
    key: Key, x: TableLike, *, max_order: int | None = None, **options: Unpack[Blocked]
) -> Dependogram:
    """Test independence in each subset of the columns of a table (n, d), and overall.

    The Möbius decomposition splits Cₙ − Π into one process for each subset, and these are
    independent in the limit (Genest and Rémillard 2004). Calibration is by permutation, which
    is exact with ties. Each subset costs O(n²) a replicate; `max_order` caps their size.

    Examples:
        >>> jc.dependogram(0, x, n_resamples=99).pvalues.shape
        (1,)
    """
    plan = make_plan(key, **options)
    data = admit(x, plan.nan_policy)
    hypothesis = _Moebius(_subsets(data.sample.dim, max_order, False), 0)
    calibration = resolve(Methods("permutation", (), blocks=True), plan, "auto", data)
    return run("Dependogram", hypothesis, calibration, max_order=max_order)


@resamples
def serial_independence_test(
    key: Key,
    x: TableLike,
    *,
    lags: int = 2,
    max_order: int | None = None,
    **options: Unpack[Tested],
) -> Dependogram:
    """Test whether one series (n,) is independent of its last `lags` values.

    This is the `dependogram` of the series and its lags, taken around a circle, for the
    subsets that hold the present value (Genest and Rémillard 2004).

    Examples:
        >>> bool(jc.serial_independence_test(0, jnp.cumsum(x[:100, 0] - 0.5)).pvalue < 0.01)
        True
    """
    plan, lags = make_plan(key, **options), whole("lags", lags)
    data = admit(x, plan.nan_policy, least_columns=1, least_rows=2 * lags + 2)
    require_dim(data.sample.dim, (1,), "serial_independence_test", "Pass one series at a time.")
    hypothesis = _Moebius(_subsets(lags + 1, max_order, True), lags)
    calibration = resolve(Methods("permutation", (), serial=False), plan, "auto", data)
    return run("Serial independence", hypothesis, calibration, lags=lags, max_order=max_order)
