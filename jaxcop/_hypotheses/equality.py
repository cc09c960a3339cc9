"""Two samples: do they have the same copula?"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from .._numerics.samplers import Key
from .._ranks.gate import admit
from .._ranks.sample import Sample
from .._resampling.loop import make_plan
from .._resampling.process import Process, Term
from .calibration import Calibration, mean_square
from .result import TestResult


@functools.partial(jax.jit, static_argnames="paired")
def _linearize(first: Sample, second: Sample, paired: bool) -> tuple[Array, Process]:
    n, m = first.n, second.n
    pooled = jnp.concatenate([first.u, second.u], 1)
    here = Term.at(first, first.corners(pooled), (m / (n + m)) ** 0.5)
    there = Term.at(second, second.corners(pooled), -((n / (n + m)) ** 0.5), source=1)
    statistic = n * m / (n + m) * mean_square(here.value - there.value)
    return statistic, Process((first, second), (here, there), apart=not paired)


def equality_test(
    key: Key,
    x: Any,
    y: Any,
    *,
    paired: bool = False,
    method: str = "auto",
    multipliers: Any = "normal",
    block_length: Any = None,
    n_resamples: int = 1000,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = False,
) -> TestResult:
    """Test whether tables (n, d) and (m, d) have the same copula (Rémillard and Scaillet 2009).

    The statistic is nm/(n + m) times the mean of (Cₙ − Dₘ)² over the pooled
    pseudo-observations. The samples are independent, unless `paired` says that their rows
    belong together. The other options are those of `extreme_value_test`.

    Examples:
        >>> bool(jc.equality_test(0, x, jc.Independence().sample(1, 300)).pvalue < 0.01)
        True
    """
    calibration = Calibration(
        make_plan(key, n_resamples, batch, mesh, progress), method, multipliers, block_length
    )
    first, second = admit(x), admit(y, argument="y")
    (d, n), (e, m) = first.sample.ordinal.shape, second.sample.ordinal.shape
    if d != e:
        raise ValueError(f"x and y must have the same columns; they have {d} and {e}.")
    if (
        first.names
        and second.names
        and first.names != second.names
        and set(first.names) == set(second.names)
    ):
        raise ValueError(
            "x and y have the same column names in different orders. Put them in one order."
        )
    if paired and n != m:
        raise ValueError(f"Paired samples must have the same rows; x has {n} and y has {m}.")
    calibration = calibration.settled(None, first, second)
    title = f"Equality of copulas, with {m} {'paired' if paired else 'other'} rows"
    return calibration.test(title, first, *_linearize(first.sample, second.sample, bool(paired)))
