"""Independence: the ten statistics of Tsukahara (2000)."""

import functools
from collections.abc import Callable
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from .._measures.influence import over_pairs
from .._numerics.arrays import index, iota, real, spaced, sums_from
from .._numerics.chisquare import blum_kiefer_rosenblatt
from .._numerics.samplers import Key
from .._ranks.counts import count_grid, row_sets, share
from .._ranks.gate import admit
from .._ranks.pairs import product_distance
from .._ranks.permutations import along
from .._ranks.sample import NEGLIGIBLE, Sample
from .._resampling.options import Blocked, make_plan, resamples
from .._results.options import choice, function, whole
from .._results.status import flags
from .._runtime.budget import require_memory, tuning
from .._runtime.programs import program
from .._runtime.trees import pytree, static
from .calibration import Calibration, Redraw, observe, refuse_ties
from .pairwise import combined, resolved, with_worst
from .result import TestResult, conclude

Weight = Callable[[Array], Array]

_MOST_CELLS = 2**18
_MOST_IN_SETS = 1280  # rows, up to which bit sets that all pairs share are the faster count


def _anderson_darling(u: Array) -> Array:
    return 1 / (u * (1 - u))


def _outer(axes: Array) -> Array:
    """The products (g,)·d of one entry from each of d axes."""
    return functools.reduce(lambda table, axis: table[..., None] * axis, list(axes))


@pytree
class _Statistic:
    measure: str | None = static()  # None for the supremum
    uniform: bool = static()  # whether Cₙ is compared with Π uⱼ, or with its own margins
    weight: Weight | None = static()
    grid: int = static()
    pairwise: bool = static()

    def __call__(self, sample: Sample) -> Array:
        return combined(self.by_pair(sample)) if self.pairwise else self._joint(sample)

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
            mass, square = (
                jnp.where(k < cells, self._weights(g), 0) / cells,
                g * g + 1 / (12 * cells**2),
            )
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
        return jnp.maximum(
            above.max(), (_outer(jnp.concatenate([steps, ends], 1)) - real(before) / n).max()
        )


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


_coarse = program(lambda size, n: flags(coarse_grid=(size > 0) & (size < n)))


def _shared_null(null: Any) -> Array:
    null = real(null)
    if null.ndim != 1 or null.size == 0:
        raise ValueError(
            f"null_distribution must be a vector of replicates; got shape {null.shape}."
        )
    return null


@resamples
def independence_test(
    key: Key,
    x: Any,
    *,
    statistic: str = "auto",
    measure: str = "sample",
    centre: str = "margins",
    weight: Weight | None = None,
    grid: int | None = None,
    method: str = "auto",
    null_distribution: Any = None,
    **options: Unpack[Blocked],
) -> TestResult:
    """Test whether all the columns of a table (n, d) are independent (Tsukahara 2000).

    Args:
        key: A JAX key, or an integer seed.
        x: A table (n, d).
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
    choice("statistic", statistic, ("auto", "cvm", "pairwise", "ad", "ks"))
    choice("measure", measure, ("sample", "product"))
    choice("centre", centre, ("margins", "uniform"))
    choice("method", method, ("auto", "permutation", "asymptotic"))
    for name, value, needs in (("weight", weight, "ad"), ("grid", grid, "ks")):
        if value is not None and statistic != needs:
            raise ValueError(f"{name} needs statistic={needs!r}.")
    if statistic == "ad":
        function("weight", weight := weight or _anderson_darling)
    data, supremum = admit(x, plan.nan_policy), statistic == "ks"
    sample, n, d = data.sample, data.sample.size, data.sample.dim
    statistic = resolved(statistic, d, method)
    title, pairwise = f"Independence, {statistic}", statistic == "pairwise"
    size = _grid(sample, grid) if supremum else 0
    elements = size**d or min(n * n * (measure == "product"), tuning().tile)
    elements = max(elements, min(n * d * d * pairwise, tuning().batch))
    formula = _Statistic(None if supremum else measure, centre == "uniform", weight, size, pairwise)
    calibration = Calibration.simulated(plan, "permutation", data, blocks=True)
    scheme = Redraw(sample, calibration.permutation, formula, elements)
    if method == "asymptotic" or null_distribution is not None:
        remedy = "method='permutation', without null_distribution"
        refuse_ties(data, remedy)
        if plan.block_length is not None:
            raise ValueError(f"block_length changes the null law. Use {remedy}.")
        calibration = calibration._replace(blur=NEGLIGIBLE)
    status = calibration.status(sample) | _coarse(size, sample.n)
    if method == "asymptotic":
        if d != 2 or statistic == "ad" or null_distribution is not None:
            raise ValueError(
                "method='asymptotic' serves two columns with statistic 'cvm' or 'ks', and takes no "
                "null_distribution. Use method='permutation'."
            )
        observed = observe(scheme)
        tail = _limit_tail(observed, supremum)
        result = conclude(title, data, method, observed, np.zeros(0), status, tail)
    elif null_distribution is None:
        result = calibration.redraw(title, data, scheme, status)
    else:
        null = _shared_null(null_distribution)
        result = conclude(title, data, "permutation", observe(scheme), null, status)
    return with_worst(result, formula.by_pair(sample), data) if pairwise else result
