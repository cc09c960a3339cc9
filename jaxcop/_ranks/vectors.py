"""One column of any kind becomes a NumPy vector that can be ordered, at its own precision."""

import contextlib
import datetime
import decimal
import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.trees import is_traced

_NUMBERS = numbers.Real | decimal.Decimal | np.bool_
_TIMES = datetime.date | datetime.time | datetime.timedelta | np.datetime64


class Vector(NamedTuple):
    values: Any  # where one is missing, any of the others
    missing: np.ndarray | None = None
    dated: bool = False
    categories: tuple[Any, ...] | None = None  # their labels, if the values are only codes
    per_day: float | None = None  # for dates and durations, the units in a day

    def numbers(self) -> Array | np.ndarray:
        """The values, but durations in days, and dates in days since 1970 began in UTC."""
        return self.values if self.per_day is None else self.values / self.per_day


def library(x: Any) -> str:
    """The package that defines the type of `x`, or one of its base classes."""
    found = {cls.__module__.partition(".")[0] for cls in type(x).__mro__}
    return next(iter(found & {"pandas", "polars", "pyarrow"}), "")


def unordered(label: str, what: str) -> TypeError:
    return TypeError(
        f"{label} holds {what}, which cannot be ranked. Drop the column, or convert it to "
        "numbers, dates or an ordered categorical."
    )


def _around(missing: np.ndarray, rest: Vector) -> Vector:
    """A vector from what is `missing`, and from the rest of it, which may lack more."""
    if not missing.any():
        return rest
    values, kept = np.zeros(len(missing), rest.values.dtype), ~missing
    if kept.any():
        values[missing], values[kept] = rest.values[0], rest.values
    if rest.missing is not None:
        missing = missing.copy()
        missing[kept] = rest.missing
    return rest._replace(values=values, missing=missing)


def _without(column: Any, missing: np.ndarray) -> Any:
    return column[~missing] if missing.any() else column


def _from_categories(codes: np.ndarray, labels: np.ndarray, ordered: bool, label: str) -> Vector:
    """Numbers or dates keep their values, if the categories have them in their own order."""
    if not ordered:
        raise unordered(label, "unordered categories")
    with contextlib.suppress(TypeError):
        own = _from_numpy(labels, label)
        if own.missing is None and (own.values[1:] > own.values[:-1]).all():
            return own._replace(values=own.values[codes])
    return Vector(codes, categories=tuple(labels))


def _from_pandas(series: Any, label: str) -> Vector:
    array = getattr(series, "array", series)
    if hasattr(array.dtype, "pyarrow_dtype"):
        return _from_arrow(array.__arrow_array__(), label)
    missing = np.asarray(series.isna())
    array = _without(array, missing)
    if array.dtype.name == "category":
        given = np.asarray(array.codes), np.asarray(array.categories), array.ordered
        return _around(missing, _from_categories(*given, label))
    array = array.to_timestamp() if hasattr(array, "to_timestamp") else array  # periods
    if hasattr(array, "asi8"):
        array = array.asi8.view(f"{array.dtype.kind}8[{array.unit}]")
    return _around(missing, _from_numpy(np.asarray(array), label))


def _from_polars(series: Any, label: str) -> Vector:
    kind, rest = series.dtype.base_type().__name__, series.drop_nulls()
    if kind in ("Categorical", "Enum"):
        labels = np.array(list(getattr(rest.dtype, "categories", ())) if kind == "Enum" else [])
        present = _from_categories(rest.to_physical().to_numpy(), labels, kind == "Enum", label)
    elif kind in ("Decimal", "Int128", "UInt128"):
        present = _from_numpy(np.array(rest.to_list(), object), label)
    else:
        present = _from_numpy(rest.to_numpy(), label)
    return _around(series.is_null().to_numpy(), present)


def _from_arrow(column: Any, label: str) -> Vector:
    def numpy(array: Any) -> np.ndarray:
        return array.to_numpy(zero_copy_only=False)

    column = column.combine_chunks() if hasattr(column, "chunks") else column
    if not hasattr(column, "dictionary"):
        return _around(numpy(column.is_null()), _from_numpy(numpy(column.drop_null()), label))
    absent = column.dictionary_decode().is_null()  # in the codes, or among the labels
    codes = numpy(column.indices.filter(~numpy(absent)))
    present = _from_categories(codes, numpy(column.dictionary), column.type.ordered, label)
    return _around(numpy(absent), present)


