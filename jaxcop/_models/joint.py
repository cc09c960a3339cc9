"""A copula with margins: samples, probabilities and densities in the data's units."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.arrays import eps, real
from .._numerics.samplers import Key
from .._numerics.stable import clip
from .._ranks.columns import Columns, TableLike, read, split
from .._ranks.vectors import as_numbers, library
from .._results.options import caution, choice
from .._results.table import Displayed, Table, labels
from .._runtime.programs import own_settings, program
from .._runtime.trees import exportable, is_traced
from .base import Copula
from .batch import broadcast, spoiled
from .extremes import log_density, rounded_off
from .margins import Distribution, Margin, method
from .observed import Observed, Values, namespace
from .parameters import numbers, placed
from .sampling import Level, draw, in_cube
from .tails import probability

Names = tuple[str, ...] | None

_NO_EXTRAPOLATION = "Margins from data do not extrapolate. To go further, give a distribution."


def from_data(columns: Columns, nan_policy: str) -> list[Observed]:
    """The law of each column of a table."""
    if nan_policy == "raise":
        columns.reject_missing()
    numbers = columns.numbers()
    kept = np.ones(columns.shape[0], bool) if columns.missing is None else ~columns.missing.any(0)
    for column in numbers if nan_policy == "omit" else ():
        kept = kept & (column == column)
    return [
        Observed.of(column, kept, columns.label(j), **_kind(columns, j))
        for j, column in enumerate(numbers)
    ]


def _kind(columns: Columns, j: int) -> dict[str, Any]:
    categories = columns.categories[j] if columns.categories else None
    return {"categories": categories, "discrete": categories is not None}


def _read_margins(margins: Any, nan_policy: str) -> tuple[Sequence[Margin], Names]:
    if not isinstance(margins, list | tuple | Mapping):
        columns, _ = read(margins, "margins")
        return from_data(columns, nan_policy), columns.names
    parts: list[Margin] = []
    names = []
    for key, part in margins.items() if isinstance(margins, Mapping) else enumerate(margins):
        name, argument = key if isinstance(margins, Mapping) else None, f"margins[{key!r}]"
        if isinstance(part, Margin):
            parts.append(part)
        elif isinstance(part, type) or getattr(part, "shapes", None):
            raise TypeError(f"{argument} is a family. Give it its parameters, or use fit_joint.")
        elif method(part, "cdf"):
            parts.append(Distribution.of(part))
        else:
            column, single = read(part, argument)
            if not single:
                raise TypeError(f"{argument} must be a column of data, or have a method cdf.")
            parts += from_data(column, nan_policy)
            name = column.names[0] if name is None and column.names else name
        names.append(name)
    named = (str(j if name is None else name) for j, name in enumerate(names))
    return parts, tuple(named) if any(name is not None for name in names) else None


def column_index(column: Hashable, names: Sequence[str]) -> int:
    """The place of a column. A label wins over a number that could be either."""
    if names.count(str(column)) == 1:
        return names.index(str(column))
    if isinstance(column, int | np.integer) and 0 <= column < len(names):
        return int(column)
    raise ValueError(
        f"{column!r} is not one of the columns. Name one of {', '.join(names)}, or give "
        f"a number from 0 to {len(names) - 1}."
    )


def _seen(flags: Values) -> bool:
    """Whether any is true, as far as can be seen."""
    return not is_traced(flags) and bool(np.any(jax.device_get(flags)))


def _apart(low: Level, high: Level) -> Values:
    """Whether some probability lies between two levels, however near to 0 or 1 they are."""
    return (low[0] < high[0]) | (low[1] > high[1])


def log_odds(level: Level) -> Values:
    """Finite log odds, from levels at their own precision."""
    xp = namespace(level)
    u, rest = (xp.log(xp.maximum(xp.asarray(p), 4 * np.finfo(p.dtype).tiny)) for p in level)
    return u - rest


@exportable
@jax.tree_util.register_pytree_node_class
class Joint(Displayed):
    """A copula with a margin for each column. Everything is in the data's units.

    Args:
        copula: A copula, such as `fit(Gumbel, x).copula`, or a batch of them.
        margins: A table of data; or a list or dictionary with a column of data or a distribution
            for each coordinate. A distribution has a `cdf`, as SciPy's and NumPyro's do. SciPy's
            cannot be traced. A margin from data interpolates between the values, keeps ties
            as atoms, and does not extrapolate.
        nan_policy: `"raise"`, or `"omit"` to leave out the rows of data that lack a value.

    Attributes:
        copula: The copula.
        columns: The names of the columns, or None.
        margins: The law of each column. One that is a distribution has it as `.law`.

    Examples:
        >>> from scipy import stats
        >>> joint = jc.Joint(jc.Gumbel(2.0), {"rain": stats.expon(), "tide": stats.norm()})
        >>> print(f"{joint.survival([3.0, 2.0]):.4f}")
        0.0181
        >>> bool(joint.sample(0, 100, given={"tide": (3, np.inf)})[:, 1].min() > 3)
        True
    """

    copula: Copula
    columns: Names
    _margins: tuple[Margin, ...]

    @own_settings()
    def __init__(self, copula: Copula, margins: Any, *, nan_policy: str = "raise") -> None:
        choice("nan_policy", nan_policy, ("raise", "omit"))
        if not isinstance(copula, Copula):
            raise TypeError(
                "copula must be a copula, such as Gumbel(2.0) or fit(Gumbel, x).copula; "
                f"got {getattr(copula, '__name__', type(copula).__name__)}."
            )
        if isinstance(margins, list | tuple) and len(margins) != copula.dim:
            raise ValueError(
                f"A list of margins needs {copula.dim} entries, one for each column; got "
                f"{len(margins)}. For a list of rows, pass np.array(margins)."
            )
        parts, self.columns = _read_margins(margins, nan_policy)
        self.copula, self._margins = copula, tuple(parts)
        if len(self._margins) != copula.dim:
            raise ValueError(
                f"copula has dimension {copula.dim}, but margins has {len(self._margins)} columns."
            )

    @classmethod
    def _of(cls, copula: Copula, margins: Sequence[Margin], columns: Names) -> Self:
        """From its parts, unchecked."""
        made = object.__new__(cls)
        made.copula, made._margins, made.columns = copula, tuple(margins), columns
        return made

    def tree_flatten(self) -> tuple[tuple[Copula, tuple[Margin, ...]], Names]:
        return (self.copula, self._margins), self.columns

    @classmethod
    def tree_unflatten(cls, columns: Names, parts: tuple[Copula, tuple[Margin, ...]]) -> Self:
        return cls._of(*parts, columns)

    @property
    def margins(self) -> tuple[Margin, ...]:
        return self._margins

    def marginal(self, columns: Sequence[Hashable]) -> Self:
        """The law of two or more of the columns, by name or number, in the order given."""
        if isinstance(columns, str) or not np.iterable(columns):
            raise TypeError(f"columns must be a list of two or more columns; got {columns!r}.")
        chosen = [column_index(column, self._names) for column in columns]
        names = self.columns and tuple(self.columns[j] for j in chosen)
        return self._of(self.copula.marginal(chosen), [self._margins[j] for j in chosen], names)

    @own_settings()
    def cdf(self, x: TableLike) -> Array:
        """P(X ≤ x) in every column: (..., d) → (...). Labelled points go by name."""
        return probability(self.copula, *self._levels(x), upper=False)

    @own_settings()
    def survival(self, x: TableLike) -> Array:
        """P(X > x) in every column: (..., d) → (...). Leave a column free with −inf."""
        return probability(self.copula, *self._levels(x), upper=True)

    @own_settings()
    def logpdf(self, x: TableLike) -> Array:
        """The log density: (..., d) → (...). There is none at an atom of a margin."""
        odds, own = [], real(0)
        for name, margin, column in zip(self._names, self._margins, self._columns(x), strict=True):
            low, high = margin.span(column)
            if _seen(atom := _apart(low, high)) or margin.discrete:
                raise ValueError(
                    f"x is at an atom of column {name}, where there is no density. "
                    "Give that column a continuous distribution as its margin."
                )
            odds.append(placed(namespace(atom, high).where(atom, np.nan, log_odds(high))))
            own += placed(margin.logpdf(column))
        z = jnp.stack(jnp.broadcast_arrays(*odds), -1)
        # Most plain calls have no point so far out, and need not compile what serves one.
        far = is_traced(z) or rounded_off(np.moveaxis(np.asarray(z), -1, 0), eps() ** 0.5).any()
        value, lost = _logpdf(self.copula, z, own, bool(far))
        if _seen(lost):
            caution(
                f"x lies too far in a tail for the density of this {self.copula._label()}, which "
                "is taken at the nearest point that JAX's floats can tell from the edge."
            )
        return value

    @own_settings()
    def sample(self, key: Key, n: int, *, given: Mapping[Hashable, Any] | None = None) -> Array:
        """Draw (n, *batch_shape, d) rows. Dates are days since 1970, and labels their codes.

        `given` maps some columns, by name or number, to a value, an array with a value for each
        draw, or a tuple (low, high), which means low < X ≤ high and may have infinite ends.
        """
        if not isinstance(given, Mapping | None):
            raise TypeError("given must map columns to values, as in {0: 2.5}.")
        found = self._by_place(list((given or {}).items()), "given")
        values = {j: self._ends(j, value) for j, value in found}
        conditions = {j: self._condition(j, value) for j, value in values.items()}
        u, rest = draw(self.copula, key, n, conditions, both=True)
        self._check_resolution()
        columns = [m.quantile(u[..., j], rest[..., j]) for j, m in enumerate(self._margins)]
        limits = {j: self._margins[j].inside(*v) if v[1:] else (*v, *v) for j, v in values.items()}
        return _assemble(columns, jax.tree.map(placed, limits))

    @property
    def _names(self) -> tuple[str, ...]:
        return labels(self.columns, self.copula.dim)

    def _check_resolution(self) -> None:
        for name, margin in zip(self._names, self._margins, strict=True):
            low, high = margin.extent() or (0, 0)
            if 0 < high - low < 100 * eps() * max(-low, high):
                caution(
                    f"Column {name} spans only {high - low:.3g} near {high:.3g}, so draws in "
                    "JAX's floats are coarsely rounded. Subtract an origin, or use 64-bit mode."
                )

    def _by_place(self, items: list[tuple[Hashable, Any]], argument: str) -> list[tuple[int, Any]]:
        """Labelled values, with each column's place for its label."""
        found = {column_index(column, self._names): value for column, value in items}
        if len(found) < len(items):
            raise ValueError(f"{argument} names a column twice.")
        return list(found.items())

    def _numbers(self, j: int, value: Any, argument: str) -> Values:
        label = f"Column {self._names[j]} of {argument}"
        if categories := self._margins[j].categories:  # an infinite end leaves the column free
            found = as_numbers(value, label, (*categories, math.inf, -math.inf))
            xp, k = namespace(found), len(categories)
            found = xp.where(found == k, math.inf, xp.where(found == k + 1, -math.inf, found))
        else:
            found = as_numbers(value, label)
        found = numbers(label, found, float) if isinstance(found, Array) else found
        if _seen(found != found):
            raise ValueError(f"{argument} has missing values (NaN). Drop them, or fill them in.")
        return found

    def _ends(self, j: int, value: Any) -> list[Values]:
        """A condition as numbers: one array for a value, and two for a range."""
        name = f"given[{self._names[j]!r}]"
        if not isinstance(value, tuple):
            return [self._numbers(j, value, "given")]
        if len(value) != 2:
            raise ValueError(
                f"{name} is a tuple, which must be (low, high). For values, use a list."
            )
        low, high = (self._numbers(j, end, "given") for end in value)
        if _seen(low >= high):
            raise ValueError(f"{name} must be a range (low, high) with low < high; got {value}.")
        return [low, high]

    def _condition(self, j: int, value: list[Values]) -> tuple[Level, ...]:
        """A value or a range on the uniform scale, where an atom is a range too."""
        margin = self._margins[j]
        low, high = map(margin.level, value) if len(value) == 2 else margin.span(value[0])
        levels, apart = (low, high), _apart(low, high)
        if len(value) == 2 or margin.discrete:
            outside = ~apart
        else:
            outside = isinstance(margin, Observed) and margin.beyond(value[0])
            levels = levels if margin.tied and (is_traced(apart) or _seen(apart)) else (high,)  # type: ignore[assignment]
        if _seen(outside | ~in_cube(levels)):
            raise ValueError(
                f"The margin of column {self._names[j]} ({margin.describe()}) puts no probability "
                f"on what is given. {_NO_EXTRAPOLATION * isinstance(margin, Observed)}".strip()
            )
        if is_traced(outside):
            return jax.tree.map(lambda level: jnp.where(outside, jnp.nan, level), levels)
        return levels

    def _columns(self, x: Any) -> list[Values]:
        """Points as an array for each column, each at its own precision."""
        d = self.copula.dim
        if hasattr(x, "columns") or getattr(getattr(x, "dtype", None), "names", None):
            parts, names, _ = split(x, "x")
            found = list(enumerate(parts))
            # A frame with pandas' default labels has none, unless they are the margins' own.
            unlabelled = names == labels(None, d) and set(names) != set(self._names)
            if self.columns and names not in (None, self.columns) and not unlabelled:
                found = self._by_place(list(zip(names, parts, strict=True)), "x")
        elif isinstance(x, Mapping) or (self.columns and library(x) == "pandas"):
            found = self._by_place(list(x.items()), "x")
        else:
            found = list(enumerate(_last_axis_first(x, d)))
        if missing := set(range(d)) - {j for j, _ in found}:
            raise ValueError(f"x has no value for column {self._names[min(missing)]}.")
        if len(found) > d:
            raise ValueError(f"x must have {d} columns; it has {len(found)}.")
        columns = [self._numbers(j, value, "x") for j, value in sorted(found, key=lambda i: i[0])]
        shape = np.broadcast_shapes(*map(np.shape, columns))
        return [namespace(column).broadcast_to(column, shape) for column in columns]

    def _levels(self, x: TableLike) -> Level:
        levels = []
        for name, margin, column in zip(self._names, self._margins, self._columns(x), strict=True):
            if isinstance(margin, Observed) and _seen(
                margin.beyond(column) & (abs(column) < math.inf)
            ):
                caution(
                    f"x lies beyond the data in column {name} ({margin.describe()}). "
                    + _NO_EXTRAPOLATION
                )
            levels.append(margin.level(column))
        xp = namespace(levels)
        return jax.tree.map(lambda *u: placed(xp.stack(xp.broadcast_arrays(*u), -1)), *levels)

    def _shown(self) -> Table:
        return super()._shown() if is_traced(self) else self._table()

    def _table(self) -> Table:
        rows = [[name, m.describe()] for name, m in zip(self._names, self._margins, strict=True)]
        notes = _NO_EXTRAPOLATION * any(isinstance(m, Observed) for m in self._margins)
        title = f"Joint law with a {self.copula._label()} copula"
        return Table(title, ["column", "margin"], rows, notes)


