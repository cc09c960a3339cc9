"""`bootstrap_process`: replicates of the empirical copula process, by four schemes."""

from collections.abc import Callable
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._copulas.empirical import beta_kernels, empirical_of
from .._numerics.arrays import cumulative, eps, iota, matmul, real, take, tiled
from .._numerics.samplers import Key
from .._ranks.columns import TableLike
from .._ranks.counts import share
from .._ranks.gate import Data, admit, unit_points
from .._ranks.permutations import along, inverse
from .._ranks.sample import Sample
from .._results.options import caution, choice, function
from .._runtime.budget import require_memory, rows_per_tile, tuning
from .._runtime.programs import program
from .._runtime.trees import is_traced, pytree, static
from .draws import multinomial, simulate
from .loop import Scheme, replicate
from .multipliers import block_length_of, multipliers_for
from .operators import MultiplierScheme
from .options import Multiplied, Plan, make_plan, resamples
from .process import Process, Term

Reduce = Callable[[Array], Any] | None


@pytree
class _Points:
    """Points (d, m); or, if they lie on a small grid in the plane, its two axes (2, g)."""

    values: Any
    cells: Any  # (m,) each point's place in the g × g grid

    @classmethod
    def of(cls, u: Any) -> "_Points":
        if isinstance(u, np.ndarray) and len(u) == 2:
            axes, places = zip(*(np.unique(row, return_inverse=True) for row in u), strict=True)
            g = max(map(len, axes))
            if g * g <= 8 * u.shape[1]:
                padded = [np.pad(axis, (0, g - len(axis)), "edge") for axis in axes]
                return cls(np.stack(padded), (places[0] * g + places[1]).astype(np.int32))
        return cls(u, None)

    def contract(self, factors: Callable[[Any], Array], table: Any, weights: Array) -> Array:
        """Σᵢ wᵢ Πⱼ fⱼᵢ at each point, where `factors` gives f (d, n) from a row of `table`."""
        if self.cells is None:
            most = rows_per_tile(len(self.values) * len(weights))
            return tiled(lambda row: jnp.sum(factors(row).prod(0) * weights), table, most)
        by_x, by_y = jax.vmap(factors, out_axes=1)(table)
        return matmul(by_x * weights, by_y.T).ravel()[self.cells]


@pytree
class _Recomputed(Scheme):
    """A scheme that makes a whole new empirical copula in each replicate."""

    sample: Sample
    points: _Points
    centre: Array
    source: Any
    reduce: Reduce = static()

    def copula(self, key: Array) -> Array:
        raise NotImplementedError

    def one(self, key: Array) -> Any:
        process = self.sample.total**0.5 * (self.copula(key) - self.centre)
        return self.reduce(process) if self.reduce else process

    @property
    def size(self) -> int:
        dense = self.sample.size * self.points.values.size
        dense = dense if self.points.cells is not None else min(dense, tuning().tile)
        return max(dense, len(self.centre))


@pytree
class _Weighted(_Recomputed):
    """F*(F₁*⁻(u₁), …) for weighted rows. The weights change the margins but not their order."""

    def copula(self, key: Array) -> Array:
        sample, n = self.sample, self.sample.size
        w = sample.weigh(1 + self.source(key, n)) if self.source else real(multinomial(key, sample))
        before = jax.vmap(lambda order: cumulative(take(w, inverse(order))))(sample.ordinal)[:, :n]
        if sample.runs is not None:
            before = jnp.where(sample.runs[0] == iota(n), before, 0)
        # A row is at most the u-quantile if the weight below it has never yet reached u.
        reached, whole = along(lax.cummax(before, 1), sample.low), w.sum()
        levels = self.points.values.T * whole * (1 - eps())
        return self.points.contract(lambda level: real(reached < level[:, None]), levels, w / whole)


@pytree
class _Beta(_Recomputed):
    """The empirical beta copula of a sample from the data's own (Kiriliouk et al. 2021)."""

    def copula(self, key: Array) -> Array:
        ranks = simulate(empirical_of(self.sample, "beta"), key, self.sample)
        return self.points.contract(
            lambda laws: along(laws, ranks.ordinal), self.source, ranks.shares
        )


