"""The empirical copulas."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.base import Copula
from .._models.generic import Tails
from .._numerics import samplers
from .._numerics.arrays import cumulative, eps, index, iota, real, sums_from, tiled
from .._numerics.roots import unit_root
from .._numerics.stable import interior
from .._ranks.columns import TableLike
from .._ranks.counts import checkerboard, share
from .._ranks.gate import admit
from .._ranks.sample import Sample
from .._ranks.weighted import pair_shares, part_below
from .._results.options import choice
from .._results.table import Table, about
from .._runtime import loops
from .._runtime.budget import rows_per_tile
from .._runtime.trees import is_traced


class Empirical(Copula):
    """A mixture over the rows, each with independent coordinates."""

    ranks: Sample
    kind: str

    _resolves_corners = False  # it has no mass so far out

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("ranks",)

    def is_valid(self) -> Array:
        return self.ranks.valid.all()

    def _batch(self) -> tuple[int, ...]:
        return self.ranks.ordinal.shape[:-2]

    def _label(self) -> str:
        return f"Empirical ({self.kind})"

    def _table(self) -> Table:
        batch = f": batch of shape {self._batch()}" if self._batch() else ""
        counts = self.ranks.frequencies
        n = self.ranks.n if counts is None else index(counts.sum(-1))
        return Table(about(f"{self._label()} copula, d = {self.dim}", None, n) + batch, [], [])

    def _cost(self, formula: str = "") -> int:
        return 4 * self.dim * self.ranks.size

    def marginal(self, columns: tuple[int, ...]) -> Self:
        return self._with(ranks=self.ranks.columns(columns), dim=len(columns))

    def _within(self, key: Array, start: Array, length: Array) -> Array:
        """A point for each of some rows, from the spans (d, m) of their ranks."""
        raise NotImplementedError

    def sample(self, key: Array, n: int) -> Array:
        ranks, first = self.ranks, samplers.fold_in(key, 0)
        if ranks.weights is None:
            rows = samplers.integers(first, (n,), ranks.n)
        else:
            sums = jnp.cumsum(ranks.weights)
            rows = jnp.searchsorted(sums, samplers.uniform(first, (n,)) * sums[-1])
        return self._within(samplers.fold_in(key, 1), *(a[:, rows] for a in ranks.spans)).T

    def tail_dependence(self) -> Tails:
        raise ValueError(
            "An empirical copula has no limit in the tails; use tail_dependence(x, level=...)."
        )


class _Steps(Empirical):
    singular = _step_function = True

    def _cdfs(self, u: Array) -> Array:
        ranks, plain = self.ranks, self.kind == "ranks"
        if ranks.weights is None:
            return share(ranks, ranks.corners(u) if plain else ranks.quantile_corners(u))
        steps = ranks.u * (1 - 8 * eps()) if plain else ranks.spans[0] / ranks.total + 8 * eps()
        return tiled(
            lambda point: ranks.mean(real((steps <= point[:, None]).all(0))),
            u.T,
            rows_per_tile(steps.size),
        )

    def cdf(self, u: Array) -> Array:
        return self._cdfs(u[:, None])[0]

    def _at(self, formula: str, u: Array) -> Array:
        return self._cdfs(u) if formula.endswith("cdf") else super()._at(formula, u)

    def logpdf(self, u: Array) -> Array:
        raise ValueError(
            f"The empirical copula of kind={self.kind!r} is a step function, with no density or "
            "conditional laws. Use kind='beta' or 'checkerboard'."
        )

    rosenblatt = inverse_rosenblatt = logpdf  # type: ignore[assignment]

    def _within(self, key: Array, start: Array, length: Array) -> Array:
        n = self.ranks.total
        return (2 * start + length + 1) / (2 * n + 2) if self.kind == "ranks" else start / n

    def kendall_tau(self) -> Array:
        ab, aa, bb = map(self.ranks.mean, pair_shares(self.ranks))
        return ab / jnp.sqrt(aa * bb)

    def spearman_rho(self) -> Array:
        a, b = self.ranks.u - 0.5
        ab, aa, bb = self.ranks.mean(jnp.stack([a * b, a * a, b * b]))
        return ab / jnp.sqrt(aa * bb)


class _Smooth(Empirical):
    def _kernels(self, u: Array, column: Sample) -> tuple[Array, Array]:
        """The distribution function and density at a scalar u, for each row of one column."""
        raise NotImplementedError

    def _components(self, u: Array) -> tuple[Array, Array]:
        return jax.vmap(lambda u, j: self._kernels(u, self.ranks.columns(j[None])))(
            u, iota(self.dim)
        )

    def cdf(self, u: Array) -> Array:
        return self.ranks.mean(self._components(u)[0].prod(0))

    def logpdf(self, u: Array) -> Array:
        density = self._components(u)[1]
        logs = jnp.where(density > 0, jnp.log(jnp.where(density > 0, density, 1)), -jnp.inf)
        return jax.nn.logsumexp(logs.sum(0), b=self.ranks.shares)

    def _given(self, weights: Array, density: Array) -> Array:
        """The law of the row after one more coordinate; unchanged where there is no mass."""
        mass = jnp.sum(weights * density)
        return jnp.where(mass > 0, weights * density / jnp.where(mass > 0, mass, 1), weights)

    def _sweep(self, x: Array, inverse: bool) -> Array:
        def step(weights: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            x, column = inputs[0], self.ranks.columns(inputs[1][None])

            def conditional(v: Array) -> Array:
                return jnp.sum(weights * self._kernels(v, column)[0])

            v = unit_root(lambda v: conditional(v) - x, x) if inverse else x
            after = self._given(weights, self._kernels(v, column)[1])
            return after, v if inverse else conditional(v)

        first = self._given(self.ranks.shares, self._kernels(x[0], self.ranks.columns([0]))[1])
        return jnp.append(x[0], loops.scan(step, first, (x[1:], iota(self.dim)[1:]))[1])

    def rosenblatt(self, u: Array) -> Array:
        return self._sweep(u, False)

    def inverse_rosenblatt(self, w: Array) -> Array:
        return self._sweep(w, True)


class _Checkerboard(_Smooth):
    def _cdfs(self, u: Array) -> Array:
        return checkerboard(self.ranks, u) if self.ranks.weights is None else super()._cdfs(u)

    def _kernels(self, u: Array, column: Sample) -> tuple[Array, Array]:
        n, (start, length) = column.total, (a[0] for a in column.spans)
        place = jnp.minimum(n * u, n * (1 - 4 * eps()))
        inside = (start <= place) & (place < start + length)
        return part_below(n * u, start, length), real(inside) * n / jnp.where(inside, length, 1)

    def _within(self, key: Array, start: Array, length: Array) -> Array:
        along_span = samplers.by_row(samplers.uniform, key, start.shape)
        return (start + along_span * length) / self.ranks.total

    def kendall_tau(self) -> Array:
        return self.ranks.mean(pair_shares(self.ranks)[0])

    def spearman_rho(self) -> Array:
        return 12 * self.ranks.mean(((self.ranks.average - 0.5) / self.ranks.total - 0.5).prod(0))


def _run_means(x: Array, start: Array, stop: Array) -> Array:
    """Values (k, size), averaged over each run. A scatter would add them in no fixed order."""
    place = iota(x.shape[1])

    def double(sums: Array, reach: Array) -> tuple[Array, None]:
        return sums + jnp.where(place - reach >= start, jnp.roll(sums, reach, 1), 0), None

    sums = loops.scan(double, x, 1 << iota((len(place) - 1).bit_length()))[0]
    return sums[:, stop - 1] / real(stop - start)


def beta_kernels(sample: Sample, u: Array) -> Array:
    """The cdf and density (2, d, size) at one point, for each sorted place of each column."""
    n, k, inner = real(sample.n), real(iota(sample.size - 1)), sample.live[1:]
    odds = jnp.log(jnp.where(inner, n - 1 - k, 1) / (k + 1))

    def column(u: Array, runs: tuple[Array, Array] | None) -> Array:
        # Rank r has the density n·P(Bin(n − 1, u) = r − 1). Summing log ratios outwards
        # from the mode keeps the digits that log-gammas of size n·log n would lose.
        ratio = jnp.where(inner, odds + jnp.log(u) - jnp.log1p(-u), -1e4)
        up = cumulative(jnp.where(ratio < 0, ratio, 0))
        down = sums_from(jnp.where(ratio < 0, 0, ratio))
        mass = jax.nn.softmax(up - down)
        laws = jnp.stack([sums_from(mass)[1:] + u * mass, n * mass])
        return laws if runs is None else _run_means(laws, *runs)

    def table(sample: Sample) -> Array:
        return jax.vmap(column, out_axes=1)(interior(u), sample.runs)

    return sample.by_ties(table, table)


class _Beta(_Smooth):
    """The checkerboard's Bernstein polynomial, whose degree is Kish's effective sample size."""

    def _kernels(self, u: Array, column: Sample) -> tuple[Array, Array]:
        if column.weights is None:
            cdf, density = beta_kernels(column, u[None])[:, 0, column.ordinal[0]]
            return cdf, density
        degree, start, length = _in_whole_ranks(column)
        whole = Sample(column.ordinal, None, column.valid, index(degree))
        laws = beta_kernels(whole, u[None])[:, 0].T
        # The mean of the laws over a span: parts of its first and last rank, and those between.
        first, last = (index(jnp.minimum(a[0], degree - 1)) for a in (start, start + length))
        head, tail = real(first + 1) - start[0], (start + length)[0] - real(last)
        between = cumulative(laws)[last] - cumulative(laws)[first + 1]
        sums = head[:, None] * laws[first] + between + tail[:, None] * laws[last]
        wide = (first < last)[:, None]
        cdf, density = jnp.where(wide, sums / jnp.where(wide, length.T, 1), laws[first]).T
        return cdf, density

    def _within(self, key: Array, start: Array, length: Array) -> Array:
        degree, first = self.ranks.total, samplers.fold_in(key, 0)
        if self.ranks.weights is None:
            below = start + real(samplers.integers(first, start.T.shape, index(length).T).T)
        else:
            place = start + length * samplers.by_row(samplers.uniform, first, start.shape)
            degree = jnp.round(degree)
            below = jnp.minimum(jnp.floor(place * degree / self.ranks.total), degree - 1)
        return interior(samplers.beta(samplers.fold_in(key, 1), below + 1, degree - below))

    def spearman_rho(self) -> Array:
        if self.ranks.weights is None:
            return 12 * self.ranks.mean((self.ranks.u - 0.5).prod(0))
        degree, start, length = _in_whole_ranks(self.ranks)
        before, after = (t % 1 * (1 - t % 1) / 2 for t in (start, start + length))
        rank = start + (length + 1) / 2 + (after - before) / jnp.where(length > 0, length, 1)
        return 12 * self.ranks.mean((rank / (degree + 1) - 0.5).prod(0))


def _in_whole_ranks(sample: Sample) -> tuple[Array, Array, Array]:
    """Kish's effective size, rounded; and the spans, stretched to add up to that."""
    degree, (start, length) = jnp.round(sample.total), sample.spans
    return degree, start * degree / sample.total, length * degree / sample.total


