"""Extreme-value dependence: is the copula max-stable?"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from .._numerics.arrays import real
from .._numerics.samplers import Key
from .._ranks.gate import admit
from .._ranks.sample import Sample
from .._resampling.loop import make_plan
from .._resampling.process import Process, Term
from .calibration import Calibration
from .result import TestResult

_POWERS = np.array([3.0, 4.0, 5.0])


@jax.jit
def _linearize(sample: Sample) -> tuple[Array, Process]:
    n, r = sample.n, real(np.repeat(_POWERS, sample.n))
    own = Term.at(sample).repeated(len(_POWERS))
    root = Term.at(sample, sample.corners(jnp.tile(sample.u, len(_POWERS)) ** (1 / r)))
    inner, outer = (term.value * (n / (n + 0.85)) for term in (own, root))
    process = Process((sample,), (own.times(-1), root.times(r * outer ** (r - 1))))
    return jnp.sum((outer**r - inner) ** 2), process.scaled(jnp.full_like(r, len(_POWERS) ** 0.5))


def extreme_value_test(
    key: Key,
    x: Any,
    *,
    method: str = "auto",
    multipliers: Any = "normal",
    block_length: Any = None,
    n_resamples: int = 1000,
    batch: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = False,
) -> TestResult:
    """Test whether the copula of a table (n, d) is max-stable: C(u^(1/r))^r = C(u).

    The statistic sums the squared gaps at the pseudo-observations, for r = 3, 4 and 5, with
    Cₙ scaled by n/(n + 0.85) against its bias (Kojadinovic, Segers and Yan 2011).

    `method` is `"multiplier"` or `"spectral"`. `"auto"` takes the first, and refuses data
    with ties. The other options are those of `bootstrap_process`.

    Examples:
        >>> bool(jc.extreme_value_test(0, x).pvalue > 0.01)
        True
    """
    calibration = Calibration(
        make_plan(key, n_resamples, batch, mesh, progress), method, multipliers, block_length
    )
    data = admit(x)
    return calibration.settled(None, data).test(
        "Extreme-value dependence", data, *_linearize(data.sample)
    )