@program
def _multiplier_process(sample: Sample, u: Array) -> Process:
    return Process((sample,), (Term.at(sample, sample.quantile_corners(u)),))


_centre = program(lambda sample, u: share(sample, sample.quantile_corners(u)))


@program(static="reduce")
def _beta(sample: Sample, points: _Points, reduce: Reduce) -> Scheme:
    elements = points.values.size * sample.size
    require_memory(elements, "The table of beta laws", "Use fewer points, or another method.")
    most = rows_per_tile(4 * sample.ordinal.size)
    laws = tiled(lambda u: beta_kernels(sample, u)[0], points.values.T, most)
    centre = points.contract(lambda laws: along(laws, sample.ordinal), laws, sample.shares)
    return _Beta(sample, points, centre, laws, reduce)


@program
def _where_valid(replicates: Any, sample: Sample, u: Array) -> Any:
    valid = sample.valid.all() & ((u >= 0) & (u <= 1)).all()
    return jax.tree.map(
        lambda a: jnp.where(valid, a, jnp.nan) if jnp.issubdtype(a.dtype, jnp.floating) else a,
        replicates,
    )


def process_points(u: Any, dim: int) -> Any:
    """Checked points, as (d, m)."""
    u = unit_points(u, dim)
    if u.ndim > 2 or u.size == 0:
        raise ValueError(f"u must have shape (m, {dim}), with m at least 1; got {u.shape}.")
    return u.reshape(-1, dim).T


def process_replicates(
    plan: Plan, data: Data, u: Any, method: str, reduce: Reduce
) -> tuple[Any, Array | None]:
    """Replicates at points (d, m), and the multipliers' block length."""
    choice("method", method, ("multiplier", "direct_multiplier", "resample", "beta"))
    length = block_length_of(plan.block_length, data, covering=True)
    sample, source = data.sample, multipliers_for(method, plan.multipliers, length)
    scheme: Scheme
    if source and method == "multiplier":
        scheme = MultiplierScheme.of(_multiplier_process(sample, u), source, reduce)
    elif method == "beta":
        scheme = _beta(sample, _Points.of(u), reduce)
    else:
        scheme = _Weighted(sample, _Points.of(u), _centre(sample, u), source, reduce)
    replicates = replicate(scheme, plan)
    if is_traced(sample, u):
        replicates = _where_valid(replicates, sample, u)
    return replicates, length


@resamples
def bootstrap_process(
    key: Key,
    x: TableLike,
    u: ArrayLike,
    *,
    method: str = "multiplier",
    reduce: Reduce = None,
    **options: Unpack[Multiplied],
) -> Any:
    """Replicates (B, m) of the empirical copula process √n·(Cₙ − C) at m points.

    Args:
        x: A table (n, d).
        u: Points (m, d) in the unit cube.
        method: `"multiplier"` uses estimated partial derivatives, `"direct_multiplier"`
            reweights the rows, and `"resample"` draws them (Bücher and Dette 2010).
            `"beta"` draws from the empirical beta copula.
        reduce: A JAX function of one replicate (m,). Only its values are kept.

    Warns:
        RuntimeWarning: If concrete data have enough ties to bias Cₙ between their ranks.

    Examples:
        >>> jc.bootstrap_process(0, x, [[0.25, 0.25], [0.5, 0.5]], n_resamples=200).shape
        (200, 2)
    """
    plan = make_plan(key, **options)
    data = admit(x, plan.nan_policy)
    if reduce is not None:
        function("reduce", reduce)
    if data.has_ties:
        caution(
            "bootstrap_process: the data have ties, which hide the copula between their ranks. "
            "There Cₙ has a bias that the replicates lack, so a test built on them rejects too "
            "often. Use points at the tops of the runs of ties, or one of jaxcop's tests.",
            RuntimeWarning,
        )
    return process_replicates(plan, data, process_points(u, data.sample.dim), method, reduce)[0]
