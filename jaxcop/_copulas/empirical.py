"""The empirical copulas."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from .._models.base import Copula
from .._numerics import samplers
from .._numerics.arrays import cumulative, index, iota, real, sums_from
from .._numerics.roots import unit_root
from .._numerics.stable import interior
from .._ranks.counts import checkerboard, concordance, share
from .._ranks.gate import admit
from .._ranks.sample import Sample
from .._results.options import choice
from .._results.table import Table, about


class Empirical(Copula):
    """An equal mixture over the rows, each with independent coordinates."""

    ranks: Sample
    kind: str

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("ranks",)

    @classmethod
    def of(cls, sample: Sample, kind: str) -> "Empirical":
        return _KINDS[kind]._make(ranks=sample, kind=kind, dim=sample.dim)

    def _valid(self) -> Array:
        return self.ranks.valid.all()

    def _batch(self) -> tuple[int, ...]:
        return self.ranks.ordinal.shape[:-2]

    def _label(self) -> str:
        return f"Empirical ({self.kind})"

    def _table(self) -> Table:
        batch = f": batch of shape {self._batch()}" if self._batch() else ""
        return Table(
            about(f"{self._label()} copula, d = {self.dim}", None, self.ranks.n) + batch, [], []
        )

    def _cost(self, formula: str = "") -> int:
        return 4 * self.dim * self.ranks.n

    def _margin(self, columns: tuple[int, ...]) -> Self:
        return self._with(ranks=self.ranks.columns(columns), dim=len(columns))

    def _within(self, key: Array, low: Array, high: Array) -> Array:
        """A point for each of some rows, from the bounds (d, m) of their ranks."""
        raise NotImplementedError

    def _sample(self, key: Array, n: int) -> Array:
        rows = samplers.integers(samplers.fold_in(key, 0), (n,), self.ranks.n)
        return self._within(
            samplers.fold_in(key, 1), self.ranks.low[:, rows], self.ranks.high[:, rows]
        )

    def _tails(self) -> Array:
        raise ValueError(
            "An empirical copula has no limit in the tails; use tail_dependence(x, level=...)."
        )


class _Steps(Empirical):
    def _cdfs(self, u: Array) -> Array:
        return share(
            self.ranks,
            self.ranks.corners(u) if self.kind == "ranks" else self.ranks.quantile_corners(u),
        )

    def _cdf(self, u: Array) -> Array:
        return self._cdfs(u[:, None])[0]

    def _at(self, formula: str, u: Array) -> Array:
        return self._cdfs(u) if formula.endswith("cdf") else super()._at(formula, u)

    def _logpdf(self, u: Array) -> Array:
        raise ValueError(
            f"The empirical copula of kind={self.kind!r} is a step function, with no density or "
            "conditional laws. Use kind='beta' or 'checkerboard'."
        )

    _rosenblatt = _inverse_rosenblatt = _logpdf  # type: ignore[assignment]

    def _within(self, key: Array, low: Array, high: Array) -> Array:
        n = self.ranks.n
        return real(low + high + 1) / (2 * n + 2) if self.kind == "ranks" else real(low) / n

    def _tau(self) -> Array:
        untied = real(self.ranks.n - (self.ranks.high - self.ranks.low)).mean(1)
        return real(concordance(self.ranks)).mean() / jnp.sqrt(untied.prod())

    def _rho(self) -> Array:
        a, b = self.ranks.u - 0.5
        return (a * b).mean() / jnp.sqrt((a * a).mean() * (b * b).mean())


class _Smooth(Empirical):
    def _kernels(self, u: Array, column: Sample) -> tuple[Array, Array]:
        """The distribution function and density at a scalar u, for each row of one column."""
        raise NotImplementedError

    @property
    def _columns(self) -> Sample:
        """Samples of one column each, stacked."""
        return jax.tree.map(lambda a: a[:, None], self.ranks)

    def _components(self, u: Array) -> tuple[Array, Array]:
        return jax.vmap(self._kernels)(u, self._columns)

    def _cdf(self, u: Array) -> Array:
        return self._components(u)[0].prod(0).mean()

    def _logpdf(self, u: Array) -> Array:
        density = self._components(u)[1]
        logs = jnp.where(density > 0, jnp.log(jnp.where(density > 0, density, 1)), -jnp.inf)
        return jax.nn.logsumexp(logs.sum(0)) - jnp.log(self.ranks.n)

    def _given(self, weights: Array, density: Array) -> Array:
        """The law of the row after one more coordinate; unchanged where there is no mass."""
        mass = jnp.sum(weights * density)
        return jnp.where(mass > 0, weights * density / jnp.where(mass > 0, mass, 1), weights)

    def _sweep(self, x: Array, inverse: bool) -> Array:
        def step(weights: Array, inputs: tuple[Array, Sample]) -> tuple[Array, Array]:
            x, column = inputs

            def conditional(v: Array) -> Array:
                return jnp.sum(weights * self._kernels(v, column)[0])

            v = unit_root(lambda v: conditional(v) - x, x) if inverse else x
            after = self._given(weights, self._kernels(v, column)[1])
            return after, v if inverse else conditional(v)

        n, rest = self.ranks.n, jax.tree.map(lambda a: a[1:], (x, self._columns))
        first = self._given(jnp.full(n, 1 / n), self._kernels(x[0], self.ranks.columns([0]))[1])
        return jnp.append(x[0], jax.lax.scan(step, first, rest)[1])

    def _rosenblatt(self, u: Array) -> Array:
        return self._sweep(u, False)

    def _inverse_rosenblatt(self, w: Array) -> Array:
        return self._sweep(w, True)


class _Checkerboard(_Smooth):
    def _cdfs(self, u: Array) -> Array:
        return checkerboard(self.ranks, u)

    def _kernels(self, u: Array, column: Sample) -> tuple[Array, Array]:
        n, low, high = column.n, column.low[0], column.high[0]
        place, size = jnp.minimum(index(n * u), n - 1), real(high - low)
        return jnp.clip((n * u - real(low)) / size, 0, 1), real(
            (low <= place) & (place < high)
        ) * n / size

    def _within(self, key: Array, low: Array, high: Array) -> Array:
        return (real(low) + samplers.uniform(key, low.shape) * real(high - low)) / self.ranks.n

    def _tau(self) -> Array:
        return real(concordance(self.ranks)).mean() / self.ranks.n

    def _rho(self) -> Array:
        return 12 * ((self.ranks.average - 0.5) / self.ranks.n - 0.5).prod(0).mean()


def _beta_laws(n: int, u: Array, run: Array | None) -> Array:
    """The cdf and density (2, n) at u of each rank's beta law, averaged over `run`s of ties."""
    # Rank r has the density n·P(Bin(n − 1, u) = r − 1). Summing log ratios outwards
    # from the mode keeps the digits that log-gammas of size n·log n would lose.
    k = real(iota(n - 1))
    ratio = jnp.log((n - 1 - k) / (k + 1)) + jnp.log(u) - jnp.log1p(-u)
    up = cumulative(jnp.where(ratio < 0, ratio, 0))
    down = sums_from(jnp.where(ratio < 0, 0, ratio))
    mass = jax.nn.softmax(up - down)
    laws = jnp.stack([sums_from(mass)[1:] + u * mass, n * mass])
    if run is None:
        return laws
    return (jnp.zeros_like(laws).at[:, run].add(laws))[:, run] / jnp.zeros(n).at[run].add(1.0)[run]