def _last_axis_first(x: Any, dim: int) -> Values:
    """An array of points (..., d) as (d, ...). A list may mix numbers, dates and labels."""
    points = real(x) if is_traced(x) else np.asanyarray(jax.device_get(x))
    if points.dtype.kind in "US":
        points = np.array(x, object)
    if points.shape[-1:] != (dim,):
        raise ValueError(f"x must have shape (..., {dim}); got {points.shape}.")
    return [points[..., j] for j in range(dim)]


@program(static="far")
def _logpdf(copula: Copula, z: Array, own: Array, far: bool) -> tuple[Array, Array]:
    """The copula's log density at log odds (..., d) plus the margins', and where it is inexact."""

    def at(member: Copula, z: Array) -> Array:
        value, lost = log_density(member, z, eps() ** 0.5 if far else None)
        value = jnp.where(jnp.isnan(z).any(0), jnp.nan, value)
        return jnp.stack([spoiled(value, member._valid(), member), real(lost)])

    impossible = own == -jnp.inf
    found = broadcast(at, copula, jnp.where(impossible[..., None], 0, z), copula._cost("logpdf"))
    return found[..., 0] + own, found[..., 1] > 0


@program
def _assemble(columns: list[Array], limits: dict[int, tuple[Array, Array]]) -> Array:
    """Rows, in which the way to the uniform scale and back has not rounded what was given."""
    for j, ends in limits.items():
        low, high = (v.reshape(v.shape + (1,) * (columns[j].ndim - v.ndim)) for v in ends)
        columns[j] = clip(columns[j], low, high)
    return jnp.stack(columns, -1)
