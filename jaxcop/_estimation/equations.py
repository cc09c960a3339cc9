"""`z_estimate`: a user's own estimating equations."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._models.parameters import numbers
from .._numerics.arrays import matmul, real
from .._numerics.newton import find_root
from .._ranks.columns import TableLike
from .._ranks.gate import admit
from .._ranks.sample import Sample
from .._ranks.serial import BlockLength, Lag, lag_of
from .._ranks.soft import observations
from .._results.options import function
from .._results.status import flags, warn
from .._runtime.activity import watched
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .estimate import described, summarised
from .fit import stand_ins
from .options import Options
from .result import Fit
from .sandwich import expand, solve_influence


@program(static="phi")
def _z_estimate(
    phi: Callable[..., Array], sample: Sample, start: Array, lag: Lag, *scaled: Array | None
) -> tuple[Fit, Array]:
    soft, given = scaled
    u, p = observations(sample, soft) if given is None else given, start.size

    def rows(u: Array, theta: Array) -> Array:
        values = jax.vmap(lambda point: real(phi(point, theta.reshape(start.shape))).ravel(), 1)(u)
        if values.shape[1] != p:
            raise ValueError(
                f"phi must return one value for each of the {p} parameters; got {values.shape[1]}."
            )
        return values

    found = find_root(lambda theta: sample.mean(rows(u, theta).T), start.ravel())
    terms = expand(
        lambda u, theta, e: matmul(rows(u, theta), e), u, found.x, sample, ranked=given is None
    )
    influence, identified = solve_influence(*terms, found.held, sample)
    valid = sample.valid.all() & jnp.isfinite(u).all()
    return summarised(
        influence,
        found.held,
        sample,
        lag,
        copula=None,
        params=jnp.where(valid, found.x, jnp.nan),
        log_likelihood=real(jnp.nan),
        converged=valid & found.converged,
        status=flags(valid, not_converged=~found.converged, not_identified=~identified),
        names=tuple(f"theta[{k}]" for k in range(p)) if start.ndim else ("theta",),
        free=tuple(range(p)),
        method="Z-estimation",
    )


@watched("z_estimate")
def z_estimate(
    phi: Callable[[Array, Array], Array],
    x: TableLike,
    start: ArrayLike,
    *,
    weights: TableLike | None = None,
    frequencies: TableLike | None = None,
    block_length: BlockLength = None,
    margins: str = "ranks",
    temperature: float | None = None,
    nan_policy: str = "raise",
) -> Fit:
    """Solve Σᵢ φ(Ûᵢ, θ) = 0, with the sandwich covariance of Tsukahara (2019, Theorem 5.2).

    Args:
        phi: A JAX function of one pseudo-observation (d,) and θ, with a value per parameter.
        x: A table (n, d).
        start: Where Newton's method starts: a number, or a vector (p,).
        weights: As in `fit`, like the options after it.

    Examples:
        >>> rho = jc.z_estimate(lambda u, r: 12 * u[0] * u[1] - 3 - r, x, 0.0)
        >>> bool(abs(rho.params[0] - jc.spearman_rho(x).value[0, 1]) < 0.01)
        True
    """
    function("phi", phi)
    origin = numbers("start", start)
    if origin.ndim > 1 or origin.size == 0 or not (is_traced(origin) or np.isfinite(origin).all()):
        raise ValueError(f"start must be a finite number or vector; got {start!r}.")
    amounts: dict[str, Any] = {"weights": weights, "frequencies": frequencies}
    data = admit(x, nan_policy, least_columns=1, smooth=temperature is not None, **amounts)
    options = lag_of(block_length, data), *stand_ins(data, margins, temperature)
    result, influence = _z_estimate(phi, data.sample, origin, *options)
    kept = Options.of(
        data, margins=margins, temperature=temperature, nan_policy=nan_policy, **amounts
    )
    result = dataclasses.replace(described(result, influence, data), _options=kept)
    warn(result.status, "z_estimate")
    return result
