"""One table, shown as text, as HTML or as a pandas frame."""

import html
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._runtime.programs import own_settings
from .._runtime.trees import exportable
from .options import extra
from .status import printable

_MOST_ROWS = 40
_MOST_COLUMNS = 12


@exportable
@jax.tree_util.register_static
class Count(int):
    """A number of rows that is known: to JAX, part of a result's structure and not a leaf."""


class AtMost(float):
    """A p-value that is as small as its replicates allow."""


def cell(value: Any) -> str:
    """Text as it is, on one line; a number to four digits."""
    if isinstance(value, str):
        return " ".join(value.splitlines())
    if isinstance(value, int) or np.issubdtype(getattr(value, "dtype", float), np.integer):
        return str(value)
    if isinstance(value, AtMost):
        return f"≤ {value:.2g}"
    number = float(value)
    if np.isnan(number):
        return "-"
    return f"{number:.1f}" if 1000 <= abs(number) < 1e9 else f"{number:.4g}"


def _width(text: str) -> int:
    """Terminal columns: two for a wide character, none for an accent."""
    shown = (c for c in text if not unicodedata.combining(c))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in shown)


def _shorten(items: list[Any], most: int, gap: Any) -> list[Any]:
    return items if len(items) <= most else [*items[: most - 3], gap, *items[-2:]]


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]  # each starts with its label
    notes: str = ""

    def _cells(self) -> list[list[str]]:
        rows = _shorten([self.header, *self.rows], _MOST_ROWS, ["…"] * len(self.header))
        return [[cell(v) for v in _shorten(list(row), _MOST_COLUMNS, "…")] for row in rows]

    def text(self) -> str:
        cells = self._cells() if self.rows else []
        widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
        first = _shorten(list(self.rows[0]), _MOST_COLUMNS, "") if self.rows else []

        def line(row: list[str]) -> str:
            padded = (
                text + " " * (width - _width(text))
                if isinstance(model, str)
                else " " * (width - _width(text)) + text
                for text, width, model in zip(row, widths, first, strict=True)
            )
            return "  ".join(padded).rstrip()

        return "\n".join([self.title, *map(line, cells), *self.notes.splitlines()])

    def html(self) -> str:
        def tag(name: str, text: str) -> str:
            return f"<{name}>{html.escape(text)}</{name}>"

        header, *body = self._cells()
        rows = "".join(f"<tr>{''.join(tag('td', text) for text in row)}</tr>" for row in body)
        head = "".join(tag("th", text) for text in header)
        table = (
            f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>" if body else ""
        )
        notes = "".join(tag("p", note) for note in self.notes.splitlines())
        # The classes keep MathJax from typesetting a column named like $x$.
        ignored = "tex2jax_ignore mathjax_ignore"
        return f'<div class="{ignored}">{tag("strong", self.title)}{table}{notes}</div>'

    def frame(self) -> Any:
        pandas = extra("pandas", "pandas", "to_pandas")
        rows = [
            [v if isinstance(v, str) else np.asarray(v).item() for v in r[1:]] for r in self.rows
        ]
        labels = pandas.Index([row[0] for row in self.rows], name=self.header[0] or None)
        return pandas.DataFrame(rows, index=labels, columns=list(self.header[1:]))


def summary(title: str, batch: tuple[int, ...], values: dict[str, Any], notes: str = "") -> Table:
    """The spread of some quantities over a batch of results, as `vmap` returns them."""
    rows = []
    for name, value in values.items():
        finite = np.asarray(value, float)[np.isfinite(value)]
        spread = [np.nan] * 5
        if finite.size:
            spread = [finite.mean(), finite.std(), *np.quantile(finite, [0, 0.5, 1])]
        rows.append([name, *spread])
    header = ["", "mean", "std", "min", "median", "max"]
    return Table(f"{title}: batch of shape {batch}", header, rows, notes)


class Displayed:
    """A pytree that prints as the table that `_table` gives."""

    def _table(self) -> Table:
        raise NotImplementedError

    def _shown(self) -> Table:
        leaves = jax.tree.leaves(self, lambda node: type(node) is tuple and not node)  # a shape
        if printable(*leaves):
            return self._table()
        return Table(f"{type(self).__name__}({', '.join(map(repr, leaves))})", [], [])

    @own_settings()
    def __repr__(self) -> str:
        return self._shown().text()

    @own_settings()
    def _repr_html_(self) -> str:
        return self._shown().html()


class Tabular(Displayed):
    def __setstate__(self, state: dict[str, Any]) -> None:
        known = {"n": Count(state["n"])} if type(state.get("n")) is int else {}  # stored format 1
        vars(self).update(state | known)

    @own_settings()
    def to_pandas(self) -> Any:
        """The table as a pandas frame, in full precision."""
        return self._table().frame()


def labels(columns: tuple[str, ...] | None, dim: int) -> tuple[str, ...]:
    """The names of the columns, or else their numbers."""
    return columns or tuple(map(str, range(dim)))


def about(title: str, columns: tuple[str, ...] | None, n: Any) -> str:
    """A title, with the data that it speaks of, as far as they are known."""
    parts = [", ".join(map(cell, _shorten(list(columns), 6, "…")))] if columns else []
    if isinstance(n, int) or printable(n):
        least, most = np.min(np.asarray(n)), np.max(np.asarray(n))
        parts.append(f"n = {least}" if least == most else f"n = {least} to {most}")
    return f"{title} ({'; '.join(parts)})" if parts else title
