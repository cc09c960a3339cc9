"""Reading a user's table: any container becomes named columns that can be ordered."""

import datetime
import decimal
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.arrays import is_traced


class Columns(NamedTuple):
    values: Any  # a list of vectors, or one (d, n) array; JAX arrays are traced or on a device
    names: tuple[str, ...] | None
    argument: str

    @property
    def shape(self) -> tuple[int, int]:
        """(n, d)"""
        return (len(self.values[0]) if len(self.values) else 0), len(self.values)

    def label(self, j: int) -> str:
        return _label(self.argument, self.names, j)


def _label(argument: str, names: tuple[str, ...] | None, j: int) -> str:
    return f"Column {names[j] if names else j!r} of {argument}"


def _library(x: Any) -> str:
    """The package that defines the type of `x`, or one of its base classes."""
    found = {cls.__module__.partition(".")[0] for cls in type(x).__mro__}
    return next(iter(found & {"pandas", "polars"}), "")


def reject_missing(missing: Any, label: str) -> None:
    if np.any(missing):
        raise ValueError(
            f"{label} has missing values (NaN, null or masked): {int(np.sum(missing))} in all, "
            f"the first in row {int(np.argmax(missing))}. Drop those rows, or fill them in."
        )


def _unordered(label: str, what: str) -> TypeError:
    return TypeError(
        f"{label} holds {what}, which cannot be ranked. Drop the column, or convert it to "
        "numbers, dates or an ordered categorical."
    )


def _from_pandas(series: Any, label: str) -> np.ndarray:
    reject_missing(np.asarray(series.isna()), label)
    array = series.array
    if series.dtype.name == "category":
        if not array.ordered:
            raise _unordered(label, "unordered categories")
        return np.asarray(array.codes)
    return np.asarray(array.asi8 if hasattr(array, "asi8") else array.to_numpy())


def _from_polars(series: Any, label: str) -> np.ndarray:
    reject_missing(series.is_null().to_numpy(), label)
    kind = series.dtype.base_type().__name__
    if kind == "Categorical":
        raise _unordered(label, "unordered categories")
    if kind in ("Decimal", "Int128", "UInt128"):
        return np.array(series.to_list(), object)
    return (
        series.to_physical() if kind == "Enum" or series.dtype.is_temporal() else series
    ).to_numpy()


def _from_objects(column: np.ndarray, label: str) -> np.ndarray:
    """Python numbers or dates: as floats if that loses nothing, else as they are."""
    reject_missing([v is None or type(v).__name__ == "NAType" or v != v for v in column], label)
    numeric = numbers.Real | decimal.Decimal | np.bool_
    if all(isinstance(v, numeric) for v in column):
        floats = column.astype(float)
        return floats if (floats.astype(object) == column).all() else column
    times = datetime.date | datetime.time | datetime.timedelta | np.datetime64
    odd = next((v for v in column if not isinstance(v, numeric | times)), None)
    if odd is not None:
        raise _unordered(label, f"text such as {odd!r}" if isinstance(odd, str) else repr(odd))
    try:
        return np.unique(column, return_inverse=True)[1]
    except TypeError:
        raise _unordered(label, "values of mixed kinds") from None


def _vector(column: Any, label: str) -> np.ndarray:
    """One column at its own precision, with no missing values."""
    if library := _library(column):
        column = (_from_pandas if library == "pandas" else _from_polars)(column, label)
    if np.ma.isMaskedArray(column):
        reject_missing(np.ma.getmaskarray(column), label)
    column = np.asarray(column)
    if column.ndim != 1:
        raise ValueError(f"{label} must be a vector; got shape {column.shape}.")
    if column.dtype.kind in "OUST":
        return _from_objects(column.astype(object), label)
    if column.dtype.kind not in "biufmM":
        if not jnp.issubdtype(column.dtype, jnp.floating):
            raise _unordered(label, f"{column.dtype} values")
        column = column.astype(np.float32)  # bfloat16 and its kin
    if column.dtype.kind in "fmM":
        reject_missing(np.isnan(column), label)
    return column.astype(np.int64) if column.dtype.kind in "mM" else column