_KINDS: dict[str, type[Empirical]] = {
    "ranks": _Steps,
    "deheuvels": _Steps,
    "beta": _Beta,
    "checkerboard": _Checkerboard,
}


def _repeated(sample: Sample, weighted: bool) -> Sample:
    """With each row as often as it occurs, since a Bernstein polynomial has a term for each."""
    if is_traced(sample):
        raise TypeError("kind='beta' needs concrete frequencies. Use kind='checkerboard'.")
    low, weights, counts = jax.device_get((sample.low, sample.weights, sample.frequencies))
    rows = np.repeat(np.arange(sample.n), counts[: sample.n].astype(int))
    each = weights[rows] / counts[rows] if weighted else None
    return admit(low.T[rows], weights=each, least_rows=2).sample


def empirical_of(sample: Sample, kind: str) -> Copula:
    return _KINDS[kind]._make(ranks=sample, kind=kind, dim=sample.dim)


def empirical_copula(
    x: TableLike,
    *,
    kind: str = "ranks",
    weights: TableLike | None = None,
    frequencies: TableLike | None = None,
    nan_policy: str = "raise",
) -> Copula:
    """The copula of a table, with no model.

    Args:
        x: A table (n, d).
        kind: `"ranks"` is the distribution function of the pseudo-observations R/(n + 1).
            `"deheuvels"` is Fₙ(Fₙ₁⁻(u₁), …) (Deheuvels 1979). Both are step functions.
            `"beta"` gives each rank r the Beta(r, n + 1 − r) law (Segers, Sibuya and
            Tsukahara 2017), and `"checkerboard"` spreads it over ((r − 1)/n, r/n). Both are
            true copulas with a density, also with ties.
        weights: Sampling weights, one for each row. n is then (Σw)²/Σw², Kish's effective
            sample size, and a point of the cdf costs O(n).
        frequencies: How often each row occurs. `"beta"` needs them concrete, and repeats the rows.
        nan_policy: `"raise"`, or `"omit"` to leave out the rows that lack a value.

    Examples:
        >>> print(jc.empirical_copula([[1, 1], [2, 3], [3, 2], [4, 4]]).cdf([0.5, 0.5]))
        0.25
    """
    choice("kind", kind, _KINDS)
    sample = admit(x, nan_policy, weights=weights, frequencies=frequencies, least_rows=2).sample
    if kind == "beta" and frequencies is not None:
        sample = _repeated(sample, weighted=weights is not None)
    return empirical_of(jax.device_put(sample), kind)
