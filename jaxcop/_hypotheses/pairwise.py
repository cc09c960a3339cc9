"""Many columns, two at a time: above a few, hardly a row lies below another in all of them."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._measures.influence import over_pairs
from .._models.generic import pairs
from .._numerics.arrays import index, iota, tiny
from .._ranks.gate import Data
from .._ranks.sample import Sample
from .._resampling.loop import Scheme
from .._resampling.multipliers import Multipliers
from .._resampling.operators import operator
from .._resampling.process import Process
from .._runtime.budget import fence
from .._runtime.programs import program
from .._runtime.trees import pytree
from .result import TestResult

_MOST_JOINT = 4  # columns
_NAMED = 3  # pairs


def resolved(statistic: Any, dim: int, method: str) -> Any:
    """What statistic="auto" means. The spectral method is for one sum of squares."""
    if not (isinstance(statistic, str) and statistic == "auto"):
        return statistic
    return "pairwise" if dim > _MOST_JOINT and method != "spectral" else "cvm"


def each_pair(f: Callable[[Sample, Array], Any], sample: Sample) -> Any:
    """Stack f(two columns, their place among the pairs)."""
    d = sample.dim

    def one(pair: Sample, columns: Array) -> Any:
        j, k = columns
        return f(pair, j * (2 * d - j - 3) // 2 + k - 1)

    return over_pairs(one, sample, iota(d))


def combined(each: Array) -> Array:
    """(Σ Sⱼₖ⁴)^¼ over the first axis. A sum would miss one bad pair, and a maximum many mild."""
    top = jnp.maximum(each.max(0), tiny())
    return top * jnp.sum((each / top) ** 4, 0) ** 0.25


@program(static="dim")
def _worst(each: Array, dim: int) -> dict[str, Array]:
    values, which = lax.top_k(each, min(_NAMED, len(each)))
    return {"worst_pairs": index(np.transpose(pairs(dim)))[which], "worst_statistics": values}


def with_worst(result: TestResult, parts: Array, data: Data) -> TestResult:
    """A result that names its worst pairs, if the statistic has a part for each."""
    if not parts.ndim:
        return result
    details = result.details | _worst(parts, data.sample.dim)
    return dataclasses.replace(result, details=details, columns=data.names)


@pytree
class PairScheme(Scheme):
    """Multiplier replicates of `combined`. All pairs share one draw, since they share the rows."""

    processes: Process  # stacked, one for each pair
    multipliers: Multipliers

    def __call__(self, keys: Array) -> Array:
        z = fence(lambda: jax.vmap(lambda key: self.multipliers(key, self.size), out_axes=1)(keys))
        return combined(lax.map(lambda pair: jnp.sum(operator(pair)(z) ** 2, 0), self.processes))

    @property
    def size(self) -> int:
        return self.processes.samples[0].size

    @property
    def width(self) -> int:
        return 512  # every batch builds each pair's operator anew