def on_device(x: Any) -> bool:
    """Whether `x` is traced, or lives where NumPy could not read it without a copy."""
    leaves = [leaf for leaf in jax.tree.leaves(x) if isinstance(leaf, jax.Array)]
    return is_traced(leaves) or any(d.platform != "cpu" for v in leaves for d in v.devices())


def _array(x: Any, argument: str) -> Any:
    if isinstance(x, jax.Array | list | tuple) and on_device(x):
        return jnp.asarray(x)
    try:
        array = x if np.ma.isMaskedArray(x) else np.asarray(x)
    except ValueError:
        raise ValueError(f"The rows of {argument} differ in length.") from None
    if isinstance(x, list | tuple):
        # One common type would turn numbers into text, or round large integers.
        kind = array.dtype.kind
        if kind in "US" or (kind == "f" and (abs(array[np.isfinite(array)]) >= 2**53).any()):
            return np.array(x, object)
    return array


def _split(x: Any, argument: str) -> tuple[Any, tuple[str, ...] | None, bool]:
    """The raw columns of `x`, their names, and whether `x` was a single vector."""
    library, kind = _library(x), type(x).__name__
    if kind == "LazyFrame":
        raise TypeError(f"{argument} is a LazyFrame; call .collect() on it first.")
    if library and hasattr(x, "columns"):
        pandas = library == "pandas"
        parts = [x.iloc[:, j] for j in range(x.shape[1])] if pandas else x.get_columns()
        return parts, tuple(map(str, x.columns)), False
    if library and hasattr(x, "name"):
        return [x], None if x.name in (None, "") else (str(x.name),), True
    if isinstance(x, Mapping):
        return list(x.values()), tuple(map(str, x)), False
    array = _array(x, argument)
    if names := getattr(array.dtype, "names", None):
        return [array[name] for name in names], names, False
    if array.ndim not in (1, 2):
        hint = " To handle many samples, use jax.vmap." if array.ndim > 2 else ""
        got = f"shape {array.shape}" if array.ndim else kind
        raise ValueError(f"{argument} must be a table of shape (n, d); got {got}.{hint}")
    return array[None] if array.ndim == 1 else array.T, None, array.ndim == 1


def _assemble(parts: Any, names: tuple[str, ...] | None, argument: str) -> Columns:
    if not isinstance(parts, jax.Array):
        parts = [
            part
            if isinstance(part, jax.Array) and on_device(part)
            else _vector(part, _label(argument, names, j))
            for j, part in enumerate(parts)
        ]
        if len({len(part) for part in parts}) > 1:
            lengths = ", ".join(str(len(part)) for part in parts)
            raise ValueError(f"The columns of {argument} differ in length: {lengths}.")
    if any(jnp.issubdtype(part.dtype, jnp.complexfloating) for part in jax.tree.leaves(parts)):
        raise _unordered(argument, "complex numbers")
    return Columns(parts, names, argument)


def read(x: Any, argument: str = "x") -> tuple[Columns, bool]:
    """The columns of a table, and whether it was a single vector."""
    parts, names, vector = _split(x, argument)
    columns = _assemble(parts, names, argument)
    n, d = columns.shape
    if 0 < n < 10 and d > max(3 * n, 10):
        raise ValueError(
            f"{argument} has shape {(n, d)}: {n} observations of {d} variables. "
            f"Rows must be observations; pass the transpose, {argument}.T."
        )
    return columns, vector


def read_pair(x: Any, y: Any) -> Columns:
    """Two vectors, as the columns of one table."""
    parts, names = [], []
    for argument, value in (("x", x), ("y", y)):
        part, name, vector = _split(value, argument)
        if not vector:
            raise ValueError(f"With two arguments, {argument} must be a vector; or pass one table.")
        parts.append(part[0])
        names.append(name[0] if name else argument)
    return _assemble(parts, tuple(names), "(x, y)")