def _numpy_time(value: Any) -> np.datetime64 | np.timedelta64:
    if hasattr(value, "to_numpy"):  # pandas' scalars have nanoseconds
        return value.to_numpy()
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value, None) - datetime.datetime.min
    if getattr(value, "tzinfo", None):
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.timedelta64(value) if isinstance(value, datetime.timedelta) else np.datetime64(value)


def _from_objects(column: np.ndarray, label: str) -> Vector:
    """Python numbers or dates: as floats if that loses nothing, else as they are."""
    if all(isinstance(v, _NUMBERS) for v in column):
        floats = column.astype(float)
        return Vector(floats if (floats.astype(object) == column).all() else column)
    odd = next((v for v in column if not isinstance(v, _NUMBERS | _TIMES)), None)
    if odd is not None:
        raise unordered(label, f"text such as {odd!r}" if isinstance(odd, str) else repr(odd))
    times = [v if isinstance(v, _NUMBERS) else _numpy_time(v) for v in column]
    if (
        len({(type(t), not getattr(v, "tzinfo", None)) for t, v in zip(times, column, strict=True)})
        > 1
    ):
        raise unordered(label, "values of mixed kinds")
    return _from_numpy(np.array(times), label)


def _is_missing(value: Any) -> bool:
    named = type(value).__name__ in ("NoneType", "NAType", "MaskedConstant")
    return named or bool(value != value)


def _from_numpy(column: np.ndarray, label: str) -> Vector:
    kind = column.dtype.kind
    if kind in "OUST":
        column = column.astype(object)
        missing = np.array([_is_missing(v) for v in column], bool)
        return _around(missing, _from_objects(_without(column, missing), label))
    if kind in "biu":
        return Vector(column)
    if kind not in "fmM":
        if not jnp.issubdtype(column.dtype, jnp.floating):
            raise unordered(label, f"{column.dtype} values")
        column = column.astype(np.float32)  # bfloat16 and its kin
    missing = np.isnan(column)
    rest = _without(column, missing)
    if kind not in "mM":
        return _around(missing, Vector(rest))
    if np.datetime_data(rest.dtype)[0] in ("Y", "M", "generic"):
        rest = rest.astype(f"{kind}8[D]")
    per_day = float(np.timedelta64(1, "D") / np.ones((), rest.dtype.str.replace("M", "m")))
    return _around(missing, Vector(rest.astype(np.int64), dated=kind == "M", per_day=per_day))


def with_masks(rows: Any) -> Any:
    """A list as an array, keeping the masks that `np.asarray` would drop."""
    masked = any(
        np.ma.isMaskedArray(row)
        or (isinstance(row, list | tuple) and any(map(np.ma.isMaskedArray, row)))
        for row in rows
    )
    if not masked:
        return np.asarray(rows)
    return np.ma.stack([with_masks(row) if isinstance(row, list | tuple) else row for row in rows])


def vector(column: Any, label: str) -> Vector:
    if source := library(column):
        readers = {"pandas": _from_pandas, "polars": _from_polars, "pyarrow": _from_arrow}
        return readers[source](column, label)
    column = with_masks(column) if isinstance(column, list | tuple) else np.asanyarray(column)
    if column.ndim != 1:
        raise ValueError(f"{label} must be a vector; got shape {column.shape}.")
    if not np.ma.isMaskedArray(column):
        return _from_numpy(np.asarray(column), label)
    missing = np.ma.getmaskarray(column)
    return _around(missing, _from_numpy(_without(column.data, missing), label))


def as_numbers(
    value: Any, label: str, categories: tuple[Any, ...] | None = None
) -> Array | np.ndarray:
    """Values of any shape, on the scale of `Vector.numbers`, with NaN for the missing.

    With a column's `categories`, they are its labels, and become its codes.
    """
    if isinstance(value, jax.Array) or is_traced(value):
        return jnp.asarray(value)
    if categories is not None:
        given, codes = np.asarray(value, object), {name: k for k, name in enumerate(categories)}
        if unknown := [v for v in given.flat if v not in codes and not _is_missing(v)]:
            raise ValueError(f"{label} has {unknown[0]!r}, which is not among {list(categories)}.")
        return np.reshape([codes.get(v, np.nan) for v in given.flat], given.shape)
    if library(value) and hasattr(value, "__len__") and not hasattr(value, "columns"):
        column, shape = vector(value, label), (len(value),)
    else:
        array = np.asanyarray(value.to_timestamp() if type(value).__name__ == "Period" else value)
        column, shape = vector(array.ravel(), label), array.shape
    found = column.numbers()
    found = found.astype(float) if found.dtype == object else found
    if column.missing is not None:
        found = np.where(column.missing, np.nan, found)
    return found.reshape(shape)
