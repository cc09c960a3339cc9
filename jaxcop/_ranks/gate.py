"""The one gate for user data: check it, rank it once, pad it, and keep the names aside."""

import contextlib
import contextvars
import dataclasses
import functools
import numbers
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import index, iota, real
from .._numerics.stable import interior
from .._results.options import caution, choice
from .._results.table import Count
from .._runtime.budget import coarse_class, size_class
from .._runtime.programs import own_settings, program
from .._runtime.trees import is_traced
from .columns import Columns, TableLike, on_device, read, read_beside
from .ordering import ALWAYS_RUNS, rank_on_device, rank_on_host
from .sample import Sample
from .ties import Ties
from .vectors import as_numbers

T = TypeVar("T")
Padding = bool | Literal["coarse"]

_TIMES = ("date", "datetime", "datetime64", "period", "timedelta", "timedelta64")  # pandas' names
UNNAMED = ()  # the names of a table with `known_ranks`, whose owner attaches them afterwards
_known: contextvars.ContextVar[tuple[Any, Sample] | None] = contextvars.ContextVar(
    "known", default=None
)


class Data(NamedTuple):
    sample: Sample
    source: Columns  # as the user gave them, with any rows that were omitted
    n: Any  # the rows used: a `Count`, or an array if that is traced
    origin: Any = None  # (size,) the source's row for each of the sample's, if they differ
    present: Any = None  # (d, size) for nan_policy="pairwise", False where a value is missing
    vector: bool = False
    repeated: Count | Array | None = None  # the sum of the frequencies, if there are any

    @property
    def observations(self) -> Any:
        """The n that a result records."""
        return self.n if self.repeated is None else self.repeated

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.source.names

    @property
    def known_n(self) -> int:
        """n for the choice of a method. If that is traced, the most that it can be."""
        return self.sample.size if is_traced(self.n) else int(self.n)

    @property
    def has_ties(self) -> bool:
        """Whether the data are concrete and have ties that matter."""
        sample = self.sample
        return not is_traced(sample.runs, sample.frequencies) and bool(Ties(sample).matter)

    def describe(self, result: T) -> T:
        """A fit or an estimate, with the rows that it used and the names of its columns."""
        return dataclasses.replace(result, n=self.observations, columns=self.names)  # type: ignore[type-var]

    def aligned(self, values: Any) -> Any:
        """From (..., the source's rows) to (..., size). The padding repeats the first row."""
        if self.origin is None:
            return values
        on_host = isinstance(values, np.ndarray) and isinstance(self.origin, np.ndarray)
        return values[..., self.origin] if on_host else _gather(values, self.origin)

    def restored(self, values: Array) -> Array:
        """From (size, ...) back to the source's rows, with NaN in those that were omitted."""
        length = self.source.shape[0]
        if self.origin is None:
            return values
        if on_device((values, self.origin)):
            return _spread(values, self.origin, self.sample.n, length)
        # NumPy does this for any n with nothing to compile.
        out = np.full((length, *values.shape[1:]), np.nan, values.dtype)
        out[self.origin[: self.n]] = jax.device_get(values)[: self.n]
        return jax.device_put(out)

    def columns(self) -> list[Any]:
        """The numbers themselves, aligned with the sample, each column at its own precision."""
        for j, labels in enumerate(self.source.categories):
            if labels and all(isinstance(label, numbers.Real) for label in labels):
                raise ValueError(
                    f"{self.source.label(j)} has categories that are numbers in another order than "
                    "their own. Pass either the numbers or the categories' codes."
                )
        return [self.aligned(column) for column in self.source.numbers()]

    def values(self) -> Any:
        """The same as one array of floats, (d, size)."""
        if not isinstance(self.source.values, list):
            return real(self.aligned(self.source.values))
        columns = [
            v.astype(float) if isinstance(v, np.ndarray) else real(v) for v in self.columns()
        ]
        return jnp.stack(columns) if on_device(columns) else np.stack(columns)

    def check_time_order(self, reversible: bool = False) -> None:
        """Warn if the rows have dates that are out of order. Call it wherever order matters."""
        dates = self.source.index
        if dates is None or getattr(dates, "inferred_type", "date") not in _TIMES:
            return
        steps = np.diff(as_numbers(dates, "The index"))
        if not ((steps >= 0).all() or (reversible and (steps <= 0).all())):
            caution(
                f"The dates of {self.source.argument} are not in order, but its rows "
                "are taken as they stand. Sort them first, as with sort_index()."
            )

    def beside(self, table: TableLike, argument: str) -> tuple[Any, tuple[str, ...] | None]:
        """Another argument with a row for each of the data's, as floats (k, size); its names."""
        return self._beside(read_beside(table, argument, self.source))

    def _beside(self, columns: Columns) -> tuple[Any, tuple[str, ...] | None]:
        if columns.missing is not None and not is_traced(self.origin):
            used = np.zeros(columns.shape[0], bool)
            used[slice(None) if self.origin is None else self.origin] = True
            columns._replace(missing=columns.missing & used).reject_missing("Fill them in.")
        return self._replace(source=columns).values(), columns.names


