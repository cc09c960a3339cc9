"""The options that the measures share, declared, documented and applied once."""

from typing import TypedDict

from jax import Array

from .._ranks.columns import TableLike, read_pair
from .._ranks.gate import Data, admit
from .._ranks.serial import BlockLength, Lag, lag_of
from .._ranks.soft import soften
from .._results.options import spelled_out


class Timed(TypedDict, total=False):
    block_length: BlockLength
    nan_policy: str


class Weighted(Timed, total=False):
    weights: TableLike | None
    temperature: float | None


_MEANINGS = {
    "weights": "Sampling weights, one for each row, of any scale.",
    "temperature": "If given, smooth ranks with a gradient in the data, as in "
    "`pseudo_observations`.",
    "block_length": "For rows in time, the lag at which they are taken to be independent, or "
    '`"auto"`. It changes the standard error, and not the estimate.',
    "nan_policy": '`"raise"`, or `"omit"` to leave out the rows that lack a value. A matrix also '
    'takes `"pairwise"`, which leaves them out for each pair of columns.',
}
measures = spelled_out(dict.fromkeys(_MEANINGS) | {"nan_policy": "raise"}, _MEANINGS)


def prepare(
    x: TableLike, y: TableLike | None, options: Weighted, pairs: bool = False
) -> tuple[Data, Array | None, Lag]:
    """Rank a table `x`, or the two vectors `x` and `y`. `pairs` is as in `admit`.

    It gives the data, the scale of their smooth ranks, and the block length.
    """
    policy, weights = options.get("nan_policy", "raise"), options.get("weights")
    table = x if y is None else read_pair(x, y)
    policy = "omit" if policy == "pairwise" and y is not None else policy
    data = admit(table, policy, weights=weights, pairs=pairs)._replace(vector=y is not None)
    z = soften(data, options.get("temperature"))
    return data, z, lag_of(options.get("block_length"), data)
