"""A copula with margins: samples, probabilities and densities in the data's units."""

from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.samplers import Key
from .._numerics.stable import clip
from .._ranks.columns import Columns, read
from .._results.options import caution, choice
from .._results.table import Displayed, Table, labels
from .._runtime.programs import own_settings, program
from .._runtime.trees import exportable, is_traced
from .base import Copula
from .margins import Distribution, Observed, is_distribution
from .parameters import numbers, placed
from .sampling import Level, draw, ends, in_cube
from .tails import probability

Margin = Observed | Distribution

_NO_EXTRAPOLATION = "Margins from data do not extrapolate. To go further, give a distribution."


def _from_data(columns: Columns, nan_policy: str) -> tuple[Margin, ...]:
    if nan_policy == "raise":
        columns.reject_missing()
    kept = np.ones(columns.shape[0], bool) if columns.missing is None else ~columns.missing.any(0)
    for column in columns.values if nan_policy == "omit" else ():
        kept = kept & (column == column)
    return tuple(Observed.of(v, kept, columns.label(j)) for j, v in enumerate(columns.values))


def _read_margins(margins: Any, nan_policy: str) -> tuple[tuple[Margin, ...], Any]:
    if not isinstance(margins, list | tuple | Mapping):
        columns, _ = read(margins, "margins")
        return _from_data(columns, nan_policy), columns.names
    parts: list[Margin] = []
    names = []
    for key, part in margins.items() if isinstance(margins, Mapping) else enumerate(margins):
        name = key if isinstance(margins, Mapping) else None
        if is_distribution(part):
            parts.append(Distribution.of(part))
        else:
            if hasattr(part, "cdf") or not (column := read(part, f"margins[{key!r}]"))[1]:
                raise TypeError(
                    f"margins[{key!r}] must be a column of data, or a distribution with cdf "
                    "and one of ppf, icdf and quantile."
                )
            parts += _from_data(column[0], nan_policy)
            name = column[0].names[0] if name is None and column[0].names else name
        names.append(name)
    named = (str(j if name is None else name) for j, name in enumerate(names))
    return tuple(parts), tuple(named) if any(name is not None for name in names) else None


def _seen(flags: Any) -> bool:
    """Whether any is true, as far as can be seen."""
    return not is_traced(flags) and bool(np.any(jax.device_get(flags)))


