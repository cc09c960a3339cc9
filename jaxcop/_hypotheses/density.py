"""Liero's (2006) test of a given copula, through kernel densities of the ranks."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from jax.tree_util import Partial

from .._models.base import Copula, require_copula
from .._models.parameters import numbers
from .._numerics import quadrature
from .._numerics.arrays import einsum, iota, real, tiled
from .._numerics.samplers import Key
from .._ranks.columns import TableLike
from .._ranks.gate import admit, require_dim
from .._ranks.sample import Sample
from .._resampling.draws import simulate
from .._resampling.loop import Scheme
from .._resampling.options import Tested, make_plan, resamples
from .._resampling.sketch import Points
from .._results.options import between, choice, function
from .._results.status import flags
from .._runtime.budget import rows_per_tile
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static
from .calibration import Calibration, Methods, resolve
from .driver import Evidence, Hypothesis, Redraw, run
from .result import TestResult

Kernel = Callable[[Array], Array]
Partition = tuple[tuple[int, ...], ...]
Factor = tuple[str, Array]  # the grid axes that it spans, and its values (n, ...)

_KERNELS: dict[str, Kernel] = {
    "epanechnikov": lambda t: 1 - t * t,
    "biweight": lambda t: (1 - t * t) ** 2,
    "triangular": lambda t: 1 - abs(t),
}
_MOST_TUPLES = 2**31

# A sum over distinct indices is a signed sum over the ways in which some may coincide.
_PARTITIONS: dict[int, list[tuple[int, Partition]]] = {
    2: [(1, ((0,), (1,))), (-1, ((0, 1),))],
    3: [(1, ((0,), (1,), (2,))), (2, ((0, 1, 2),))]
    + [(-1, (pair, (3 - sum(pair),))) for pair in ((0, 1), (0, 2), (1, 2))],
}


def _axes(factors: Sequence[Factor]) -> str:
    return "".join(sorted({axis for spanned, _ in factors for axis in spanned}))


def _product(factors: Sequence[Factor], row: str) -> Array:
    terms = ",".join(f"i{spanned}" for spanned, _ in factors)
    return einsum(f"{terms}->{row}{_axes(factors)}", *(values for _, values in factors))


def _merge(factors: Sequence[Factor]) -> Factor:
    """The product of factors that belong to the same row."""
    return _axes(factors), _product(factors, "i")


def _estimate(sample: Sample, factors: Sequence[Factor]) -> Array:
    return _product(factors, "") / sample.total


def _tuple_sum(copula: Copula, u: Array, factors: list[Factor], blocks: Partition) -> Array:
    """On the grid, Σ c(u₁ᵢ₁, …, u_dᵢd)·Πⱼ factorⱼ(iⱼ), with one free index for each block."""
    n, groups = u.shape[1], [[factors[j] for j in block] for block in blocks]
    lead = max(range(len(blocks)), key=lambda b: len(_axes(groups[b])))
    rest = [b for b in range(len(blocks)) if b != lead]
    merged = {b: _merge(groups[b]) for b in rest}
    letters, inner = "kl"[: len(rest)], "".join(merged[b][0] for b in rest)

    def row(i: Array) -> Array:
        rows = dict(zip([lead, *rest], [i, *jnp.ix_(*[iota(n)] * len(rest))], strict=True))
        points = {j: u[j, rows[b]] for b, block in enumerate(blocks) for j in block}
        tuples = jnp.stack(jnp.broadcast_arrays(*(points[j] for j in range(len(u)))))
        logs = copula._at("logpdf", tuples.reshape(len(u), -1))
        density = jnp.exp(logs).reshape(tuples.shape[1:])
        terms = [letters, *(letter + merged[b][0] for letter, b in zip(letters, rest, strict=True))]
        return einsum(f"{','.join(terms)}->{inner}", density, *(merged[b][1] for b in rest))

    sums = tiled(row, iota(n), rows_per_tile(n ** len(rest) * copula._cost("logpdf")))
    # Unmerged, the leading block's factors contract without an array of n times the grid.
    return _product([*groups[lead], (inner, sums)], "")


@pytree
class _Liero(Hypothesis):
    copula: Copula
    bandwidth: Array
    kernel: Kernel = static()
    weight: Callable[[Array], Array] | None = static()
    grid: int = static()
    free_sum: Array | None = None  # over all tuples, which no reordering of a column changes

    @property
    def _product_form(self) -> bool:
        return self.copula._independent and self.copula.dim == 2

    def _density(self, t: Array) -> Array:
        """The kernel, cut to [−1, 1] and scaled to integrate to 1."""
        nodes, weights = quadrature.gauss(16)
        area = jnp.sum(weights * (self.kernel(real(nodes)) + self.kernel(-real(nodes))))
        return jnp.where(abs(t) < 1, self.kernel(t), 0) / area

    def _factors(self, sample: Sample) -> list[Factor]:
        gaps = real(quadrature.midpoints(self.grid)) - sample.u[..., None]
        kernels = jnp.where(sample.live[:, None], self._density(gaps / self.bandwidth), 0)
        return list(zip("abc", kernels / self.bandwidth, strict=False))

    def _weights(self) -> Array:
        points = real(quadrature.lattice(quadrature.midpoints(self.grid), self.copula.dim))
        weights = jax.vmap(self.weight or (lambda _: 1.0), 1)(points)
        return real(weights).reshape((self.grid,) * self.copula.dim)

    def _distinct_mean(
        self, sample: Sample, factors: list[Factor], free_sum: Array | None = None
    ) -> Array:
        (_, free), *others = _PARTITIONS[sample.dim]
        total = _tuple_sum(self.copula, sample.u, factors, free) if free_sum is None else free_sum
        for sign, blocks in others:
            total += sign * _tuple_sum(self.copula, sample.u, factors, blocks)
        return total / jnp.prod(sample.total - np.arange(sample.dim, dtype=float))

    @program
    def prepared(self, sample: Sample) -> "_Liero":
        if self._product_form:
            return self
        free = _PARTITIONS[sample.dim][0][1]
        free_sum = _tuple_sum(self.copula, sample.u, self._factors(sample), free)
        return dataclasses.replace(self, free_sum=free_sum)

    def statistic(self, points: Points) -> Array:
        sample, factors = points.sample, self._factors(points.sample)
        if self._product_form:
            expected = sample.mean(factors[0][1].T)[:, None] * sample.mean(factors[1][1].T)
        else:
            expected = self._distinct_mean(sample, factors, self.free_sum)
        return jnp.mean((_estimate(sample, factors) - expected) ** 2 * self._weights())

    def simulation(self, calibration: Calibration) -> Scheme:
        (sample,) = calibration.samples
        elements = sample.size * max(self.grid, sample.size * (sample.dim - 2)) // 2
        return Redraw(sample, Partial(simulate, self.copula), self, elements)

    def evidence(self, calibration: Calibration) -> Evidence:
        found = super().evidence(calibration)._replace(status=flags(self.copula._valid()))
        if calibration.method != "asymptotic":
            return found
        tail, details = self.standardise(calibration.data.sample, found.statistic)
        return found._replace(law=np.zeros(0), tail=tail, details=details)

    @program
    def standardise(self, sample: Sample, statistic: Array) -> tuple[Array, dict[str, Array]]:
        """The normal tail, from the centre μ̂ and the scale σ̂/(n·b^(d/2))."""
        n, d, factors, w = sample.total, sample.dim, self._factors(sample), self._weights()
        omega = _estimate(sample, [(axis, k * k) for axis, k in factors])
        density = _estimate(sample, factors)
        if self._product_form:
            (_, k), (_, m) = factors
            f, g = sample.mean(k.T)[:, None], sample.mean(m.T)
            omega -= _estimate(sample, [("a", k * k), ("b", m)]) * g
            omega -= _estimate(sample, [("a", k), ("b", m * m)]) * f
            density = f * g
        else:
            for r in range(d):
                doubled = [*factors[:r], _merge([factors[r], *factors]), *factors[r + 1 :]]
                omega -= self._distinct_mean(sample, doubled)
        values = self._density(real(2 * quadrature.midpoints(256) - 1)) / 128
        roughness = 128 * jnp.sum(jnp.convolve(values, values, precision="highest") ** 2)
        centre = jnp.mean(omega * w) / n
        scale = jnp.sqrt(2 * jnp.mean((density * w) ** 2) * (roughness / self.bandwidth) ** d) / n
        return ndtr((centre - statistic) / scale), {"centre": centre, "scale": scale}


@resamples
def density_test(
    key: Key,
    copula: Copula,
    x: TableLike,
    *,
    kernel: str | Kernel = "epanechnikov",
    bandwidth: float | Array | None = None,
    weight: Callable[[Array], Array] | None = None,
    method: str = "auto",
    **options: Unpack[Tested],
) -> TestResult:
    """Test one given copula by Liero's (2006) distance between kernel densities.

    The statistic is ∫ (ĥ − ê)²·w over the unit cube. ĥ is a kernel density of the
    pseudo-observations, and ê estimates its mean under the hypothesis, from all nᵈ tuples.
    For `Independence(2)`, ê is the product of the marginal estimates, as in her §3.

    Args:
        copula: The hypothesis. Its parameters must not have been fitted to `x`.
        x: A table (n, 2) or (n, 3).
        kernel: `"epanechnikov"`, `"biweight"`, `"triangular"`, or an elementwise function
            on [−1, 1], of any scale.
        bandwidth: The kernel's half-width. The default is 0.6·n^(−1/(d + 4)).
        weight: A function w of one point (d,). The default is 1.
        method: `"parametric"`, which `"auto"` means, is exact and allows ties.
            `"asymptotic"` is Liero's normal limit, with her centre and scale in `details`.

    Examples:
        >>> bool(jc.density_test(0, jc.Clayton(2.0), x).pvalue < 0.01)
        True
    """
    plan = make_plan(key, **options)
    data = admit(x, plan.nan_policy, least_rows=4)
    sample, d, n = data.sample, data.sample.dim, data.known_n
    require_dim(d, (2, 3), "density_test", "gof_test serves any number.")
    if not callable(kernel):
        choice("kernel", kernel, _KERNELS)
    if weight is not None:
        function("weight", weight)
    if bandwidth is None:
        bandwidth = 0.6 * (real(data.n) if is_traced(data.n) else n) ** (-1 / (d + 4))
    between("bandwidth", bandwidth, 0.01 if d == 2 else 0.05, 1)
    grid = max(32 if d == 2 else 16, 0 if is_traced(bandwidth) else math.ceil(3 / bandwidth))
    shape = kernel if callable(kernel) else _KERNELS[kernel]
    liero = _Liero(require_copula(copula, d), numbers("bandwidth", bandwidth), shape, weight, grid)
    if n**d > _MOST_TUPLES and not liero._product_form:
        raise ValueError(
            f"density_test sums over n^{d} tuples, and serves up to "
            f"{int(_MOST_TUPLES ** (1 / d)):,} rows; x has {n:,}. gof_test serves any number."
        )
    calibration = resolve(Methods("parametric", ("asymptotic",)), plan, method, data)
    own = {"kernel": kernel, "bandwidth": bandwidth, "weight": weight}
    return run(f"Density test of {copula._label()}", liero.prepared(sample), calibration, **own)
