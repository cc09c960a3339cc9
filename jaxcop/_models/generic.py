"""What follows from a distribution function alone, by autodiff, roots and quadrature."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._numerics import quadrature
from .._numerics.arrays import blocks, eps, even_size, index, real, tiled, total
from .._numerics.odds import logit
from .._numerics.roots import unit_root
from .._numerics.stable import Function, clip, interior
from .._runtime import loops
from .._runtime.budget import double, rows_per_tile

# The (lower, upper) tail coefficients of a pair, or those of all its `corners`.
Tails = tuple[ArrayLike, ArrayLike] | Array

MOST_DERIVATIVES = 6  # nested derivatives double the graph each time
MOST_SUBSETS = 12  # columns, of whose subsets each has a term


def over(f: Function, u: Array, cost: int) -> Array:
    """Apply a function of one point, which needs `cost` elements, to points (d, m)."""
    if u.shape[1] == 1:  # in a batch, a last axis of 1 would keep XLA from vectorising
        return f(u[:, 0])[..., None]
    most = rows_per_tile(cost)
    if u.shape[1] <= most:
        return jax.vmap(f, 1, -1)(u)
    return jnp.moveaxis(tiled(f, u.T, most), 0, -1)


def in_tiles(f: Function, u: Array, cost: int) -> Array:
    """As `over`, for a function of points (d, m) that gives a number for each."""
    size = even_size(count := u.shape[1], rows_per_tile(cost))
    if count <= size:
        return f(u)
    return jax.lax.map(jax.checkpoint(f), blocks(u.T, size).mT).ravel()[:count]


def frechet_bounds(u: Array) -> tuple[Array, Array]:
    """The least and the greatest value that any copula has at points (d, m)."""
    return jnp.maximum(total(u) - len(u) + 1, 0), u.min(0)


def within_bounds(value: Array, u: Array) -> Array:
    """A cdf at points (d, m) of the closed cube, kept inside the bounds, which fix its edges."""
    lower, upper = frechet_bounds(u)
    on_edge = (upper == 0) | (total(index(u < 1)) <= 1)
    return jnp.where(on_edge, upper, clip(value, lower, upper))


def inclusion_exclusion(cdfs: Function, u: Array) -> Array:
    """P(U > u) at points (d, m), from the cdf at the 2ᵈ corners of the box above each."""

    def add(sum_: Array, kept: Array) -> tuple[Array, None]:
        return sum_ + (1 - 2 * real(kept)).prod() * cdfs(jnp.where(kept[:, None], u, 1)), None

    subsets = quadrature.lattice(np.array([False, True]), len(u)).T[1:]
    return clip(loops.scan(add, jnp.ones(u.shape[1]), subsets)[0], 0, 1)


def least_trusted(dim: int) -> float:
    """The probability below which inclusion and exclusion leaves too few digits."""
    wanted = (1e-10, 1e-7) if double() else (1.5e-4, 1e-3)  # relative errors, at d = 2 and above
    return 2**dim * eps() / wanted[dim > 2]


def require_shallow(order: int) -> None:
    if order > MOST_DERIVATIVES:
        raise ValueError(
            f"This family's density comes from autodiff, which serves up to {MOST_DERIVATIVES} "
            "columns. Use fewer, or a built-in Archimedean or elliptical family."
        )


def mixed_derivative(f: Function, u: Array, order: int) -> Array:
    """∂ᵏf / ∂u₁…∂uₖ at u, for k = order."""
    require_shallow(order)
    if order == 0:
        return f(u)
    direction = real(np.eye(len(u))[order - 1])
    return jax.jvp(lambda u: mixed_derivative(f, u, order - 1), (u,), (direction,))[1]


def conditional(cdf: Function, u: Array, k: int) -> Array:
    """P(Uₖ ≤ uₖ | the coordinates before it), counting from 0."""

    def margin(size: int) -> Array:
        rest = jnp.full(len(u) - size, 1 - eps())
        return mixed_derivative(lambda v: cdf(jnp.append(v, rest)), u[:size], k)

    return margin(2) if k == 1 else margin(k + 1) / margin(k)


def invert_conditionals(conditional: Callable[[Array, int], Array], w: Array) -> Array:
    def solve(u: Array, k: int) -> Array:
        return u.at[k].set(unit_root(lambda v: conditional(u.at[k].set(v), k) - w[k], w[k]))

    u = w
    for k in range(1, len(w)):
        u = solve(u, k)
    return u


def unit_rule(size: int) -> quadrature.Rule:
    """A rule on (0, 1) that reaches as near the ends as the precision allows."""
    return (
        quadrature.tanh_sinh(size, 1e-13) if double() else quadrature.tanh_sinh(size // 2 | 1, 1e-7)
    )


def excess(f: Function, independent: Function, copula: Any) -> Array:
    """E f(U) under a bivariate copula, less E independent(W) under independence.

    In the coordinates of the Rosenblatt transform the integrand stays smooth however
    strong the dependence is, where the density would be a thin ridge.
    """
    nodes, weights = quadrature.product(unit_rule(61), 2)

    def term(w: Array) -> Array:
        return f(interior(copula._inverse_rosenblatt(w))) - independent(w)

    return jnp.sum(weights * over(term, real(nodes), copula._cost()))


def corner_limits(cdf: Function, x: ArrayLike = 1.0, y: ArrayLike = 1.0) -> Array:
    """The limit of P(a corner with sides qx and qy)/q in the four corners, by extrapolation."""
    q = real([1e-3, 1e-5, 1e-7] if double() else [9e-3, 3e-3, 1e-3])
    at, s, t = jax.vmap(lambda u, v: cdf(interior(jnp.stack([u, v])))), q * x, q * y
    mass = [[at(s, t), s - at(s, 1 - t)], [t - at(1 - s, t), at(1 - s, 1 - t) - 1 + s + t]]
    a, b, c = jnp.moveaxis(jnp.array(mass) / q[None, None], -1, 0)
    shrinking = abs(c - b) < 0.95 * abs(b - a)  # Aitken's rule needs a geometric approach
    limit = c - jnp.where(shrinking, (c - b) ** 2, 0) / jnp.where(shrinking, c - 2 * b + a, 1)
    return jnp.clip(limit, 0, 1)


def kendall_by_curve(copula: Any, t: Array) -> Array:
    """P(C(U) ≤ t) for a pair: U ≤ t, or else V lies below the curve on which C = t."""
    nodes, weights = map(real, unit_rule(121))

    def below(u: Array) -> Array:
        v = unit_root(lambda v: copula._cdf(jnp.stack([u, v])) - t, interior(t / u))
        return u * copula._rosenblatt(jnp.stack([u, interior(v)]))[1]

    return t - jnp.log(t) * jnp.sum(weights * jax.vmap(below)(interior(t**nodes)))


def kendall_by_points(copula: Any, t: Array) -> Array:
    """P(C(U) ≤ t) over quasi-random points, with the step smoothed so that it has a gradient."""
    w = real(quadrature.sobol(4096, copula.dim)[0])
    c = interior(copula._at("rough_cdf", interior(copula._at("inverse_rosenblatt", w))))
    return jax.nn.sigmoid((logit(t, 1 - t) - logit(c, 1 - c)) / 0.03).mean()


def corners(lower: ArrayLike = 0.0, upper: ArrayLike = 0.0, across: ArrayLike = 0.0) -> Array:
    """Tail dependence as a 2 × 2 table; entry [i, j] is the corner at (i, j)."""
    return real([[lower, across], [across, upper]])


def pairs(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The entries above the diagonal, row by row."""
    rows, columns = np.triu_indices(dim, 1)
    return rows.astype(np.int32), columns.astype(np.int32)


def pair_mean(matrix: Array) -> Array:
    """The mean entry above the diagonal."""
    return matrix[0, 1] if matrix.shape == (2, 2) else matrix[pairs(len(matrix))].mean()


def pair_matrix(values: Array, dim: int, diagonal: ArrayLike = 1.0) -> Array:
    """The symmetric matrix with these entries (pairs, ...) above its diagonal."""
    if dim == 2:  # no gather, whose derivative is slow to compile
        on = np.eye(2, dtype=bool).reshape(2, 2, *[1] * (values.ndim - 1))
        return jnp.where(on, jnp.asarray(diagonal, values.dtype), values[0])
    place = np.zeros((dim, dim), np.int32)
    place[pairs(dim)] = 1 + np.arange(len(values))
    first = jnp.broadcast_to(jnp.asarray(diagonal, values.dtype), values.shape[1:])
    return jnp.concatenate([first[None], values])[place + place.T]


def side_by_side(*parts: Array) -> Array:
    """Join vectors along the last axis, and broadcast the other axes."""
    batch = jnp.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return jnp.concatenate([jnp.broadcast_to(p, batch + p.shape[-1:]) for p in parts], -1)
