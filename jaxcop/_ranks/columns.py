"""Reading a user's table: any container becomes named columns that can be ordered."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .._results.options import caution
from .._runtime.trees import is_traced
from .vectors import Vector, library, unordered, vector, with_masks

_OMIT = "Drop those rows with nan_policy='omit', or fill them in."
_REORDERED = "the same labels in another order, and are paired by label"


class Frame(Protocol):
    """A data frame or series of pandas, Polars or Arrow."""

    def __len__(self) -> int: ...


# What a user may pass as a table (n, d), or as a vector.
TableLike = ArrayLike | Sequence[Any] | Mapping[Any, Any] | Frame


class Columns(NamedTuple):
    values: Any  # a list of vectors, or one (d, n) array; JAX arrays are traced or on a device
    names: tuple[str, ...] | None
    argument: str
    missing: np.ndarray | None = None  # (d, n), if any column on the host has gaps
    index: Any = None  # pandas' labels for the rows
    vectors: tuple[Vector, ...] = ()  # the columns as they were read, if `values` is a list

    @property
    def categories(self) -> tuple[tuple[Any, ...] | None, ...]:
        """For each column, its labels if its values are only their codes."""
        return tuple(v.categories for v in self.vectors) or (None,) * self.shape[1]

    @property
    def dated(self) -> tuple[bool, ...]:
        return tuple(v.dated for v in self.vectors) or (False,) * self.shape[1]

    def numbers(self) -> list[Any]:
        """Each column at its own precision, with dates and durations in days."""
        return [v.numbers() for v in self.vectors] or list(self.values)

    @property
    def shape(self) -> tuple[int, int]:
        """(n, d)"""
        if not isinstance(self.values, list):
            return self.values.shape[::-1]
        return (len(self.values[0]) if self.values else 0), len(self.values)

    def label(self, j: int) -> str:
        return _label(self.argument, self.names, j)

    def reject_missing(self, remedy: str = _OMIT) -> None:
        if self.missing is not None and self.missing.any():
            j = int(np.argmax(self.missing.any(1)))
            gaps = self.missing[j]
            raise ValueError(
                f"{self.label(j)} has missing values (NaN, null or masked): {gaps.sum()} "
                f"in all, the first in row {np.argmax(gaps)}. {remedy}"
            )


def _label(argument: str, names: tuple[str, ...] | None, j: int) -> str:
    return f"Column {names[j] if names else j!r} of {argument}"


def on_device(x: Any) -> bool:
    """Whether `x` is traced, or lives where NumPy could not read it without a copy."""
    leaves = [leaf for leaf in jax.tree.leaves(x) if isinstance(leaf, jax.Array)]
    return is_traced(leaves) or any(d.platform != "cpu" for v in leaves for d in v.devices())


def _array(x: Any, argument: str) -> Any:
    if isinstance(x, jax.Array | list | tuple) and on_device(x):
        return jnp.asarray(x)
    if not isinstance(x, list | tuple):
        return x if np.ma.isMaskedArray(x) else np.asarray(x)
    try:
        array = with_masks(x)
    except ValueError:
        raise ValueError(f"The rows of {argument} differ in length.") from None
    # One common type would turn numbers into text, or round large integers.
    kind, plain = array.dtype.kind, not np.ma.isMaskedArray(array)
    if plain and (
        kind in "US" or (kind == "f" and (abs(array[np.isfinite(array)]) >= 2**53).any())
    ):
        return np.array(x, object)
    return array


def _from_mapping(x: Mapping[Any, Any], argument: str) -> tuple[list[Any], tuple[str, ...]]:
    names = tuple(map(str, x))
    if is_traced(list(x.values())) and not isinstance(x, OrderedDict) and len(x) > 1:
        comparable = len({type(key) for key in x}) == 1
        if comparable and list(x) == sorted(x):
            caution(
                f"JAX sorts the keys of a dict that it traces, so the columns of {argument} are "
                f"taken in the order {', '.join(names)}. To keep your own, pass an OrderedDict."
            )
    return list(x.values()), names


def split(x: Any, argument: str) -> tuple[Any, tuple[str, ...] | None, bool]:
    """The raw columns of `x`, their names, and whether `x` was a single vector."""
    source, kind = library(x), type(x).__name__
    if kind == "LazyFrame":
        raise TypeError(f"{argument} is a LazyFrame; call .collect() on it first.")
    if source == "pyarrow":
        table = hasattr(x, "columns")
        return (x.columns, tuple(x.column_names), False) if table else ([x], None, True)
    if source and hasattr(x, "columns"):
        pandas = source == "pandas"
        parts = [x.iloc[:, j] for j in range(x.shape[1])] if pandas else x.get_columns()
        return parts, tuple(map(str, x.columns)), False
    if source and hasattr(x, "dtype"):
        name = getattr(x, "name", None)
        return [x], None if name in (None, "") else (str(name),), True
    if isinstance(x, Mapping):
        return *_from_mapping(x, argument), False
    array = _array(x, argument)
    if names := getattr(array.dtype, "names", None):
        return [array[name] for name in names], names, False
    if array.ndim not in (1, 2):
        hint = " To handle many samples, use jax.vmap." if array.ndim > 2 else ""
        got = f"shape {array.shape}" if array.ndim else kind
        raise ValueError(f"{argument} must be a table of shape (n, d); got {got}.{hint}")
    return array[None] if array.ndim == 1 else array.T, None, array.ndim == 1


def _by_label(parts: list[Any], index: Any, argument: str) -> tuple[list[Any], Any]:
    """Bring pandas Series into the order of `index`, or else of the first among them."""
    paired, notes = [], set()
    for part in parts:
        if library(part) == "pandas" and hasattr(part, "loc"):
            index = part.index if index is None else index
            if len(part) == len(index) and not part.index.equals(index):
                unique = index.is_unique and part.index.is_unique
                same = unique and index.isin(part.index).all()
                notes.add(_REORDERED if same else "other labels, and are paired by position")
                part = part.reindex(index) if same else part
        paired.append(part)
    for note in sorted(notes):
        caution(f"The rows of {argument} have {note}. To pair them by position, pass .to_numpy().")
    return paired, index


def _counts_rows(column: Vector) -> bool:
    steps = np.diff(column.values) if column.dated else np.zeros(0)
    return len(steps) > 1 and bool((steps >= 0).all() or (steps <= 0).all())


def _assemble(
    parts: Any, names: tuple[str, ...] | None, argument: str, index: Any = None
) -> Columns:
    missing, vectors = None, []
    if not isinstance(parts, jax.Array):
        parts, index = _by_label(list(parts), index, argument)
        vectors = [
            Vector(part)
            if isinstance(part, jax.Array) and on_device(part)
            else vector(part, _label(argument, names, j))
            for j, part in enumerate(parts)
        ]
        parts = [v.values for v in vectors]
        if len({len(part) for part in parts}) > 1:
            lengths = ", ".join(str(len(part)) for part in parts)
            raise ValueError(f"The columns of {argument} differ in length: {lengths}.")
        if any(v.missing is not None for v in vectors):
            whole = np.zeros(len(parts[0]), bool)
            missing = np.stack([whole if v.missing is None else v.missing for v in vectors])
    if any(jnp.issubdtype(part.dtype, jnp.complexfloating) for part in jax.tree.leaves(parts)):
        raise unordered(argument, "complex numbers")
    return Columns(parts, names, argument, missing, index, tuple(vectors))


def read(x: TableLike, argument: str = "x") -> tuple[Columns, bool]:
    """The columns of a table, and whether it was a single vector."""
    parts, names, single = split(x, argument)
    columns = _assemble(parts, names, argument)
    clocks = [j for j, v in enumerate(columns.vectors) if _counts_rows(v)]
    n, d = columns.shape
    if 0 < n < 10 and d > max(3 * n, 10):
        raise ValueError(
            f"{argument} has shape {(n, d)}: {n} observations of {d} variables. "
            f"Rows must be observations; pass the transpose, {argument}.T."
        )
    if clocks and d > 1:
        caution(
            f"{columns.label(clocks[0])} holds dates in order, so its ranks only count the rows. "
            "Unless you are looking for a trend, drop it, or make it the frame's index."
        )
    return columns, single


def read_series(x: TableLike) -> Columns:
    """A table of rows in time. If just one column holds dates, it becomes the index, as a list."""
    parts, names, _ = split(x, "x")
    columns = _assemble(parts, names, "x")
    if sum(columns.dated) != 1 or names is None:
        return read(x)[0]
    j = columns.dated.index(True)
    dates = parts[j].to_pylist() if library(parts[j]) == "pyarrow" else list(parts[j])
    rest = _assemble([*parts[:j], *parts[j + 1 :]], names[:j] + names[j + 1 :], "x")
    return rest._replace(index=dates)


def read_pair(x: TableLike, y: TableLike, tables: bool = False) -> tuple[Columns, int]:
    """Two vectors, or two `tables`, as the columns of one; and how many are the first's."""
    blocks = []
    names: list[str] = []
    for argument, value in (("x", x), ("y", y)):
        parts, own, single = split(value, argument)
        if not (single or tables):
            raise ValueError(f"With two arguments, {argument} must be a vector; or pass one table.")
        if not len(parts):
            raise ValueError(f"{argument} has no columns.")
        blocks.append(parts)
        names += own or ([argument] if single else [f"{argument}{j}" for j in range(len(parts))])
    a, b = blocks
    alike = all(isinstance(v, jax.Array) for v in blocks) and (a.dtype, a.shape[1]) == (
        b.dtype,
        b.shape[1],
    )
    both = jnp.concatenate(blocks) if alike else [*a, *b]  # one block is ranked by one sort
    return _assemble(both, tuple(names), "(x, y)"), len(a)


def read_beside(table: TableLike, argument: str, source: Columns) -> Columns:
    """A table or vector whose rows belong to those of `source`."""
    parts, names, _ = split(table, argument)
    columns = _assemble(parts, names, f"{source.argument} and {argument}", source.index)
    if columns.shape[0] != source.shape[0]:
        raise ValueError(
            f"{argument} must have a row for each of the {source.shape[0]} rows of "
            f"{source.argument}; it has {columns.shape[0]}."
        )
    return columns._replace(argument=argument)
