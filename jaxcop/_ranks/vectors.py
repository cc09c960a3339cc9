"""One column of any kind becomes a NumPy vector that can be ordered, at its own precision."""

import datetime
import decimal
import numbers
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

_NUMBERS = numbers.Real | decimal.Decimal | np.bool_
_TIMES = datetime.date | datetime.time | datetime.timedelta | np.datetime64


class Vector(NamedTuple):
    values: Any  # where one is missing, any of the others
    missing: np.ndarray | None = None
    dated: bool = False


def library(x: Any) -> str:
    """The package that defines the type of `x`, or one of its base classes."""
    found = {cls.__module__.partition(".")[0] for cls in type(x).__mro__}
    return next(iter(found & {"pandas", "polars"}), "")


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
    return Vector(values, missing, rest.dated)


def _without(column: Any, missing: np.ndarray) -> Any:
    return column[~missing] if missing.any() else column


def _from_pandas(series: Any, label: str) -> Vector:
    missing = np.asarray(series.isna())
    array = _without(getattr(series, "array", series), missing)
    if array.dtype.name == "category":
        if not array.ordered:
            raise unordered(label, "unordered categories")
        return _around(missing, Vector(np.asarray(array.codes)))
    if hasattr(array, "asi8"):
        return _around(missing, Vector(array.asi8, dated=array.dtype.kind != "m"))
    return _around(missing, _from_numpy(array.to_numpy(), label))


def _from_polars(series: Any, label: str) -> Vector:
    kind, rest = series.dtype.base_type().__name__, series.drop_nulls()
    if kind == "Categorical":
        raise unordered(label, "unordered categories")
    if kind in ("Decimal", "Int128", "UInt128"):
        values = np.array(rest.to_list(), object)
    else:
        values = (
            rest.to_physical() if kind == "Enum" or rest.dtype.is_temporal() else rest
        ).to_numpy()
    present = _from_numpy(values, label)._replace(dated=kind in ("Date", "Datetime"))
    return _around(series.is_null().to_numpy(), present)


def _from_objects(column: np.ndarray, label: str) -> Vector:
    """Python numbers or dates: as floats if that loses nothing, else as they are."""
    if all(isinstance(v, _NUMBERS) for v in column):
        floats = column.astype(float)
        return Vector(floats if (floats.astype(object) == column).all() else column)
    odd = next((v for v in column if not isinstance(v, _NUMBERS | _TIMES)), None)
    if odd is not None:
        raise unordered(label, f"text such as {odd!r}" if isinstance(odd, str) else repr(odd))
    try:
        codes = np.unique(column, return_inverse=True)[1]
    except TypeError:
        raise unordered(label, "values of mixed kinds") from None
    return Vector(codes, dated=isinstance(column[0], datetime.date | np.datetime64))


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
    return _around(
        missing, Vector(rest.astype(np.int64) if kind in "mM" else rest, dated=kind == "M")
    )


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
        return (_from_pandas if source == "pandas" else _from_polars)(column, label)
    column = with_masks(column) if isinstance(column, list | tuple) else np.asanyarray(column)
    if column.ndim != 1:
        raise ValueError(f"{label} must be a vector; got shape {column.shape}.")
    if not np.ma.isMaskedArray(column):
        return _from_numpy(np.asarray(column), label)
    missing = np.ma.getmaskarray(column)
    return _around(missing, _from_numpy(_without(column.data, missing), label))
