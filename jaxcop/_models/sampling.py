"""Samples, given that some coordinates have values and others lie in ranges.

Those coordinates go first. Each of the rest is then a quantile of its conditional law, so no
draw is rejected, and a rare condition costs no more than a common one.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics import adaptive, samplers
from .._numerics.arrays import iota, real, tiled, tiny
from .._numerics.odds import FAR, logit, odds_of_score
from .._numerics.samplers import Key, as_key
from .._numerics.stable import clip, interior, normal_quantile
from .._results.options import whole
from .._runtime import loops
from .._runtime.budget import require_memory, rows_per_tile
from .._runtime.programs import program
from .._runtime.trees import is_traced
from .batch import each, padded_size, spoiled, trimmed
from .chain import Chain, Index, State
from .formulas import Formulas
from .parameters import numbers, placed

_STEPS = 16  # for each range, if there are three or more

Level = tuple[Any, Any]  # u and 1 − u, each to its own precision
Conditions = dict[int, tuple[Level, ...]]  # one level for a value, two for a range


def ends(name: str, value: Any) -> list[Any]:
    """A user's condition as numbers: one array for a value, and two for a range."""
    if isinstance(value, tuple) and len(value) != 2:
        raise ValueError(f"{name} is a tuple, which must be (low, high). For values, use a list.")
    found = [numbers(name, v, float) for v in (value if isinstance(value, tuple) else [value])]
    if len(found) == 2 and not is_traced(found) and not (found[0] < found[1]).all():
        raise ValueError(f"{name} must be a range (low, high) with low < high; got {value}.")
    return found


def conditions(given: Mapping[int, Any] | None, dim: int) -> Conditions:
    """A user's `given`, on the uniform scale."""
    if not isinstance(given, Mapping | None):
        raise TypeError("given must map coordinates to values, as in {0: 0.95}.")
    found = {}
    for column, value in (given or {}).items():
        if whole("A coordinate in given", column, 0) >= dim:
            raise ValueError(f"given names coordinate {column}; they run from 0 to {dim - 1}.")
        found[int(column)] = levels = tuple((u, 1 - u) for u in ends(f"given[{column}]", value))
        if not is_traced(levels) and not np.all(in_cube(levels)):
            how = "strictly between 0 and 1" if len(levels) == 1 else "in [0, 1]"
            raise ValueError(
                f"given[{column}] must lie {how}, as far as JAX's floats can tell; got {value}."
            )
    return found


def in_cube(levels: tuple[Level, ...]) -> Any:
    """Whether a value, or some of a range, lies strictly inside (0, 1)."""
    (low, above_low), (high, above_high), least = levels[0], levels[-1], 16 * tiny()
    return (low >= 0) & (above_high >= 0) & (high > least) & (above_low > least)


def draw(copula: Formulas, key: Key, n: int, given: Conditions, both: bool = False) -> Any:
    """Points u, (n, *batch, d); or if `both`, the pair u and 1 − u."""
    key, n, batch = as_key(key), whole("n", n, 0), copula._batch()
    size = n * math.prod(batch) * copula.dim
    require_memory(size, f"{n:,} draws", "Draw them in parts, with a key for each.")
    for array in jax.tree.leaves(given):
        shape, full = np.shape(array), (n, *batch)
        fits = len(shape) == len(full) and all(
            a in (1, b) for a, b in zip(shape, full, strict=True)
        )
        if shape not in ((), (n,)) and not fits:
            raise ValueError(
                f"A value in given must be a number, an array of shape {full}, or a tuple "
                f"(low, high) of those; got shape {shape}."
            )
    points, ranges = ([j for j in sorted(given) if len(given[j]) == count] for count in (1, 2))
    if len(ranges) > 2 and not is_traced(given):  # the rarest first makes the best proposals
        ranges.sort(key=lambda j: np.mean(given[j][1][0] - given[j][0][0]))
    order = (*points, *ranges, *(j for j in range(copula.dim) if j not in given))
    rows = n if any(map(np.ndim, jax.tree.leaves(given))) else padded_size(copula, n)
    found, possible = _draw(copula, key, jax.tree.map(placed, given), rows, order, both)
    if ranges and not is_traced(possible) and not jax.device_get(possible):
        raise ValueError(f"The conditions in given cannot all hold under this {copula._label()}.")
    return jax.tree.map(lambda u: trimmed(u, n), found)


@program(static=("n", "order", "both"))
def _draw(
    copula: Formulas, key: Array, given: Conditions, n: int, order: tuple[int, ...], both: bool
) -> tuple[Any, Array]:
    def one(member: Formulas, key: Array, given: Conditions) -> Array:
        if given:
            found = _conditional(member, key, given, n, order)
        else:
            found = jnp.stack([u := interior(member._sample(key, n)).T, 1 - u])
        return spoiled(found, member._valid(), member)

    def by_member(x: Array) -> Array:
        """(*batch, n), or (*batch, 1) if all the draws share it."""
        x = x.reshape(x.shape + (1,) * (len(batch) + 1 - x.ndim))
        return jnp.moveaxis(jnp.broadcast_to(x, (len(x), *batch)), 0, -1)

    if batch := copula._batch():
        key = jax.vmap(samplers.fold_in, (None, 0))(key, iota(math.prod(batch))).reshape(batch)
    cost = n * _cost(copula) * (adaptive.evaluations() if len(given) > 1 else 1)
    found = each(one, copula, key, jax.tree.map(by_member, given), cost=cost)
    u, rest = jnp.moveaxis(found, (-3, -2), (0, 1))
    return (u, rest) if both else u, jnp.isfinite(u).all() if given else jnp.bool_(True)