def beta_kernels(sample: Sample, u: Array) -> Array:
    """The cdf and density (2, d, n) at one point, for each sorted place of each column."""
    starts = None if sample.runs is None else sample.runs[0]
    return jax.vmap(lambda u, run: _beta_laws(sample.n, u, run), out_axes=1)(interior(u), starts)


class _Beta(_Smooth):
    def _kernels(self, u: Array, column: Sample) -> tuple[Array, Array]:
        cdf, density = beta_kernels(column, u[None])[:, 0, column.ordinal[0]]
        return cdf, density

    def _within(self, key: Array, low: Array, high: Array) -> Array:
        rank = real(low + 1 + samplers.integers(samplers.fold_in(key, 0), low.shape, high - low))
        return interior(samplers.beta(samplers.fold_in(key, 1), rank, self.ranks.n + 1 - rank))

    def _rho(self) -> Array:
        return 12 * (self.ranks.u - 0.5).prod(0).mean()


_KINDS: dict[str, type[Empirical]] = {
    "ranks": _Steps,
    "deheuvels": _Steps,
    "beta": _Beta,
    "checkerboard": _Checkerboard,
}


def empirical_copula(x: Any, *, kind: str = "ranks") -> Copula:
    """The copula of a table, with no model.

    Args:
        x: A table (n, d).
        kind: `"ranks"` is the distribution function of the pseudo-observations R/(n + 1).
            `"deheuvels"` is Fₙ(Fₙ₁⁻(u₁), …) (Deheuvels 1979). Both are step functions.
            `"beta"` gives each rank r the Beta(r, n + 1 − r) law (Segers, Sibuya and
            Tsukahara 2017), and `"checkerboard"` spreads it over ((r − 1)/n, r/n). Both are
            true copulas with a density, also with ties.

    Examples:
        >>> print(jc.empirical_copula([[1, 1], [2, 3], [3, 2], [4, 4]]).cdf([0.5, 0.5]))
        0.25
    """
    choice("kind", kind, _KINDS)
    return Empirical.of(jax.tree.map(jnp.asarray, admit(x, least_rows=2).sample), kind)