@exportable
@jax.tree_util.register_pytree_node_class
class Joint(Displayed):
    """A copula with a margin for each column. Everything is in the data's units.

    Args:
        copula: A copula, such as `fit(Gumbel, x).copula`, or a batch of them.
        margins: A table of data; or a list or dictionary with a column of data or a distribution
            for each coordinate. A distribution has `cdf`, and `ppf`, `icdf` or `quantile`, as
            SciPy's and NumPyro's do. SciPy's cannot be traced. A margin from data interpolates
            between the values, keeps ties as atoms, and does not extrapolate.
        nan_policy: `"raise"`, or `"omit"` to leave out the rows of data that lack a value.

    Attributes:
        copula: The copula.
        columns: The names of the columns, or None.

    Examples:
        >>> from scipy import stats
        >>> joint = jc.Joint(jc.Gumbel(2.0), {"rain": stats.expon(), "tide": stats.norm()})
        >>> print(f"{joint.survival([3.0, 2.0]):.4f}")
        0.0181
        >>> bool(joint.sample(0, 100, given={"tide": (3, np.inf)})[:, 1].min() > 3)
        True
    """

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
        self.copula, (self._margins, self.columns) = copula, _read_margins(margins, nan_policy)
        if len(self._margins) != copula.dim:
            raise ValueError(
                f"copula has dimension {copula.dim}, but margins has {len(self._margins)} columns."
            )

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.copula, self._margins), self.columns

    @classmethod
    def tree_unflatten(cls, columns: Any, parts: Any) -> Self:
        made = object.__new__(cls)
        (made.copula, made._margins), made.columns = parts, columns
        return made

    @own_settings()
    def cdf(self, x: Any) -> Array:
        """P(X ≤ x) in every column: (..., d) → (...). Frames and dictionaries go by name."""
        return probability(self.copula, *self._levels(x), upper=False)

    @own_settings()
    def survival(self, x: Any) -> Array:
        """P(X > x) in every column: (..., d) → (...). Leave a column free with −inf."""
        return probability(self.copula, *self._levels(x), upper=True)

    @own_settings()
    def logpdf(self, x: Any) -> Array:
        """The log density: (..., d) → (...). There is none at an atom of a margin."""
        columns, levels = self._columns(x), []
        for name, margin, column in zip(self._names, self._margins, columns, strict=True):
            (low, _), (high, _) = margin.span(column)
            if _seen(low < high):
                raise ValueError(
                    f"x is at an atom of column {name}, where there is no density. "
                    "Give that column a continuous distribution as its margin."
                )
            levels.append(
                placed(high) if not is_traced(low) else jnp.where(low < high, jnp.nan, high)
            )
        own = sum(m.logpdf(column) for m, column in zip(self._margins, columns, strict=True))
        dependence = self.copula.logpdf(jnp.stack(levels, -1))
        return dependence + jnp.broadcast_to(own, dependence.shape)

    @own_settings()
    def sample(self, key: Key, n: int, *, given: Mapping[Any, Any] | None = None) -> Array:
        """Draw (n, *batch_shape, d) rows.

        `given` maps some columns, by name or number, to a value, an array with a value for each
        draw, or a tuple (low, high), which means low < X ≤ high and may have infinite ends.
        """
        if not isinstance(given, Mapping | None):
            raise TypeError("given must map columns to values, as in {0: 2.5}.")
        values = {self._index(c): ends(f"given[{c!r}]", v) for c, v in (given or {}).items()}
        if len(values) < len(given or {}):
            raise ValueError("given names a column twice, by its name and by its number.")
        conditions = {j: self._condition(j, value) for j, value in values.items()}
        u, rest = draw(self.copula, key, n, conditions, both=True)
        columns = [m.quantile(u[..., j], rest[..., j]) for j, m in enumerate(self._margins)]
        return _assemble(columns, jax.tree.map(placed, values))

    @property
    def _names(self) -> tuple[str, ...]:
        return labels(self.columns, self.copula.dim)

    def _index(self, column: Any) -> int:
        if isinstance(column, str) and self._names.count(column) == 1:
            return self._names.index(column)
        if isinstance(column, int | np.integer) and 0 <= column < self.copula.dim:
            return int(column)
        raise ValueError(
            f"{column!r} is not one of the columns. Name one of {', '.join(self._names)}, or give "
            f"a number from 0 to {self.copula.dim - 1}."
        )

    def _condition(self, j: int, value: list[Any]) -> tuple[Level, ...]:
        """A value or a range on the uniform scale, where an atom is a range too."""
        margin, outside = self._margins[j], False
        levels: tuple[Level, ...]
        if len(value) == 2:
            levels = margin.level(value[0]), margin.level(value[1])
            outside = ~((levels[0][0] < levels[1][0]) | (levels[0][1] > levels[1][1]))
        else:
            levels = margin.span(value[0])
            atoms = levels[0][0] < levels[1][0]
            levels = levels if margin.tied and (is_traced(atoms) or _seen(atoms)) else levels[1:]
            if isinstance(margin, Observed):
                outside = margin.beyond(value[0])
        if _seen(outside | ~in_cube(levels)):
            raise ValueError(
                f"The margin of column {self._names[j]} ({margin.describe()}) puts no probability "
                f"on what is given. {_NO_EXTRAPOLATION * isinstance(margin, Observed)}".strip()
            )
        if is_traced(outside):
            return jax.tree.map(lambda level: jnp.where(outside, jnp.nan, level), levels)
        return levels

    def _columns(self, x: Any) -> list[Any]:
        """Points as an array for each column."""
        if isinstance(x, Mapping) or (self.columns and hasattr(x, "columns")):
            found = {self._index(c): numbers("x", x[c], float) for c in getattr(x, "columns", x)}
            if missing := [name for j, name in enumerate(self._names) if j not in found]:
                raise ValueError(f"x has no value for column {missing[0]}.")
            xp = jnp if is_traced(found) else np
            x = xp.stack(xp.broadcast_arrays(*(found[j] for j in sorted(found))), -1)
        x = numbers("x", x, float)
        if x.shape[-1:] != (self.copula.dim,):
            raise ValueError(f"x must have shape (..., {self.copula.dim}); got {x.shape}.")
        if _seen(x != x):
            raise ValueError("x has missing values (NaN). Drop those rows, or fill them in.")
        return [x[..., j] for j in range(self.copula.dim)]

    def _levels(self, x: Any) -> Level:
        levels = []
        for name, margin, column in zip(self._names, self._margins, self._columns(x), strict=True):
            if isinstance(margin, Observed) and _seen(
                margin.beyond(column) & (abs(column) < np.inf)
            ):
                caution(
                    f"x lies beyond the data in column {name} ({margin.describe()}). "
                    + _NO_EXTRAPOLATION
                )
            levels.append(jax.tree.map(placed, margin.level(column)))
        return jax.tree.map(lambda *parts: jnp.stack(parts, -1), *levels)

    def _shown(self) -> Table:
        return super()._shown() if is_traced(self) else self._table()

    def _table(self) -> Table:
        rows = [[name, m.describe()] for name, m in zip(self._names, self._margins, strict=True)]
        notes = _NO_EXTRAPOLATION * any(isinstance(m, Observed) for m in self._margins)
        title = f"Joint law with a {self.copula._label()} copula"
        return Table(title, ["column", "margin"], rows, notes)


@program
def _assemble(columns: list[Array], given: dict[int, list[Array]]) -> Array:
    """Rows, in which the way to the uniform scale and back has not rounded what was given."""
    for j, value in given.items():
        low, high = (
            v.reshape(v.shape + (1,) * (columns[j].ndim - v.ndim)) for v in (value * 2)[:2]
        )
        columns[j] = clip(columns[j], low, high)
    return jnp.stack(columns, -1)
