"""The bootstrap of any function of the data."""

import dataclasses
from collections.abc import Callable
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._copulas.empirical import empirical_of
from .._models.base import Copula, require_copula
from .._numerics.arrays import index, real
from .._numerics.samplers import Key
from .._ranks import serial
from .._ranks.columns import TableLike
from .._ranks.gate import UNNAMED, Data, admit, known_ranks
from .._ranks.ordering import rank_uniforms, shuffle
from .._ranks.permutations import along, runs_of, scatter
from .._ranks.sample import Sample
from .._results.bootstrap import BootstrapResult, far_off, summarise, unfaithful
from .._results.options import choice, function, whole
from .._results.status import Status, flags
from .._results.table import Tabular, about
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static
from .draws import draw_blocks, multinomial, repeat_rows
from .loop import Scheme, replicate
from .options import Resampled, make_plan, resamples

_LEAST_TO_SUBSAMPLE = 30
_far_off = program(far_off)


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
    length: Array | None  # of the blocks of rows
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
        part = u * real(n - 1) - real(place)
        below, above = along(ordered, place), along(ordered, place + 1)
        between = below + jnp.maximum(part, 1e-30) * (above - below)
        values = jnp.where(jnp.isinf(below), below, between)
        ordinal, runs = rank_uniforms(u, self.sample), None
        if self.sample.runs is not None:
            new = jax.vmap(scatter)(ordinal, values)
            runs = jax.vmap(runs_of)(new[:, 1:] != new[:, :-1])
        return values, Sample(ordinal, runs, self.sample.valid, self.sample.rows)

    def one(self, key: Array) -> Any:
        if self.copula is not None:
            return self.evaluate(*self._from_copula(self.copula, key))
        every = self.rows == self.sample.size
        if self.length is not None:
            rows, sample = draw_blocks(key, self.sample, self.length, self.rows)
        elif every:
            rows, sample = repeat_rows(self.sample, multinomial(key, self.sample), self.rows)
        else:
            times = index(shuffle(key, self.sample) < self.rows)
            rows, sample = repeat_rows(self.sample, times, self.rows)
        if every:
            sample = dataclasses.replace(sample, rows=self.sample.rows)
        return self.evaluate(self.values[:, rows], sample)

    @property
    def size(self) -> int:
        return 4 * self.values.size  # a guess: the statistic is the user's


def _influences(sample: Sample) -> Array:
    """Stand-ins for the influence of a statistic of the margins, or of the dependence."""
    margins = sample.centred(sample.u)
    if sample.dim == 1:
        return jnp.concatenate([margins, sample.centred((sample.u - 0.5) ** 2)])
    return jnp.concatenate([margins, serial.typical_influence(sample)])


@program
def _block_length(sample: Sample, lag: serial.Lag) -> Array:
    return jnp.maximum(index(jnp.round(serial.block_length(_influences(sample), sample, lag))), 1)


@program(static=("method", "corrected"))
def _result(scheme: _Statistic, replicates: Any, method: str, corrected: bool) -> BootstrapResult:
    sample, rows, length = scheme.sample, scheme.rows, scheme.length
    shrink = None if rows == sample.size else (rows / (sample.total - rows)) ** 0.5
    value = scheme.evaluate(scheme.values, sample)
    result = summarise(value, replicates, shrink, sample.valid.all(), method)
    raised = flags(
        biased_replicates=method in ("resample", "beta") and unfaithful(result),
        serial_dependence=serial.serial_dependence(_influences(sample), sample, length),
    )
    return dataclasses.replace(
        result,
        status=Status(result.status.code | raised.code * sample.valid.all().astype(jnp.int32)),
        block_length=length,
        blocks=sample.total / real(1 if length is None else length) if corrected else None,
    )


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


def _subsample_size(given: int | None, n: int) -> int:
    rows = whole("subsample_size", max(round(n ** (2 / 3)), 3) if given is None else given, 3)
    if rows >= n:
        raise ValueError(f"subsample_size must be below the {n} rows of x; got {rows}.")
    return rows


@resamples
def bootstrap(
    key: Key,
    statistic: Callable[[Array], Any],
    x: TableLike,
    *,
    method: str | Copula = "auto",
    subsample_size: int | None = None,
    block_length: serial.BlockLength = None,
    **options: Unpack[Resampled],
) -> BootstrapResult:
    """Bootstrap any JAX function of the data.

    Args:
        statistic: Takes a float array shaped like `x`, and returns a pytree, such as a `Fit`.
            Under `jit` or `vmap`, rows that are omitted reach it as NaN, at the end.
        x: A table (n, d).
        method: `"resample"` draws rows with replacement, which makes ties. `"subsample"` draws
            fewer rows without replacement, and rescales the replicates at the rate √n. `"auto"`
            resamples, and corrects the interval for bias and few rows; outside `jit` and `vmap`
            it subsamples if the replicates lie far from the statistic. `"beta"` draws from the
            empirical beta copula, which makes no ties but weakens strong dependence, and a copula
            draws from that one; both give the draws the data's margins.
        subsample_size: Rows in a subsample. The default is n^(2/3).
        block_length: For rows in time, how many consecutive rows are drawn together, or
            `"auto"`. A subsample is then one block.

    Examples:
        >>> result = jc.bootstrap(0, lambda x: jc.spearman_rho(x).value[0, 1], x)
        >>> low, high = result.confidence_interval()
        >>> bool(low < result.value < high)
        True
    """
    plan = make_plan(key, **options)
    function("statistic", statistic)
    data = admit(x, plan.nan_policy, least_columns=1, pad=False)  # the statistic sees the rows
    sample, lag, values = data.sample, serial.lag_of(block_length, data), _faithful_values(data)
    copula: Copula | None
    if isinstance(method, str):
        choice("method", method, ("auto", "beta", "resample", "subsample"))
        copula = empirical_of(sample, "beta") if method == "beta" else None
    else:
        copula, method = require_copula(method, sample.dim, "method"), "parametric"
    if copula is not None and lag is not None:
        raise ValueError("Draws from a copula have no order for block_length. Use method='auto'.")
    if method != "subsample" and subsample_size is not None:
        raise ValueError("subsample_size needs method='subsample'.")

    def run(name: str) -> BootstrapResult:
        rows = _subsample_size(subsample_size, sample.size) if name == "subsample" else sample.size
        length = None if lag is None else _block_length(sample, rows if rows < sample.size else lag)
        scheme = _Statistic(values, sample, copula, length, statistic, rows, data.vector)
        corrected = name == "resample" and (method == "auto" or lag is not None)
        return _result(scheme, replicate(scheme, plan), name, corrected)

    result = run("resample" if method == "auto" else method)
    biased = method == "auto" and not is_traced(result) and result.status == "biased replicates"
    if biased and sample.size >= _LEAST_TO_SUBSAMPLE and _far_off(result):
        result = run("subsample")
    name = about(f"Bootstrap, {result.method}", data.names, data.n)
    return dataclasses.replace(_with_names(result, data), name=name, n=data.n)