@program
def _gather(values: Array, origin: Array) -> Array:
    return values[..., origin]


@program(static="length")
def _spread(values: Array, origin: Array, n: Array, length: int) -> Array:
    places = jnp.where(iota(len(origin)) < n, origin, length)
    return jnp.full((length, *values.shape[1:]), jnp.nan).at[places].set(values, mode="drop")


@contextlib.contextmanager
def known_ranks(x: Array, sample: Sample) -> Iterator[None]:
    """While tracing a user's function, spare the gate from sorting the array `x` again."""
    token = _known.set((x, sample))
    try:
        yield
    finally:
        _known.reset(token)


def _require_rows(columns: Columns, n: int, least: int, kind: str = "") -> None:
    if n < least:
        raise ValueError(
            f"{columns.argument} has too few {kind}rows: {n}, where {least} are needed."
        )


def _size(n: int, pad: Padding) -> int:
    return coarse_class(n) if pad == "coarse" else size_class(n)


def _padded(rows: np.ndarray, size: int) -> np.ndarray:
    return np.pad(rows.astype(np.int32), (0, size - len(rows)), constant_values=rows[0])


def _on_host(columns: Columns, nan_policy: str, least: int, pad: Padding) -> Data:
    values, missing = columns.values, columns.missing
    rows = np.arange(columns.shape[0])
    if missing is not None and nan_policy == "omit":
        rows = np.flatnonzero(~missing.any(0))
        _require_rows(columns, len(rows), least, "complete ")
        values = [column[rows] for column in values]
    size = _size(len(rows), pad) if pad else len(rows)
    origin = _padded(rows, size)
    present = ~missing[:, origin] if missing is not None and nan_policy == "pairwise" else None
    sample = rank_on_host(values, size if pad else None)
    return Data(sample, columns, Count(len(rows)), origin, present)


@program(static=("nan_policy", "least", "smooth"))
def _rank_blocks(
    blocks: list[Array],
    missing: Array | None,
    n: Array | None,
    nan_policy: str,
    least: int,
    smooth: bool,
) -> tuple[Sample, Array | None, Array | None]:
    """Rank columns that come in blocks (k, size), each with a type of its own."""
    gaps = jnp.concatenate([block != block for block in blocks])
    gaps = gaps if missing is None else gaps | missing
    if nan_policy == "pairwise":
        blocks = [jnp.where(b != b, jnp.nanmin(b, 1, keepdims=True), b) for b in blocks]
    sample = jax.tree.map(lambda *parts: jnp.concatenate(parts), *map(rank_on_device, blocks))
    keep, origin = ~gaps.any(0) | (nan_policy != "omit"), None
    if nan_policy == "omit" or n is not None:
        sample, origin = sample.restricted(keep if n is None else keep & (iota(len(keep)) < n))
    sound = ~gaps.any(1) if nan_policy == "raise" else sample.n >= least
    present = ~gaps if nan_policy == "pairwise" else None
    return dataclasses.replace(sample, valid=(sample.valid | smooth) & sound), origin, present


