"""The uncertainty of the empirical copula: bands from data, and the covariance in theory."""

import dataclasses
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._models.base import Copula, require_copula
from .._models.generic import frechet_bounds, over
from .._numerics.arrays import einsum, tiled
from .._numerics.samplers import Key
from .._numerics.stable import interior
from .._ranks.columns import TableLike
from .._ranks.counts import checkerboard
from .._ranks.gate import admit
from .._ranks.sample import Sample
from .._ranks.serial import rows_depend
from .._results.interval import check_level
from .._results.status import Status, flags
from .._results.table import Table, Tabular, about, summary
from .._runtime.budget import require_memory, rows_per_tile
from .._runtime.programs import program
from .._runtime.trees import pytree, static
from .options import Multiplied, make_plan, resamples
from .process import Term
from .schemes import process_points, process_replicates


@pytree
class Band(Tabular):
    """A confidence band for a copula, as `confidence_band` returns it.

    Attributes:
        u: The points, (m, d).
        value: The empirical checkerboard copula there, (m,).
        low: The band's lower edge, (m,).
        high: Its upper edge, (m,).
        block_length: That of the multipliers, if they were dependent.
        status: Anything that makes the band unreliable.
        n: The rows used.

    Examples:
        >>> jc.confidence_band(0, x, [[0.5, 0.5]]).low.shape
        (1,)
    """

    u: Array
    value: Array
    low: Array
    high: Array
    block_length: Array | None
    status: Status
    name: str = static(default="Confidence band")
    n: Any = None

    def _table(self) -> Table:
        if batch := jnp.shape(self.status.code):
            return summary(self.name, batch, {"width": self.high - self.low}, self.status.message)
        columns = map(np.asarray, (self.value, self.low, self.high))
        points = (", ".join(f"{v:.4g}" for v in u) for u in np.asarray(self.u))
        rows = list(zip(points, *columns, strict=True))
        return Table(self.name, ["u", "estimate", "low", "high"], rows, self.status.message)


def largest(process: Array) -> Array:
    return abs(process).max()


@program
def _band(
    sample: Sample, u: Array, replicates: Array, level: Array, block_length: Array | None
) -> Band:
    valid = sample.valid.all() & ((u >= 0) & (u <= 1)).all()
    value = jnp.where(valid, checkerboard(sample, u), jnp.nan)
    half = jnp.quantile(abs(replicates), level, 0, method="higher") / sample.total**0.5
    lower, upper = frechet_bounds(u)  # no copula leaves them, so the band need not either
    low, high = jnp.maximum(value - half, lower), jnp.minimum(value + half, upper)
    status = flags(valid, serial_dependence=block_length is None and rows_depend(sample))
    return Band(u.T, value, low, high, block_length, status)


@resamples
def confidence_band(
    key: Key,
    x: TableLike,
    u: ArrayLike,
    *,
    confidence_level: float = 0.95,
    simultaneous: bool = True,
    method: str = "multiplier",
    **options: Unpack[Multiplied],
) -> Band:
    """A band Cₙ ± c/√n for the copula at points (m, d), with c from `bootstrap_process`.

    A `simultaneous` band has one width, and holds the copula at all the points at once
    with the given probability. Otherwise each point has its own interval. `method` is
    as in `bootstrap_process`.

    Examples:
        >>> band = jc.confidence_band(0, x, [[0.25, 0.25], [0.5, 0.5]])
        >>> bool(((band.low < band.value) & (band.value < band.high)).all())
        True
    """
    plan = make_plan(key, **options)
    data = admit(x, plan.nan_policy)
    check_level(confidence_level)
    points, reduce = process_points(u, data.sample.dim), largest if simultaneous else None
    replicates, length = process_replicates(plan, data, points, method, reduce)
    title = "Simultaneous confidence band" if simultaneous else "Pointwise confidence band"
    band = _band(data.sample, points, replicates, confidence_level, length)
    return dataclasses.replace(band, name=about(title, data.names, data.n), n=data.n)


@program
def _covariance(copula: Copula, u: Array) -> Array:
    d, m = u.shape
    derivatives = over(jax.grad(copula._cdf), interior(u), copula._cost("cdf"))
    corners, weights = Term(u, copula._cdfs(u), derivatives, jnp.ones(m)).indicators(1)
    cdf = copula._cdfs(corners.reshape(d, -1)).reshape(d + 1, m)

    def row(k: Array) -> Array:
        least = jnp.minimum(corners[:, :, k, None, None], corners[:, None])
        both = copula._cdfs(least.reshape(d, -1)).reshape(d + 1, d + 1, m)
        return einsum("a,abm,bm->m", weights[:, k], both - cdf[:, k, None, None] * cdf, weights)

    matrix = tiled(row, jnp.arange(m), rows_per_tile(m * (d + 1) ** 2 * copula._cost("cdf")))
    valid = copula._valid() & ((u >= 0) & (u <= 1)).all()
    return jnp.where(valid, (matrix + matrix.T) / 2, jnp.nan)


def process_covariance(copula: Copula, u: ArrayLike) -> Array:
    """The (m, m) covariance of the limit of √n·(Cₙ − C) at points (m, d).

    The limit is B(u) − Σⱼ Ċⱼ(u)·B(1, …, uⱼ, …, 1), for a Brownian bridge B with covariance
    C(u ∧ v) − C(u)·C(v) (Segers 2012). The derivatives Ċⱼ come from autodiff.

    Examples:
        >>> print(f"{jc.process_covariance(jc.Clayton(1.0), [[1 / 3, 1 / 3]])[0, 0]:.4f}")
        0.0486
    """
    points = process_points(u, require_copula(copula).dim)
    if copula._step_function:
        raise ValueError("A step function has no partial derivatives. Use kind='beta'.")
    require_memory(points.shape[1] ** 2, "The covariance matrix", "Use fewer points.")
    return _covariance(copula, points)
