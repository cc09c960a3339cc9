"""A table reduced to its ranks."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from .._numerics.arrays import cumulative, eps, index, iota, real, take
from .._numerics.stable import interior
from .._runtime.trees import pytree
from .permutations import along, inverse, scatter


@pytree
class Sample:
    """Ranks, a column per row: every array here and above is (d, size), not (n, d).

    The dependence is all in `ordinal` and the ties are all in `runs`, so a replicate
    gets the data's tie pattern by replacing `ordinal` alone.

    Only the first n rows count. The rest are *padding*, which fills a size class or stands for
    omitted rows. Padding row i has the rank i in every column, so it lies below no corner, and
    it has the weight 0, so it is in no `sum` or `mean`.
    """

    ordinal: Array  # each row a permutation of 0, …, size − 1; tied values in any order
    runs: tuple[Array, Array] | None  # where the run of ties at each place starts and stops
    valid: Array  # (d,) False for a traced column that would have raised
    rows: Array | None = None  # n, if there may be padding
    weights: Array | None = None  # (size,) scaled so that they add up to their squares
    frequencies: Array | None = None  # (size,) how often each row occurs; `weights` include them

    @property
    def dim(self) -> int:
        return self.ordinal.shape[-2]

    @property
    def size(self) -> int:
        """The length of the arrays."""
        return self.ordinal.shape[-1]

    # The rows that count

    @property
    def n(self) -> Any:
        """How many rows count: an int32 that is traced, or else an int."""
        return self.size if self.rows is None else self.rows

    @property
    def live(self) -> Array:
        """(size,) False for padding."""
        return iota(self.size) < self.n

    @property
    def total(self) -> Array:
        """n as a float; with weights, Kish's effective sample size (Σw)²/Σw², over every repeat."""
        return real(self.n) if self.weights is None else self.weights.sum()

    def weigh(self, values: Any) -> Array:
        """Values (..., size) times the rows' weights: 0 for padding, whatever it held."""
        if self.weights is not None:
            values = values * self.weights
        return values if self.rows is None else jnp.where(self.live, values, 0)

    @property
    def shares(self) -> Array:
        """(size,) the weights, scaled to add up to 1."""
        return self.weigh(jnp.ones_like(self.ordinal[0], float)) / self.total

    def sum(self, values: Array) -> Array:
        return self.weigh(values).sum(-1)

    def mean(self, values: Array) -> Array:
        return self.sum(values) / self.total

    def centred(self, influence: Array) -> Array:
        """Each row's part in `total` times the error of a mean. Its squares give the variance."""
        parts = self.weigh(influence - self.mean(influence)[..., None])
        return (
            parts if self.frequencies is None else parts / jnp.maximum(self.frequencies, 1) ** 0.5
        )

    @property
    def single_weights(self) -> Array:
        """(size,) the weight of one occurrence of each row."""
        whole = self.weigh(jnp.ones(self.size))
        return whole if self.frequencies is None else whole / jnp.maximum(self.frequencies, 1)

    def filled(self, values: Array) -> Array:
        """Values (..., size) with the first row's in the padding, where they can do no new harm."""
        return values if self.rows is None else jnp.where(self.live, values, values[..., :1])

    # Ranks

    @property
    def low(self) -> Array:
        """How many values are smaller."""
        return self.ordinal if self.runs is None else along(self.runs[0], self.ordinal)

    @property
    def high(self) -> Array:
        """How many values are no larger."""
        return self.ordinal + 1 if self.runs is None else along(self.runs[1], self.ordinal)

    @property
    def constant(self) -> Array:
        """(d,) whether a column has one value. Only smooth ranks let such a column be valid."""
        return jnp.zeros(self.dim, bool) if self.runs is None else self.runs[1][:, 0] >= self.n

    def _sums_below(self, values: Array) -> tuple[Array, Array]:
        """The sums of values (d, size) over the smaller rows, and over the no larger."""
        below = jax.vmap(cumulative)(self.in_order(values))
        return along(below, self.low), along(below, self.high)

    @property
    def spans(self) -> tuple[Array, Array]:
        """The weight (d, size) of the smaller rows, and that of each row's own run of ties."""
        if self.weights is None:
            return real(self.low), real(self.high - self.low)
        start, stop = self._sums_below(self.weigh(jnp.ones(self.ordinal.shape)))
        return start, stop - start

    @property
    def average(self) -> Array:
        """Average ranks, from 1 to `total`."""
        start, length = self.spans
        return self.filled(start + (length + 1) / 2)

    @property
    def u(self) -> Array:
        """The pseudo-observations."""
        return interior(self.average / (self.total + 1))

    def by_ties(self, untied: Callable[["Sample"], Array], tied: Callable[..., Array]) -> Array:
        """One of two kernels, chosen as the program runs, so that it serves data of both kinds."""
        if self.runs is None:
            return untied(self)
        distinct = _unless_mapped((self.runs[1] - self.runs[0]).max() == 1)
        return lax.cond(distinct, lambda: untied(self.untied()), lambda: tied(self))

    def in_order(self, values: Array) -> Array:
        """Values (d, size), each row sorted by its column's ranks."""
        return jax.vmap(scatter)(self.ordinal, values)

    def rank_correction(self, slopes: Array) -> Array:
        """What estimating the margins adds to the influence of (1/n) Σₖ f(Ûₖ).

        From slopes[j, k] = wₖ·∂ⱼf(Ûₖ), this gives (1/n) Σⱼₖ slopes[j, k]·1{Xᵢⱼ ≤ Xₖⱼ} for each
        row i, up to a constant. A tie counts half, as in an average rank.
        """
        return -jnp.add(*self._sums_below(slopes)).sum(0) / (2 * self.total)

    # Other samples

    def reordered(self, ordinal: Array) -> "Sample":
        return dataclasses.replace(self, ordinal=ordinal)

    def untied(self) -> "Sample":
        """With the ties broken as `ordinal` has them."""
        return dataclasses.replace(self, runs=None)

    def columns(self, which: Any) -> "Sample":
        own = self.ordinal, self.runs, self.valid
        ordinal, runs, valid = jax.tree.map(lambda a: a[jnp.asarray(which)], own)
        return dataclasses.replace(self, ordinal=ordinal, runs=runs, valid=valid)

    def reflected(self) -> "Sample":
        """The ranks of −x."""

        def mirror(place: Array) -> Array:
            return jnp.where(place < self.n, self.n - 1 - place, place)

        runs = self.runs
        if runs is not None:
            start, stop = (take(side.T, mirror(iota(self.size))).T for side in runs)
            runs = mirror(stop - 1), mirror(start) + 1
        return dataclasses.replace(self, ordinal=mirror(self.ordinal), runs=runs)

    def restricted(self, keep: Array) -> tuple["Sample", Array]:
        """The rows to `keep`, ranked among themselves by counting; and where each came from."""
        keep &= self.live
        before = cumulative(index(keep))
        n = before[-1]
        moved = jnp.where(keep, before[:-1], n + iota(self.size) - before[:-1])
        below = jax.vmap(cumulative)(self.in_order(index(keep) + 0 * self.ordinal))

        def recount(counts: Array, padding: int) -> Array:
            return jnp.where(keep, along(below, counts), moved + padding)

        ordinal, origin, runs = recount(self.ordinal, 0), inverse(moved), None
        if self.runs is not None:
            in_order = jax.vmap(scatter)
            runs = in_order(ordinal, recount(self.low, 0)), in_order(ordinal, recount(self.high, 1))
        sample = Sample(take(ordinal.T, origin).T, runs, self.valid & (n > 1), n)
        sample = dataclasses.replace(sample, valid=sample.valid & ~sample.constant)
        if self.weights is not None:
            own = self.single_weights, self.frequencies
            sample = sample.weighted(*jax.tree.map(lambda a: take(a, origin), own))
        return sample, sample.filled(origin)

    def weighted(self, weights: Array | None, frequencies: Array | None = None) -> "Sample":
        """With sampling weights (size,) of any scale, and with each row repeated so often."""
        w, f = (
            jnp.where(self.live, real(1 if a is None else a), 0) for a in (weights, frequencies)
        )
        sound = ((w >= 0) & (f >= 0) & (f == f.round()) & jnp.isfinite(w * f)).all() & (w * f).any()
        w /= lax.stop_gradient(w.max())
        return dataclasses.replace(
            self,
            weights=f * w * (jnp.sum(f * w) / jnp.sum(f * w * w)),
            frequencies=None if frequencies is None else f,
            valid=self.valid & sound,
        )

    def counted(self) -> "Sample":
        """Without the sampling weights, but with the frequencies."""
        return dataclasses.replace(self, weights=self.frequencies)

    # Corners

    def run_at(self, place: Array) -> tuple[Array, Array]:
        """Start and stop of the runs that hold the sorted places (d, m)."""
        place = jnp.clip(place, 0, self.n - 1)
        if self.runs is None:
            return place, place + 1
        return along(self.runs[0], place), along(self.runs[1], place)

    def corners(self, u: Array) -> Array:
        """How many pseudo-observations are at most u (d, m), in each column."""
        # The slack lets a pseudo-observation count itself, whichever way it was rounded.
        doubled = index(jnp.floor(2 * real(self.n + 1) * u * (1 + eps())))
        start, stop = self.run_at(doubled // 2 - 1)
        return jnp.where(start + stop + 1 <= doubled, stop, start)

    def quantile_corners(self, u: Array) -> Array:
        """How many values are at most the empirical u-quantile, in each column."""
        return self.whole_runs(index(jnp.ceil(real(self.n) * u * (1 - eps()))))

    def whole_runs(self, place: Array) -> Array:
        """Counts (d, m), each raised to the end of the run of ties that it cuts."""
        return jnp.where(place > 0, self.run_at(place - 1)[1], 0)


# Under `vmap` a choice that differs along the batch would run both kernels.
_unless_mapped = custom_vmap(lambda condition: condition)
_unless_mapped.def_vmap(lambda size, batched, condition: (jnp.bool_(False), False))
