"""Replicates of a pytree, and what they say about it."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from .._numerics.arrays import eps, real
from .._runtime.programs import program
from .._runtime.trees import pytree, static
from .estimate import Estimate, interval_table
from .interval import Interval, check_level, normal_interval, student_quantile
from .options import choice
from .status import Status, flags
from .table import Table, Tabular, summary

_METHODS = ("corrected", "percentile", "basic", "wald", "normal")


def _on_floats(f: Callable[..., Array], value: Any, *others: Any) -> Any:
    """Map over the float leaves. Counts and flags stay as they are in `value`."""
    return jax.tree.map(
        lambda v, *rest: f(v, *rest) if jnp.issubdtype(v.dtype, jnp.floating) else v, value, *others
    )


def _is_result(node: Any) -> bool:
    return hasattr(node, "_headline")


def _parts(tree: Any) -> Iterator[tuple[str, Array, Any]]:
    """The name, array and owner of each headline."""
    for path, leaf in jax.tree.leaves_with_path(tree, is_leaf=_is_result):
        prefix = jax.tree_util.keystr(path, simple=True, separator=".")
        for name, array in (leaf._headline() if _is_result(leaf) else {"": leaf}).items():
            yield f"{prefix} {name}".strip() or "statistic", array, leaf


def headlines(tree: Any) -> dict[str, Array]:
    """The arrays of a pytree by name; of a result such as a `Fit`, only what it estimates."""
    return {name: array for name, array, _ in _parts(tree)}


def _indices(array: Array, owner: Any) -> dict[str, tuple[Any, ...]]:
    """The numbers of a headline to show, by what follows its name."""
    if isinstance(owner, Estimate) and (array.ndim, np.ndim(owner.status.code)) == (2, 0):
        return {f"[{pair}]": at for pair, at in owner._entries().items()}
    return {str(list(at)) if at else "": at for at in np.ndindex(array.shape)}


@pytree
class BootstrapResult(Tabular):
    """The bootstrap of a statistic. Each field has the statistic's pytree structure.

    Attributes:
        value: The statistic on the data.
        standard_error: The standard deviation of the replicates.
        bootstrap_distribution: The replicates, along a new first axis. Failed ones are NaN.
        n_failed: How many replicates were not finite, or were fits that did not converge.
        method: How the replicates were drawn.
        status: Anything that makes the interval unreliable.
        n: The rows used.
        block_length: That of the blocks of rows, if there were any.
        blocks: How many independent rows or blocks the default interval allows for, if it does.

    Examples:
        >>> result = jc.bootstrap(0, lambda x: jc.fit(jc.Gumbel, x), x, n_resamples=200)
        >>> result.bootstrap_distribution.params.shape
        (200, 1)
    """

    value: Any
    standard_error: Any
    bootstrap_distribution: Any
    n_failed: Array
    status: Status
    method: str = static()
    name: str = static(default="Bootstrap")
    n: Any = None
    block_length: Array | None = None
    blocks: Array | None = None

    def confidence_interval(
        self, confidence_level: float = 0.95, *, method: str | None = "auto", key: Array | int = 0
    ) -> Interval:
        """The `"corrected"`, `"percentile"`, `"basic"` or `"wald"` interval (low, high).

        The corrected one is Efron's (1981) bias-corrected percentile interval, widened as Student's
        t widens that of a mean. `"auto"` takes it after `bootstrap(method="auto")` or with blocks,
        the basic one for subsampling, and otherwise the percentile one. `"wald"`, or `"normal"`,
        is estimate ± z·error. `key` is unused, since the replicates are drawn already.
        """
        check_level(confidence_level)
        choice("method", method or "auto", ("auto", *_METHODS))
        method = self._usual if method in (None, "auto") else method
        fields = (self.value, self.standard_error, self.bootstrap_distribution)
        blocks = self.blocks if self.blocks is not None else np.inf if self.n is None else self.n
        blocks = float(blocks) if isinstance(blocks, int) else blocks
        return _interval(*fields, blocks, confidence_level, method, jnp.ndim(self.n_failed))

    @property
    def _usual(self) -> str:
        if self.method == "subsample":
            return "basic"
        return "percentile" if self.blocks is None else "corrected"

    def _entries(self) -> list[tuple[str, str, tuple[Any, ...]]]:
        """For each number of the statistic: its label, its headline, and its index there."""
        return [
            (name + suffix, name, at)
            for name, value, owner in _parts(self.value)
            if jnp.issubdtype(value.dtype, jnp.floating)
            for suffix, at in _indices(value, owner).items()
        ]

    def _table(self) -> Table:
        values = headlines(self.value)
        if batch := jnp.shape(self.n_failed):
            return summary(self.name, batch, values, self.status.message)
        others = [headlines(tree) for tree in (self.standard_error, *self.confidence_interval())]
        rows = [
            [label, *(float(np.asarray(a[name])[at]) for a in (values, *others))]
            for label, name, at in self._entries()
        ]
        return interval_table(self.name, rows, self._usual, self.status.message)


def _corrected(value: Array, replicates: Array, z: Array, axis: int) -> Array:
    """The quantile at Φ(2·z₀ + z), where Φ(z₀) is the share of replicates below the value."""
    gaps = replicates - jnp.expand_dims(value, axis)
    count = real(~jnp.isnan(replicates)).sum(axis)
    below = real(gaps < 0).sum(axis) + real(gaps == 0).sum(axis) / 2
    z = z.reshape(z.shape + (1,) * (value.ndim - z.ndim))
    share = ndtr(2 * ndtri((below + 0.5) / (count + 1)) + z)
    # The k-th of B replicates has k/(B + 1) of their law below it.
    share = jnp.clip((share * (count + 1) - 1) / jnp.maximum(count - 1, 1), 0, 1)
    columns = jnp.moveaxis(replicates, axis, -1).reshape(-1, replicates.shape[axis])
    return jax.vmap(jnp.nanquantile)(columns, share.ravel()).reshape(value.shape)


@program(static=("method", "axis"))
def _interval(
    value: Any, error: Any, replicates: Any, blocks: Array, level: Array, method: str, axis: int
) -> Interval:
    def end(side: int, value: Array, error: Array, replicates: Array) -> Array:
        if method in ("wald", "normal"):
            return normal_interval(value, error, level)[side]
        if method == "corrected":
            inverse_df = 1 / jnp.maximum(real(blocks) - 1, 1)
            z = student_quantile(level, inverse_df) * jnp.sqrt(1 + inverse_df)
            return _corrected(value, replicates, (2 * side - 1) * z, axis)
        tail = (side - 0.5) * level
        if method == "basic":
            return 2 * value - jnp.nanquantile(replicates, 0.5 - tail, axis)
        return jnp.nanquantile(replicates, 0.5 + tail, axis)

    return Interval(
        *(_on_floats(functools.partial(end, side), value, error, replicates) for side in (0, 1))
    )


def summarise(
    value: Any, replicates: Any, shrink: Array | None, valid: Array, method: str
) -> BootstrapResult:
    """Set failed replicates to NaN, and pull the rest towards the value by `shrink`."""

    def as_floats(tree: Any) -> Any:
        return jax.tree.map(
            lambda a: a if _is_result(a) else jnp.asarray(a, float), tree, is_leaf=_is_result
        )

    # A result on a subsample records another n, so take the structure from the value.
    replicates = jax.tree.unflatten(jax.tree.structure(value), jax.tree.leaves(replicates))
    value, replicates = as_floats(value), as_floats(replicates)
    count = len(jax.tree.leaves(replicates)[0])
    failed = jnp.zeros(count, bool)
    for array, original in zip(
        headlines(replicates).values(), headlines(value).values(), strict=True
    ):
        failed |= (~jnp.isfinite(array) & jnp.isfinite(original)).reshape(count, -1).any(1)
    for result in jax.tree.leaves(replicates, _is_result):
        failed |= ~getattr(result, "converged", jnp.bool_(True))

    def inherited(flag: str) -> Any:
        results = [node for node in jax.tree.leaves(value, _is_result) if _is_result(node)]
        return functools.reduce(operator.or_, (r.status.has(flag).any() for r in results), False)

    def kept(replicates: Array, value: Array) -> Array:
        moved = replicates if shrink is None else value + shrink * (replicates - value)
        return jnp.where((failed | ~valid).reshape(-1, *[1] * value.ndim), jnp.nan, moved)

    replicates = _on_floats(kept, replicates, value)
    value = _on_floats(lambda a: jnp.where(valid, a, jnp.nan), value)
    error = _on_floats(lambda _, a: jnp.nanstd(a, 0, ddof=1), value, replicates)
    status = flags(valid, failed_replicates=failed.any(), heavy_ties=inherited("heavy ties"))
    return BootstrapResult(value, error, replicates, failed.sum(), status, method)


def _gaps(result: BootstrapResult) -> tuple[Array, Array]:
    """The m numbers of the statistic, and the replicates less them, (B, m)."""
    values = jnp.concatenate([real(a).ravel() for a in headlines(result.value).values()])
    replicates = headlines(result.bootstrap_distribution).values()
    return values, jnp.concatenate([real(a).reshape(len(a), -1) for a in replicates], 1) - values


def far_off(result: BootstrapResult) -> Array:
    """Whether some number's replicates miss it by over a standard error, and not by rounding."""
    values, gaps = _gaps(result)
    allowed = jnp.nanstd(gaps, 0) * (1 + 4 / len(gaps) ** 0.5) + 100 * eps() * abs(values)
    return (abs(jnp.nanmean(gaps, 0)) > allowed).any() & (len(gaps) >= 10)


def unfaithful(result: BootstrapResult) -> Array:
    """`far_off`; or most replicates equal the value and none passes it, as for a maximum."""
    values, gaps = _gaps(result)
    below, above = (gaps < 0).any(0), (gaps > 0).any(0)
    stuck = (real(gaps == 0).mean(0) > 0.5) & (below != above)
    spread = (abs(gaps) > 100 * eps() * abs(values)).any(0)
    return far_off(result) | (((stuck & spread).any() | (gaps == 0).all()) & (len(gaps) >= 10))
