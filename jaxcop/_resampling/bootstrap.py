"""The bootstrap of any function of the data."""

import dataclasses
from collections.abc import Callable
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._copulas.empirical import Empirical
from .._models.base import Copula, require_copula
from .._numerics.arrays import index, pytree, real, static
from .._numerics.programs import program
from .._numerics.samplers import Key
from .._ranks.gate import UNNAMED, Data, admit, known_ranks
from .._ranks.ordering import rank_uniforms, shuffle
from .._ranks.permutations import along, runs_of, scatter
from .._ranks.sample import Sample
from .._results.bootstrap import BootstrapResult, summarise
from .._results.options import choice, function, whole
from .._results.table import Tabular, about
from .draws import multinomial, repeat_rows
from .loop import Scheme, replicate
from .options import Resampled, make_plan, resamples


def _lean(value: Any) -> Any:
    """As arrays, and without the parts of a fit that have a row for each of the data's."""

    def is_fit(node: Any) -> bool:
        return hasattr(node, "_lean")

    lean = jax.tree.map(lambda node: node._lean() if is_fit(node) else node, value, is_leaf=is_fit)
    return jax.tree.map(jnp.asarray, lean)


@pytree
class _Statistic(Scheme):
    values: Array  # (d, n)
    sample: Sample
    copula: Copula | None  # to draw from; or else rows are drawn
    f: Callable[[Array], Any] = static()
    rows: int = static()  # fewer than n for subsampling
    vector: bool = static()

    def evaluate(self, values: Array, sample: Sample) -> Any:
        if sample.rows is not None:  # rows were omitted under a trace, and the shape must stay
            values = jnp.where(sample.live, values, jnp.nan)
        if self.vector:
            return _lean(self.f(values[0]))
        with known_ranks(x := values.T, sample):
            return _lean(self.f(x))

    def _from_copula(self, copula: Copula, key: Array) -> tuple[Array, Sample]:
        """Uniform draws, put on the data's scale by interpolating its order statistics."""
        n, u = self.sample.n, copula._sample(key, self.sample.size)
        ordered = self.sample.in_order(self.values)
        place = jnp.minimum(index(u * real(n - 1)), n - 2)
        part, below, above = (
            u * real(n - 1) - real(place),
            along(ordered, place),
            along(ordered, place + 1),
        )
        values = jnp.where(
            jnp.isinf(below), below, below + jnp.maximum(part, 1e-30) * (above - below)
        )
        ordinal, runs = rank_uniforms(u, self.sample), None
        if self.sample.runs is not None:
            new = jax.vmap(scatter)(ordinal, values)
            runs = jax.vmap(runs_of)(new[:, 1:] != new[:, :-1])
        return values, Sample(ordinal, runs, self.sample.valid, self.sample.rows)

    def one(self, key: Array) -> Any:
        if self.copula is not None:
            return self.evaluate(*self._from_copula(self.copula, key))
        every = self.rows == self.sample.size
        times = (
            multinomial(key, self.sample) if every else index(shuffle(key, self.sample) < self.rows)
        )
        rows, sample = repeat_rows(self.sample, times, self.rows)
        if every:
            sample = dataclasses.replace(sample, rows=self.sample.rows)
        return self.evaluate(self.values[:, rows], sample)

    @property
    def size(self) -> int:
        return 4 * self.values.size  # a guess: the statistic is the user's


@program(static="method")
def _result(scheme: _Statistic, replicates: Any, method: str) -> BootstrapResult:
    n, rows = scheme.sample.total, scheme.rows
    shrink = None if rows == scheme.sample.size else (rows / (n - rows)) ** 0.5
    value = scheme.evaluate(scheme.values, scheme.sample)
    return summarise(value, replicates, shrink, scheme.sample.valid.all(), method)


def _faithful_values(data: Data) -> Array:
    """The data in JAX's float type, which must not merge values that differ."""
    values = data.values()
    if isinstance(values, np.ndarray):
        values = values.astype(jnp.result_type(float))
        for j, (column, cast) in enumerate(zip(data.columns(), values, strict=True)):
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


@resamples
def bootstrap(
    key: Key,
    statistic: Callable[[Array], Any],
    x: Any,
    *,
    method: str | Copula = "beta",
    subsample_size: int | None = None,
    **options: Unpack[Resampled],
) -> BootstrapResult:
    """Bootstrap any JAX function of the data.

    Args:
        key: A JAX key, or an integer seed.
        statistic: Takes a float array shaped like `x`, and returns a pytree, such as a `Fit`.
            Under `jit` or `vmap`, rows that are omitted reach it as NaN, at the end.
        x: A table (n, d).
        method: `"resample"` draws rows with replacement, which makes ties. `"beta"` draws
            from the empirical beta copula, which makes none, and a copula draws from that
            one; both give the draws the data's margins. `"subsample"` draws fewer rows
            without replacement, and rescales the replicates at the rate √n.
        subsample_size: Rows in a subsample. The default is n^(2/3).

    Examples:
        >>> result = jc.bootstrap(0, lambda x: jc.spearman_rho(x).value[0, 1], x)
        >>> low, high = result.confidence_interval()
        >>> bool(low < result.value < high)
        True
    """
    plan = make_plan(key, **options)
    function("statistic", statistic)
    data = admit(x, plan.nan_policy, least_columns=1, pad=False)  # the statistic sees the rows
    sample, rows = data.sample, data.sample.size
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
        if rows >= sample.size:
            raise ValueError(
                f"subsample_size must be below the {sample.size} rows of x; got {rows}."
            )
    elif subsample_size is not None:
        raise ValueError("subsample_size needs method='subsample'.")
    scheme = _Statistic(_faithful_values(data), sample, copula, statistic, rows, data.vector)
    result = _with_names(_result(scheme, replicate(scheme, plan), method), data)
    return dataclasses.replace(
        result, name=about(f"Bootstrap, {method}", data.names, data.n), n=data.n
    )
