"""Rank-based estimates of the Pickands function (Genest and Segers 2009)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._models.parameters import unit_numbers
from .._numerics.arrays import pytree, real, tiled
from .._numerics.budget import rows_per_tile
from .._numerics.programs import program
from .._ranks.gate import admit, require_dim
from .._ranks.sample import Sample
from .._results.estimate import Estimate
from .._results.options import choice
from .._results.status import flags
from .influence import linearize, named

_NAMES = {"cfg": "CFG", "pickands": "Pickands"}


@pytree
class PickandsEstimate(Estimate):
    t: Any = None

    def _entries(self) -> dict[str, tuple[Any, ...]]:
        t = np.asarray(self.t)[(0,) * jnp.ndim(self.status.code)]
        return {f"A({value:.6g})": (..., *at) for at, value in np.ndenumerate(t)}


def _corrected(method: str, t: Array, u: Array, weights: Array) -> Array:
    """Under an extreme-value copula, ξ = min(x/(1 − t), y/t) is exponential with rate A(t)."""
    x, y = -jnp.log(u)
    xi = 1 / jnp.maximum((1 - t) / x, t / y)
    if method == "cfg":
        return jnp.exp(jnp.sum(weights * ((1 - t) * jnp.log(x) + t * jnp.log(y) - jnp.log(xi))))
    return 1 / (1 + jnp.sum(weights * (xi - (1 - t) * x - t * y)))


@program(static="method")
def _estimate(sample: Sample, t: Array, method: str) -> PickandsEstimate:
    def at(t: Array) -> tuple[Array, Array]:
        linear = linearize(lambda u, w: _corrected(method, t, u, w), sample, sample.u)
        inside = (t > 0) & (t < 1)
        return jnp.where(inside, linear.value, 1), real(inside) * linear.standard_error(sample)

    t = real(t)
    value, error = tiled(at, t.ravel(), rows_per_tile(8 * sample.size))
    # Averaging the ranks of ties moves a margin's own mean of log ξ, and A by about as much.
    tied, untied = (sample.mean(jnp.log(-jnp.log(s.u))) for s in (sample, sample.untied()))
    coarse = abs(tied - untied).mean() > error.max(initial=0.1 / sample.total**0.5)
    valid = sample.valid.all() & ((t >= 0) & (t <= 1)).all()
    value, error = (jnp.where(valid, a, jnp.nan).reshape(t.shape) for a in (value, error))
    return PickandsEstimate(value, error, flags(valid, heavy_ties=coarse), t=t)


def pickands(x: Any, t: Any, *, method: str = "cfg", nan_policy: str = "raise") -> Estimate:
    """The Pickands function A(t) of an extreme-value copula, from ranks and with no model.

    Both estimators are corrected so that A(0) = A(1) = 1 (Genest and Segers 2009). They are not
    made convex, nor kept below 1. `extreme_value_test` checks that the data have such a copula.

    Args:
        x: A table (n, 2).
        t: A number or a vector in [0, 1]. It is log v / log uv, as in `Copula.pickands`.
        method: `"cfg"`, of Capéraà, Fougères and Genest, which is usually the more precise;
            or `"pickands"`.
        nan_policy: `"raise"`, or `"omit"` to leave out the rows that lack a value.

    Examples:
        >>> estimate = jc.pickands(x, 0.5)
        >>> print(f"{estimate.value:.1f}, {jc.Gumbel(2.0).pickands(0.5):.1f}")
        0.7, 0.7
    """
    choice("method", method, _NAMES)
    points, data = unit_numbers("t", t), admit(x, nan_policy)
    if points.ndim > 1 or points.size == 0:
        raise ValueError(f"t must be a number or a vector of them; got shape {points.shape}.")
    require_dim(data.sample.dim, (2,), "pickands", "Pass one pair of columns.")
    name = f"Pickands function, {_NAMES[method]} estimator"
    return named(_estimate(data.sample, points, method), name, data)