def _cost(copula: Formulas) -> int:
    return 8 * copula._cost("rosenblatt")


def _conditional(
    copula: Formulas, key: Array, given: Conditions, n: int, order: tuple[int, ...]
) -> Array:
    """u and 1 − u, (2, n, d), for one copula."""
    chain, count = copula._margin(order)._chain(), sum(len(c) == 1 for c in given.values())
    leaves, structure = jax.tree.flatten([given[j] for j in order[: len(given)]])

    def one(row: tuple[Array, Array, dict[int, Array]]) -> Array:
        i, w, own = row
        levels = jax.tree.unflatten(structure, [own.get(k, x[0]) for k, x in enumerate(leaves)])
        bounds = jnp.array([[c[0], c[-1]] for c in levels])  # (coordinate, end, u or 1 − u)
        odds = logit(bounds[..., 0], bounds[..., 1])
        z, log_chance = _point(chain, odds, count, logit(w, 1 - w), samplers.fold_in(key, i))
        valid = jnp.stack([in_cube(c) for c in levels]).all() & (odds[:, 0] <= odds[:, 1]).all()
        u, known = jax.nn.sigmoid(z), len(levels)
        u = interior(u.at[:known].set(clip(u[:known], *bounds[..., 0].T)))
        found = jnp.stack([u, interior(jax.nn.sigmoid(-z))])
        return jnp.where(valid & (log_chance > -FAR / 2), found, jnp.nan)

    # What all the draws share stays out of the batch, and is computed once.
    own = {k: x for k, x in enumerate(leaves) if len(x) != 1}
    cost = _cost(copula) * (adaptive.evaluations() if own and len(given) == count + 2 else 1)
    rows = iota(n), samplers.uniform(key, (n, copula.dim)), own
    return jnp.moveaxis(tiled(one, rows, rows_per_tile(cost)), 0, 1)[..., np.argsort(order)]


def _point(chain: Chain, bounds: Array, count: int, w: Array, key: Array) -> tuple[Array, Array]:
    """One point from uniforms w, given `count` values and then ranges; all in log odds.

    With it comes a log probability that is −FAR or less if the conditions cannot hold.
    """
    state, parts, log_chance, known = None, [bounds[:count, 0]], real(0), len(bounds)
    if count:
        state, _ = chain.sweep(lambda _, z, k: (z, None), state, parts[0], 0)
    if known > count:
        ranges, shares = bounds[count:], w[count:known]
        # A coordinate in a range must favour values that make the later ranges likely.
        if len(ranges) == 2:
            first, log_chance = adaptive.quantile(
                *chain.chance_of_next(state, ranges, count), jax.nn.sigmoid(shares[0])
            )
            shares = shares.at[0].set(first)
        elif len(ranges) > 2:
            shares, log_chance = _metropolis(chain, state, ranges, count, shares, key)
        state, (z, masses) = _in_ranges(chain, state, ranges, shares, count)
        parts, log_chance = [*parts, z], log_chance + masses[0]
    if known < len(w):

        def free(state: State, odds: Array, k: Index) -> tuple[Array, None]:
            return chain.quantile(state, odds, k), None

        parts.append(chain.sweep(free, state, w[known:], known)[1][0])
    return jnp.concatenate(parts), log_chance


def _in_ranges(chain: Chain, state: State, ranges: Array, shares: Array, first: int) -> Any:
    return chain.sweep(
        lambda state, x, k: chain.within(state, x[0], x[1], k), state, (ranges, shares), first
    )


def _metropolis(
    chain: Chain, state: State, ranges: Array, first: int, shares: Array, key: Array
) -> tuple[Array, Array]:
    """Shares for three ranges or more, by Metropolis steps, and their weight.

    Any shares give a point in all the ranges, whose weight is the product of their conditional
    masses. A proposal turns the shares' normal scores towards new ones, which keeps their law.
    """

    def step(i: Array, held: tuple[Array, Array]) -> tuple[Array, Array]:
        w = samplers.uniform(samplers.fold_in(key, i), (len(ranges) + 1,))
        turn = jnp.where(i % 4 == 0, 1, w[1])  # small turns climb where new scores seldom land
        proposal = jnp.sqrt(1 - turn**2) * held[0] + turn * normal_quantile(w[2:])
        after, (_, masses) = _in_ranges(chain, state, ranges[:-1], odds_of_score(proposal), first)
        weight = masses.sum() + chain.log_mass(after, ranges[-1], first + len(proposal))
        accept = jnp.log(w[0]) < (weight := lax.stop_gradient(weight)) - held[1]
        return jnp.where(accept, proposal, held[0]), jnp.where(accept, weight, held[1])

    start = jnp.zeros(len(ranges) - 1), real(-jnp.inf)
    scores, weight = loops.fori_loop(0, _STEPS * (len(ranges) + 1), step, start)
    return jnp.append(odds_of_score(scores), shares[-1]), weight
