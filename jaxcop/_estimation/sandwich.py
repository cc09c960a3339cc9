"""The influence of a rank Z-estimator (Tsukahara 2019, Theorem 5.2)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics.arrays import eps, matmul, real, tiled, tiny
from .._numerics.linalg import singular_values, solve_linear
from .._numerics.newton import identity_where
from .._ranks import serial
from .._ranks.sample import Sample
from .._runtime.budget import fence, rows_per_tile
from .._runtime.loops import varying_like
from .._runtime.programs import program

# (u (d, n), θ (p,), e (p,)) → (n,): the estimating function at each row, dotted with e.
Equations = Callable[[Array, Array, Array], Array]


def expand(
    equations: Equations,
    u: Array,
    theta: Array,
    sample: Sample,
    ranked: bool,
    which: slice = slice(None),
) -> tuple[Array, Array]:
    """Each row's term (p, n) in the equations, and their mean Jacobian A (p, p); or `which` rows.

    If u comes from the sample's ranks, a row also acts through the margins.
    """

    def one(e: Array) -> tuple[Array, Array]:
        rows, pull = jax.vjp(lambda u, theta: equations(u, theta, e), u, theta)
        by_u, by_theta = pull(sample.weigh(jnp.ones_like(rows)))
        if ranked:  # unfenced, the slopes would be computed inside the correction's scatter
            rows += sample.rank_correction(fence(lambda: by_u))
        return rows, by_theta / sample.total

    directions = real(np.arange(len(theta))[which, None] == np.arange(len(theta)))
    return tiled(one, varying_like(directions, theta), rows_per_tile(u.size))


def _regular(jacobian: Array) -> Array:
    """Whether the matrix is far from singular, whatever the units of its rows and columns."""
    scaled = lax.stop_gradient(jacobian)
    if len(scaled) == 1:
        return abs(scaled[0, 0]) > 0
    for axis in (1, 0):
        scaled = scaled / jnp.maximum(abs(scaled).max(axis, keepdims=True), tiny() ** 0.5)
    sizes = singular_values(jnp.nan_to_num(scaled))
    return sizes[-1] > 30 * eps() * sizes[0]


def solve_influence(
    terms: Array, jacobian: Array, held: Array, sample: Sample
) -> tuple[Array, Array]:
    """−A⁻¹·terms, centred, with 0 for held parameters; and whether A is regular."""
    terms = jnp.where(held[:, None], 0, sample.centred(terms))
    jacobian = identity_where(held, jacobian)
    regular = _regular(jacobian)
    return -solve_linear(jnp.where(regular, jacobian, jnp.nan), terms), regular


def inverse_df(influence: Array, sample: Sample, lag: serial.Lag) -> Array:
    """(p,) One over the degrees of freedom of each variance (Satterthwaite 1946)."""
    shares = influence**2 / (jnp.sum(influence**2, 1, keepdims=True) + tiny())
    squares = shares**2 / (1 if sample.frequencies is None else jnp.maximum(sample.frequencies, 1))
    own = jnp.nan_to_num(jnp.maximum(squares.sum(1) - 1 / sample.total, 0)) / 2
    return own if lag is None else own + serial.inverse_df(influence, sample, lag)


@program
def covariance_of(influence: Array, error: Array) -> Array:
    """(p, p), from a `Fit`'s influence (n, p). A fixed parameter has an error of 0."""
    rows, fixed = influence / len(influence), error == 0
    return jnp.where(fixed[:, None] | fixed, 0, matmul(rows.T, rows))
