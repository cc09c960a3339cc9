"""The options that the measures share, declared, documented and applied once."""

from collections.abc import Mapping
from typing import Any, TypedDict

from jax import Array

from .._ranks.columns import Columns, TableLike, read_pair
from .._ranks.gate import Data, admit
from .._ranks.serial import BlockLength, Lag, lag_of
from .._ranks.soft import soften
from .._results.options import spelled_out


class Smoothed(TypedDict, total=False):
    temperature: float | None
    block_length: BlockLength
    nan_policy: str


class Weighted(Smoothed, total=False):
    weights: TableLike | None
    frequencies: TableLike | None


_MEANINGS = {
    "weights": "Sampling weights, one for each row, of any scale.",
    "frequencies": "How often each row occurs. The result is that of the rows so repeated.",
    "temperature": "If given, smooth ranks with a gradient in the data, as in "
    "`pseudo_observations`.",
    "block_length": "For rows in time, the lag at which they are taken to be independent, or "
    '`"auto"`. It changes the standard error, and not the estimate.',
    "nan_policy": '`"raise"`, or `"omit"` to leave out the rows that lack a value. A matrix also '
    'takes `"pairwise"`, which leaves them out for each pair of columns.',
}
measures = spelled_out(dict.fromkeys(_MEANINGS) | {"nan_policy": "raise"}, _MEANINGS)


def prepare(
    x: TableLike | Columns, y: TableLike | None, options: Mapping[str, Any], pairs: bool = False
) -> tuple[Data, Array | None, Lag]:
    """Rank a table `x`, or the two vectors `x` and `y`. `pairs` is as in `admit`.

    It gives the data, the scale of their smooth ranks, and the block length.
    """
    policy, temperature = options.get("nan_policy", "raise"), options.get("temperature")
    data = admit(
        x if y is None else read_pair(x, y)[0],
        "omit" if policy == "pairwise" and y is not None else policy,
        weights=options.get("weights"),
        frequencies=options.get("frequencies"),
        pairs=pairs,
        smooth=temperature is not None,
    )._replace(vector=y is not None)
    return data, soften(data, temperature), lag_of(options.get("block_length"), data)
