"""What follows from a bivariate density alone, by quadrature.

Strong dependence puts a ridge on a diagonal of the square, and tail dependence a pole in a
corner. The panels end there, where the nodes are dense.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._numerics import quadrature
from .._numerics.arrays import index, iota, real
from .._numerics.odds import log_p, logit
from .._numerics.stable import Function, interior, ordered
from .._runtime.budget import double


def _logs(logpdf: Function, u: Array, v: Array) -> Array:
    points = interior(jnp.stack(jnp.broadcast_arrays(u, v)))
    return jax.vmap(logpdf, 1)(points.reshape(2, -1)).reshape(points.shape[1:])


def conditional_odds(logpdf: Function, given: Array, z: Array) -> Array:
    """The log odds of V ≤ z given U, with both coordinates in log odds too."""
    nodes, weights = map(real, quadrature.tanh_sinh(*(45, 1e-13) if double() else (21, 1e-7)))
    cuts = jnp.sort(jnp.stack([z, given, -given, 0 * z]))
    left, width = cuts[:-1, None], jnp.diff(cuts)[:, None]
    t = jnp.vstack(
        [cuts[0] + jnp.log(nodes), left + width * nodes[None], cuts[-1] - jnp.log(nodes)]
    )
    steps = jnp.vstack([weights / nodes, width * weights[None], weights / nodes])
    logs = _logs(logpdf, jax.nn.sigmoid(given), jax.nn.sigmoid(t)) + log_p(t) + log_p(-t)
    masses = (steps * jnp.exp(logs - lax.stop_gradient(logs.max()))).sum(1)
    below = iota(5) <= index(given < z) + index(-given < z) + index(z > 0)
    return logit(jnp.where(below, masses, 0).sum(), jnp.where(below, 0, masses).sum())


def rule(rough: bool) -> quadrature.Rule:
    exact = (29, 1e-12) if double() else (17, 1e-6)
    return quadrature.product(quadrature.gauss(7) if rough else quadrature.tanh_sinh(*exact), 2)


def cdf(logpdf: Function, u: Array, rough: bool) -> Array:
    """From the mass between u and the nearest corner: two triangles, and a strip beyond them."""
    (a, b), weights = map(real, rule(rough))
    turned = u > 0.5
    p = jnp.where(turned, 1 - u, u)
    long, short = ordered(*p)
    far = short * (long / short) ** a
    along = jnp.stack([short * a, short * a * b, far])
    across = jnp.stack([short * a * b, short * a, short * b])
    areas = jnp.stack([short * a, short * a, far * jnp.log(long / short)])
    s, t = jnp.where(p[0] > p[1], jnp.stack([along, across]), jnp.stack([across, along]))
    logs = _logs(logpdf, jnp.where(turned[0], 1 - s, s), jnp.where(turned[1], 1 - t, t))
    mass, (f, g) = short * jnp.sum(weights[None] * areas * jnp.exp(logs)), real(turned)
    return (1 - 2 * f) * (1 - 2 * g) * mass + f * u[1] + g * u[0] - f * g
