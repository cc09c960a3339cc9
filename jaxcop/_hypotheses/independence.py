"""Independence: the ten statistics of Tsukahara (2000)."""

import functools
from collections.abc import Callable, Sequence
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from .._measures.influence import over_pairs
from .._numerics.arrays import index, iota, real, spaced, sums_from
from .._numerics.chisquare import blum_kiefer_rosenblatt
from .._numerics.samplers import Key
from .._ranks.columns import TableLike
from .._ranks.counts import count_grid, row_sets, share
from .._ranks.gate import admit
from .._ranks.pairs import product_distance
from .._ranks.permutations import along
from .._ranks.sample import Sample
from .._resampling.options import Blocked, make_plan, resamples
from .._resampling.sketch import Points
from .._results.options import choice, function, whole
from .._results.status import flags
from .._runtime.budget import require_memory, tuning
from .._runtime.programs import program
from .._runtime.trees import pytree, static
from .calibration import Calibration, Methods, resolve
from .driver import Evidence, Hypothesis, run
from .groups import Grouped, checked_groups
from .pairwise import combined, default_statistic
from .result import TestResult

Weight = Callable[[Array], Array]

_MOST_CELLS = 2**18
_MOST_IN_SETS = 1280  # rows, up to which bit sets that all pairs share are the faster count


def _anderson_darling(u: Array) -> Array:
    return 1 / (u * (1 - u))


def _outer(axes: Array) -> Array:
    """The products (g,)·d of one entry from each of d axes."""
    return functools.reduce(lambda table, axis: table[..., None] * axis, list(axes))


