"""The bootstrap of any function of the data."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from .._copulas.empirical import Empirical
from .._models.base import Copula, require_copula
from .._numerics.arrays import index, is_traced, pytree, real, static
from .._numerics.samplers import Key
from .._ranks.gate import UNNAMED, Data, admit, known_ranks
from .._ranks.sample import Sample, along, rank_uniforms, runs_of, scatter, shuffle
from .._results.bootstrap import BootstrapResult, summarise
from .._results.options import choice, function, whole
from .._results.table import Tabular, about
from .draws import multinomial, repeat_rows
from .loop import Scheme, make_plan, replicate


@pytree
class _Statistic(Scheme):
    values: Array  # (d, n)
    sample: Sample
    copula: Copula | None  # to draw from; or else rows are drawn
    f: Callable[[Array], Any] = static()
    rows: int = static()  # fewer than n for subsampling
    vector: bool = static()

    def evaluate(self, values: Array, sample: Sample) -> Any:
        if self.vector:
            return jax.tree.map(jnp.asarray, self.f(values[0]))
        with known_ranks(x := values.T, sample):
            return jax.tree.map(jnp.asarray, self.f(x))

    def _from_copula(self, copula: Copula, key: Array) -> tuple[Array, Sample]:
        """Uniform draws, put on the data's scale by interpolating its order statistics."""
        n, u = self.sample.n, copula._sample(key, self.sample.n)
        ordered = self.sample.in_order(self.values)
        place = jnp.minimum(index(u * (n - 1)), n - 2)
        part, below, above = (
            u * (n - 1) - real(place),
            along(ordered, place),
            along(ordered, place + 1),
        )
        values = jnp.where(
            jnp.isinf(below), below, below + jnp.maximum(part, 1e-30) * (above - below)
        )
        ordinal, runs = jax.vmap(rank_uniforms)(u), None
        if self.sample.runs is not None:
            new = jax.vmap(scatter)(ordinal, values)
            runs = jax.vmap(runs_of)(new[:, 1:] != new[:, :-1])
        return values, Sample(ordinal, runs, self.sample.valid)

    def one(self, key: Array) -> Any:
        if self.copula is not None:
            return self.evaluate(*self._from_copula(self.copula, key))
        n = self.sample.n
        times = multinomial(key, n) if self.rows == n else index(shuffle(key, n) < self.rows)
        rows, sample = repeat_rows(self.sample, times, self.rows)
        return self.evaluate(self.values[:, rows], sample)

    @property
    def size(self) -> int:
        return 4 * self.values.size  # a guess: the statistic is the user's


@functools.partial(jax.jit, static_argnames="method")
def _result(scheme: _Statistic, replicates: Any, method: str) -> BootstrapResult:
    n, rows = scheme.sample.n, scheme.rows
    shrink = None if rows == n else (rows / (n - rows)) ** 0.5
    value = scheme.evaluate(scheme.values, scheme.sample)
    return summarise(value, replicates, shrink, scheme.sample.valid.all(), method)


def _faithful_values(data: Data) -> Array:
    """The data in JAX's float type, which must not merge values that differ."""
    values = data.values()
    if isinstance(data.source.values, list) and not is_traced(data.source.values):
        for j, column in enumerate(data.source.values):
            cast = np.asarray(column).astype(values.dtype)
            if (cast != column).any() and len(np.unique(cast)) < 0.99 * len(np.unique(column)):
                raise ValueError(
                    f"{data.source.label(j)} loses its order in {values.dtype}, which the "
                    "statistic would receive. Subtract an offset, pass "
                    "ranks(x), or turn on jax_enable_x64."
                )
    return values


def _with_names(result: BootstrapResult, data: Data) -> BootstrapResult:
    """Name the columns in each result that the statistic computed on its whole argument."""

    def unnamed(node: Any) -> bool:
        return isinstance(node, Tabular) and getattr(node, "columns", None) == UNNAMED

    def named(node: Any) -> Any:
        return dataclasses.replace(node, columns=data.names) if unnamed(node) else node

    return jax.tree.map(named, result, is_leaf=unnamed)


def bootstrap(
    key: Key,
    statistic: Callable[[Array], Any],
    x: Any,
    *,
    method: str | Copula = "beta",
    subsample_size: int | None = None,
    n_resamples: int = 1000,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = False,
) -> BootstrapResult:
    """Bootstrap any JAX function of the data.

    Args:
        key: A JAX key, or an integer seed.
        statistic: Takes a float array shaped like `x`, and returns a pytree, such as a `Fit`.
        x: A table (n, d).
        method: `"resample"` draws rows with replacement, which makes ties. `"beta"` draws
            from the empirical beta copula, which makes none, and a copula draws from that
            one; both give the draws the data's margins. `"subsample"` draws fewer rows
            without replacement, and rescales the replicates at the rate √n.
        subsample_size: Rows in a subsample. The default is n^(2/3).
        n_resamples: As in `bootstrap_process`, like `batch`, `mesh` and `progress`.

    Examples:
        >>> result = jc.bootstrap(0, lambda x: jc.spearman_rho(x).value[0, 1], x)
        >>> low, high = result.confidence_interval()
        >>> bool(low < result.value < high)
        True
    """
    plan = make_plan(key, n_resamples, batch, mesh, progress)
    function("statistic", statistic)
    data = admit(x, least_columns=1)
    sample, rows = data.sample, data.sample.n
    copula: Copula | None
    if isinstance(method, str):
        choice("method", method, ("beta", "resample", "subsample"))
        copula = Empirical.of(sample, "beta") if method == "beta" else None
    else:
        copula, method = require_copula(method, sample.dim, "method"), "parametric"
    if method == "subsample":
        rows = whole(
            "subsample_size",
            max(round(rows ** (2 / 3)), 3) if subsample_size is None else subsample_size,
            3,
        )
        if rows >= sample.n:
            raise ValueError(f"subsample_size must be below the {sample.n} rows of x; got {rows}.")
    elif subsample_size is not None:
        raise ValueError("subsample_size needs method='subsample'.")
    scheme = _Statistic(_faithful_values(data), sample, copula, statistic, rows, data.vector)
    result = _with_names(_result(scheme, replicate(scheme, plan), method), data)
    return dataclasses.replace(result, name=about(f"Bootstrap, {method}", data.names, sample.n))