def _codes(column: Array | np.ndarray) -> Array | np.ndarray:
    """A column on the host keeps its precision by going to the device as ranks."""
    return np.unique(column, return_inverse=True)[1] if isinstance(column, np.ndarray) else column


def _on_device(columns: Columns, nan_policy: str, least: int, pad: Padding, smooth: bool) -> Data:
    values, missing, n = columns.values, columns.missing, columns.shape[0]
    blocks = [values] if not isinstance(values, list) else [_codes(v)[None] for v in values]
    traced, count = is_traced(blocks), None
    if pad and not traced:
        pick = functools.partial(_gather, origin=_padded(np.arange(n), _size(n, pad)))
        (blocks, missing), count = jax.tree.map(pick, (blocks, missing)), np.int32(n)
    sample, origin, present = _rank_blocks(
        blocks, missing, count, nan_policy, least, smooth and traced
    )
    if is_traced(sample):
        used = sample.rows if nan_policy == "omit" else Count(n)
        return Data(sample, columns, used, origin, present)
    n = int(jax.device_get(sample.n))
    _require_rows(columns, n, least, "complete ")
    return Data(sample, columns, Count(n), origin, present)


def _without_idle_runs(sample: Sample) -> Sample:
    """Large untied data get code of their own, which is faster. Work on pairs grows as d²."""
    work = sample.size * max(sample.dim**2 // 64, 1)
    idle = work > ALWAYS_RUNS and sample.runs and (sample.runs[1] - sample.runs[0]).max() == 1
    return sample.untied() if idle else sample


def _reject_constant(columns: Columns, varied: Array, where: str = "") -> None:
    if not np.all(varied := jax.device_get(varied)):
        label = columns.label(int(np.argmin(varied)))
        raise ValueError(f"{label} is constant{where}, so it has no ranks to use. Drop it.")


def _ranked(columns: Columns, nan_policy: str, least: int, pad: Padding, smooth: bool) -> Data:
    _require_rows(columns, columns.shape[0], least)
    if nan_policy == "raise":
        columns.reject_missing()
    given = columns, nan_policy, least, pad if columns.shape[1] == 2 else bool(pad)
    with own_settings():
        data = _on_device(*given, smooth) if on_device(columns.values) else _on_host(*given)
    if is_traced(data.sample):
        return data
    if nan_policy == "raise" and not np.all(jax.device_get(data.sample.valid)):
        # A device's NaN shows only now.
        columns._replace(missing=np.array([v != v for v in columns.values])).reject_missing()
    _reject_constant(columns, data.sample.valid)
    return data._replace(sample=_without_idle_runs(data.sample))


def _amounts(data: Data, given: TableLike | None, argument: str) -> Any:
    """Weights or frequencies (size,), checked unless they are traced."""
    if given is None:
        return None
    columns = read_beside(given, argument, data.source)
    if columns.shape[1] != 1:
        raise ValueError(f"{argument} must be a vector; got {columns.shape[1]} columns.")
    if columns.dated[0] or isinstance((columns.categories[0] or [0])[0], str):
        raise TypeError(f"{argument} must be numbers, not dates or labels.")
    values = data._beside(columns)[0][0]
    if is_traced(values):
        return values
    values = np.asarray(jax.device_get(values), float)
    if not ((values >= 0) & (values < np.inf)).all():
        raise ValueError(f"{argument} must be finite and not negative.")
    if argument == "frequencies" and (values % 1).any():
        raise ValueError("frequencies must be whole numbers. For sampling weights, use weights=.")
    # Scale weights before the cast to float32.
    return values / (values.max() or 1) if argument == "weights" else values


@program
def _weigh(sample: Sample, w: Array | None, f: Array | None) -> tuple[Sample, Array, Array]:
    """The weighted sample, the rows that it stands for, and which columns vary among them."""
    sample = sample.weighted(w, f)
    low, used = sample.low, sample.single_weights > 0
    varied = low.min(1, where=used, initial=sample.size) < low.max(1, where=used, initial=0)
    return sample, index(sample.counted().total), varied


def _weighted(
    data: Data, weights: TableLike | None, frequencies: TableLike | None, least: int
) -> Data:
    w, f = _amounts(data, weights, "weights"), _amounts(data, frequencies, "frequencies")
    sample, repeated, varied = _weigh(data.sample, w, f)
    if not is_traced(w, f, data.n):
        each = (1 if w is None else w[: data.n] > 0) * (1 if f is None else f[: data.n])
        if (used := int(np.sum(each))) < least:
            name = "weights" if f is None else "frequencies"
            raise ValueError(f"{name} must be positive in at least {least} rows; {used} are.")
        repeated = Count(0 if f is None else f[: data.n].sum())
    if not is_traced(varied):
        _reject_constant(data.source, varied, " in the rows that have any weight")
    return data._replace(sample=sample, repeated=None if f is None else repeated)


def admit(
    x: TableLike | Columns,
    nan_policy: str = "raise",
    *,
    weights: TableLike | None = None,
    frequencies: TableLike | None = None,
    argument: str = "x",
    least_rows: int = 3,
    least_columns: int = 2,
    pad: Padding = True,
    pairs: bool = False,
    smooth: bool = False,
) -> Data:
    """Rank a table, or raise an error that names what is wrong with it.

    Concrete data are padded to their size class, unless `pad` is false; two columns may take the
    `"coarse"` one. `pairs` says that the caller takes two columns at a time, and so honours
    nan_policy="pairwise". `smooth` says that it takes smooth ranks, so that a traced column may
    be constant.
    """
    columns, vector = (x, False) if isinstance(x, Columns) else read(x, argument)
    choice("nan_policy", nan_policy, ("raise", "omit", "pairwise")[: 3 if pairs else 2])
    if columns.shape[1] < least_columns:
        raise ValueError(
            f"{argument} needs at least {least_columns} column(s), and has {columns.shape[1]}. "
            "Pass a table of shape (n, d), such as np.column_stack([a, b])."
        )
    table, sample = _known.get() or (None, None)
    if table is x and sample is not None:
        columns = columns._replace(names=UNNAMED)
    least = least_rows if frequencies is None else 2  # a row may stand for many
    if table is x and sample is not None and sample.rows is None and nan_policy == "raise":
        _require_rows(columns, sample.size, least)
        data = Data(sample, columns, Count(sample.size))
    else:
        data = _ranked(columns, nan_policy, least, pad, smooth)
    if weights is not None or frequencies is not None:
        data = _weighted(data, weights, frequencies, least_rows)
    return data._replace(vector=vector)


def require_dim(dim: int, allowed: tuple[int, ...], what: str, remedy: str) -> None:
    if dim not in allowed:
        raise ValueError(
            f"{what} needs {' or '.join(map(str, allowed))} columns, not {dim}. {remedy}"
        )


def uniform_margins(data: Data) -> Array:
    """The data as given, (d, size), which must lie strictly inside the unit cube."""
    values = data.values()
    if is_traced(values):
        return jnp.where((values > 0) & (values < 1), values, jnp.nan)
    for j, column in enumerate(jax.device_get(values)):
        if not ((column > 0) & (column < 1)).all():
            raise ValueError(
                f"{data.source.label(j)} has values of 0, 1 or beyond, but margins='uniform' "
                "needs them strictly between. Use margins='ranks'."
            )
    return _interior(values)


_interior = program(interior)


def unit_points(u: Any, dim: int) -> Array:
    """Points (..., d) of the closed unit cube. Traced ones are the caller's to mask."""
    if not is_traced(u) and (not isinstance(u, jax.Array) or not on_device(u)):
        try:
            u = np.ma.filled(np.ma.asarray(u, dtype=float), np.nan)
        except (TypeError, ValueError):
            raise TypeError("u must be an array of numbers, of shape (..., d).") from None
    else:
        u = real(u)
    if u.ndim == 0 or u.shape[-1] != dim:
        raise ValueError(f"u must have shape (..., {dim}) for dimension {dim}; got {u.shape}.")
    if not is_traced(u) and not ((u >= 0) & (u <= 1)).all():
        raise ValueError(
            "u must lie in [0, 1], without NaN. To put data on that scale, use pseudo_observations."
        )
    return u
