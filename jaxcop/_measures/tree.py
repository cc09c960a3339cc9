"""`learn_tree`: which columns belong together."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array

from .._models.generic import pairs
from .._numerics.arrays import matmul, real
from .._ranks import serial
from .._ranks.columns import TableLike
from .._ranks.gate import admit
from .._ranks.sample import Sample
from .._results.interval import check_level
from .._runtime.budget import require_memory
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .concordance import kendall
from .influence import Linear, over_pairs


@program
def _taus(sample: Sample) -> Linear:
    return over_pairs(kendall, sample, None)


@program
def _covariance(influence: Array, meets: Array, sample: Sample, lag: serial.Lag) -> Array:
    return serial.covariance(sample.centred(matmul(real(meets), influence)), sample, lag)


def _average_linkage(tau: np.ndarray, d: int) -> tuple[dict[int, int], np.ndarray]:
    """Each part's parent, where node k is part d + k; and (d − 1, d) the columns of each node."""
    from scipy.cluster.hierarchy import linkage  # slow to import

    parent: dict[int, int] = {}
    below = list(np.eye(d, dtype=bool))
    for joined in linkage(np.maximum(1 - tau, 0), "average")[:, :2].astype(int):
        parent |= dict.fromkeys(joined.tolist(), len(below))
        below.append(below[joined[0]] | below[joined[1]])
    return parent, np.array(below[d:])


def learn_tree(
    x: TableLike,
    *,
    confidence_level: float = 0.95,
    block_length: serial.BlockLength = None,
    nan_policy: str = "raise",
) -> list[Any]:
    """A tree of the columns, for `nested`. It needs concrete data.

    Average linkage on Kendall's τ gives a binary tree (Górecki, Hofert and Holeňa 2014). A node
    stays only if the pairs that meet there have a significantly larger mean τ than those that meet
    at its parent; the least significant is merged first. The clustering chose a node's k columns
    from its parent's m, so the test has Bonferroni's correction for all such choices, and for the
    number of nodes.

    Args:
        x: A table (n, d).
        confidence_level: The least chance, in large samples, that a group of exchangeable columns
            is left whole. A lower one finds more nodes.
        block_length: As in `kendall_tau`.
        nan_policy: `"raise"`, or `"omit"` to leave out the rows that lack a value.

    Returns:
        Nested lists of column numbers, each in the order of its parts' first columns.

    Examples:
        >>> copula = jc.nested(jc.Gumbel, [[0, 2], [1, 3], 4], [1.2, 2.0, 3.0])
        >>> jc.learn_tree(copula.sample(0, 500))
        [[0, 2], [1, 3], 4]
    """
    from scipy.special import stdtr  # slow to import

    check_level(confidence_level)
    data = admit(x, nan_policy)
    if is_traced(data.sample, confidence_level, block_length):
        raise TypeError("learn_tree gives a structure, so call it outside jit and vmap.")
    sample, d, lag = data.sample, data.sample.dim, serial.lag_of(block_length, data)
    require_memory(sample.size * d * d, "The influences of all pairs", "Use fewer columns or rows.")
    taus = _taus(sample)
    tau = np.asarray(jax.device_get(taus.value), float)
    parent, below = _average_linkage(tau, d)
    first, second = pairs(d)
    meets = (below[:, first] & below[:, second]).argmax(0) == np.arange(d - 1)[:, None]
    found = _covariance(taus.influence, jax.device_put(meets), sample, lag)
    sums, covariance = meets @ tau, np.asarray(jax.device_get(found), float)
    # For each node that is left, the binary tree's nodes that it has taken in.
    merged = dict(enumerate(np.eye(d - 1), d))
    counts, sizes = meets.sum(1), below.sum(1)

    def log_pvalue(node: int) -> float:
        own, above = (merged[k] / (merged[k] @ counts) for k in (node, parent[node]))
        gap, variance = (own - above) @ sums, (own - above) @ covariance @ (own - above)
        chance = stdtr(data.known_n - 1, -gap / math.sqrt(max(variance, 1e-12)))
        choices = (d - 2) * math.comb(int(sizes[parent[node] - d]), int(sizes[node - d]))
        return math.log(chance) + math.log(choices) if chance > 0 else -math.inf

    while tested := {node: log_pvalue(node) for node in merged if node in parent}:
        weakest = max(tested, key=tested.__getitem__)
        if tested[weakest] < math.log(1 - confidence_level):
            break
        above = parent.pop(weakest)
        merged[above] = merged[above] + merged.pop(weakest)
        parent = {part: above if node == weakest else node for part, node in parent.items()}

    def lists(node: int) -> list[Any]:
        parts = [part for part in parent if parent[part] == node]
        parts.sort(key=lambda part: part if part < d else below[part - d].argmax())
        return [part if part < d else lists(part) for part in parts]

    return lists(2 * d - 2)