@pytree
class _Independent(Hypothesis):
    measure: str | None = static()  # None for the supremum
    uniform: bool = static()  # whether Cₙ is compared with Π uⱼ, or with its own margins
    weight: Weight | None = static()
    grid: int = static()
    pairwise: bool = static()
    null: Array | None  # replicates from an earlier test

    def statistic(self, points: Points) -> Array:
        sample = points.sample
        return combined(self.by_pair(sample)) if self.pairwise else self._joint(sample)

    def elements(self, sample: Sample) -> int:
        n, d = sample.size, sample.dim
        joint = self.grid**d or min(n * n * (self.measure == "product"), tuning().tile)
        return max(joint, min(n * d * d * self.pairwise, tuning().batch))

    def evidence(self, calibration: Calibration) -> Evidence:
        found, sample = super().evidence(calibration), calibration.data.sample
        if calibration.method == "asymptotic":
            tail = _limit_tail(found.statistic, self.measure is None)
            found = found._replace(law=np.zeros(0), tail=tail)
        return found._replace(
            law=found.law if self.null is None else self.null,
            status=_coarse(self.grid, sample.n) if self.grid else None,
            parts=self.by_pair(sample) if self.pairwise else None,
        )

    @program
    def by_pair(self, sample: Sample) -> Array:
        if self.measure != "sample" or sample.size > _MOST_IN_SETS:
            return over_pairs(lambda pair, _: self._joint(pair), sample, None)

        def one(pair: Sample, sets: Array) -> Array:
            below = jax.lax.population_count(sets[0] & sets[1]).sum(0, dtype=jnp.int32)
            return pair.total * self._over_sample(pair, real(below) / pair.total)

        return over_pairs(one, sample, row_sets(sample), cells=sample.size**2 // 32)

    def _joint(self, sample: Sample) -> Array:
        if self.measure is None:
            return sample.total**0.5 * self._supremum(sample)
        if self.measure == "sample":
            return sample.total * self._over_sample(sample, share(sample))
        return sample.total * self._over_product(sample)

    def _weights(self, u: Array) -> Array:
        return jnp.ones_like(u) if self.weight is None else real(jnp.vectorize(self.weight)(u))

    def _over_sample(self, sample: Sample, empirical: Array) -> Array:
        high, n = real(sample.filled(sample.high)), sample.total
        centre, at = (sample.u, sample.u) if self.uniform else (high / n, high / (n + 1))
        squares = (empirical - centre.prod(0)) ** 2
        return sample.mean(squares if self.weight is None else squares * self._weights(at).prod(0))

    def _over_product(self, sample: Sample) -> Array:
        (d, size), n = sample.ordinal.shape, sample.total
        if self.uniform:  # Lebesgue measure, in cells whose edges are the possible average ranks
            k, cells = jnp.broadcast_to(real(iota(2 * size + 2)), (d, 2 * size + 2)), 2 * (n + 1)
            g, first = (jnp.minimum(k, cells - 1) + 0.5) / cells, sample.low + sample.high + 1
            mass = jnp.where(k < cells, self._weights(g), 0) / cells
            square = g * g + 1 / (12 * cells**2)
        else:  # an atom at each value
            high = real(sample.run_at(jnp.broadcast_to(iota(size), (d, size)))[1])
            g, mass, first = high / n, sample.weigh(self._weights(high / (n + 1))) / n, sample.low
            square = g * g
        tail, moment = (along(sums_from(a.T).T, first) for a in (mass, mass * g))
        return product_distance(tail, moment, jnp.sum(mass * square, 1), sample.shares)

    def _supremum(self, sample: Sample) -> Array:
        n, places = sample.total, spaced(iota(self.grid) + 1, sample.n, self.grid)
        start, stop = sample.run_at(jnp.broadcast_to(places - 1, (sample.dim, self.grid)))
        if not self.uniform:
            return abs(real(count_grid(sample, stop)) / n - _outer(real(stop) / n)).max()
        # Cₙ is flat between steps, so the gap is widest at a step or just before the next.
        steps, ends = real(start + stop + 1) / (2 * n + 2), jnp.ones((sample.dim, 1))
        above = real(count_grid(sample, stop)) / n - _outer(steps)
        before = count_grid(sample, jnp.concatenate([start, sample.n * index(ends)], 1))
        below = _outer(jnp.concatenate([steps, ends], 1)) - real(before) / n
        return jnp.maximum(above.max(), below.max())


def _grid(sample: Sample, grid: int | None) -> int:
    n, d = sample.size, sample.dim
    size = min(n, int(_MOST_CELLS ** (1 / d) + 1e-9) if grid is None else whole("grid", grid, 2))
    if size < min(n, 3) and grid is None:
        raise ValueError(
            f"statistic='ks' needs a grid, which {d} columns make too large. Use 'auto'."
        )
    require_memory(8 * float(size + 1) ** d, f"A grid of {size}^{d} points", "Lower grid.")
    return size


@program(static="supremum")
def _limit_tail(statistic: Array, supremum: bool) -> Array:
    if not supremum:
        return blum_kiefer_rosenblatt().tail(statistic)
    u = jnp.maximum(statistic, 0.4)  # the formula is for the far tail, and turns over below this
    return jnp.minimum(64 * jnp.pi * u * u * ndtr(-4 * u), 1)


_coarse = program(lambda size, n: flags(coarse_grid=size < n))


def _shared_null(null: ArrayLike) -> Array:
    null = real(null)
    if null.ndim != 1 or null.size == 0:
        raise ValueError(
            f"null_distribution must be a vector of replicates; got shape {null.shape}."
        )
    return null


@resamples
def independence_test(
    key: Key,
    x: TableLike,
    *,
    groups: Sequence[Sequence[int | str]] | None = None,
    statistic: str = "auto",
    measure: str = "sample",
    centre: str = "margins",
    weight: Weight | None = None,
    grid: int | None = None,
    method: str = "auto",
    null_distribution: ArrayLike | None = None,
    **options: Unpack[Blocked],
) -> TestResult:
    """Test whether all the columns of a table (n, d) are independent (Tsukahara 2000).

    Args:
        x: A table (n, d).
        groups: Lists of columns, by number or label, to test whether these vectors are independent
            of each other. The statistic is then n times the squared distance covariance of their
            ranks (Székely, Rizzo and Bakirov 2007); for more than two, its sum over each group
            against all later ones (Matteson and Tsay 2017). A permutation costs O(n²).
        statistic: `"cvm"` is n times the integrated squared gap between the empirical
            copula and the `centre`. `"ad"` weights it, and `"ks"` is √n times the widest gap.
            `"pairwise"` is (Σ S⁴)^¼ of the `"cvm"` statistics S of all pairs, of which `details`
            names the worst. `"auto"` takes it above four columns, and `"cvm"` otherwise.
        measure: Integrate over the `"sample"`, in O(n log n) at d = 2, or over the
            `"product"` of the margins, in O(n²).
        centre: The product of the empirical `"margins"`, or of `"uniform"` ones.
        weight: For `"ad"`, a function w of a scalar in (0, 1); a point weighs Π w(uⱼ). The
            default is 1/(u(1 − u)).
        grid: For `"ks"`, the points on each axis. By default, up to 2¹⁸ points in all.
        method: `"permutation"`, which `"auto"` means, is exact with ties too.
            `"asymptotic"` is for two untied columns and `"cvm"` or `"ks"`.
        null_distribution: The replicates from an earlier test with the same n, d and
            options. On untied data they do not depend on the sample, so they can be reused.

    Examples:
        >>> bool(jc.independence_test(0, x, method="asymptotic").pvalue < 1e-10)
        True
    """
    plan = make_plan(key, **options)
    if groups is not None:
        usual = (statistic, measure, centre) == ("auto", "sample", "margins")
        if not usual or any(option is not None for option in (weight, grid, null_distribution)):
            raise ValueError("groups has a statistic of its own, and takes no option for another.")
        data = admit(x, plan.nan_policy)
        columns, option = checked_groups(groups, data)
        calibration = resolve(Methods("permutation", (), blocks=True), plan, method, data)
        title = f"Independence of {len(columns)} groups, distance covariance"
        return run(title, Grouped(columns), calibration, groups=option, method="permutation")
    choice("statistic", statistic, ("auto", "cvm", "pairwise", "ad", "ks"))
    choice("measure", measure, ("sample", "product"))
    choice("centre", centre, ("margins", "uniform"))
    for name, value, needs in (("weight", weight, "ad"), ("grid", grid, "ks")):
        if value is not None and statistic != needs:
            raise ValueError(f"{name} needs statistic={needs!r}.")
    if statistic == "ad":
        function("weight", weight := weight or _anderson_darling)
    data, supremum = admit(x, plan.nan_policy), statistic == "ks"
    null = None if null_distribution is None else _shared_null(null_distribution)
    d = data.sample.dim
    statistic = default_statistic(d, method) if statistic == "auto" else statistic
    methods = Methods("permutation", ("asymptotic",), blocks=True, tabulated=null is not None)
    calibration = resolve(methods, plan, method, data)
    if method == "asymptotic" and (d != 2 or statistic == "ad" or null is not None):
        raise ValueError(
            "method='asymptotic' serves two columns with statistic 'cvm' or 'ks', and takes no "
            "null_distribution. Use method='permutation'."
        )
    over, size = (None, _grid(data.sample, grid)) if supremum else (measure, 0)
    uniform, pairwise = centre == "uniform", statistic == "pairwise"
    hypothesis = _Independent(over, uniform, weight, size, pairwise, null)
    own = {"weight": None if weight is _anderson_darling else weight, "null_distribution": null}
    shape = {"statistic": statistic, "measure": measure, "centre": centre, "grid": size or None}
    return run(f"Independence, {statistic}", hypothesis, calibration, **shape, **own)
