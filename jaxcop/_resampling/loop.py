"""The one loop over keys, batches and devices."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._numerics.arrays import even_size, iota, is_traced
from .._numerics.budget import require_memory, tuning
from .._numerics.samplers import Key, as_key, fold_in
from .._results.options import extra, whole

_AXIS = "replicates"
_PAUSE = 1.5  # seconds between returns to Python, where Ctrl-C and the progress bar work
_LARGEST_BATCH = 2**24  # elements; a batch holds about a dozen arrays of this size


class Scheme:
    """A pytree that turns keys into replicates. Give `one`, or `__call__` for a batch."""

    def one(self, key: Array) -> Any:
        raise NotImplementedError

    def __call__(self, keys: Array) -> Any:
        return jax.vmap(self.one)(keys)

    @property
    def size(self) -> int:
        """About how many elements the largest array of one replicate has."""
        raise NotImplementedError

    @property
    def width(self) -> int:
        """The batch below which the scheme's matrix products are slow."""
        return 1


class Plan(NamedTuple):
    """The options that everything which resamples takes."""

    key: Array
    n_resamples: int
    batch: int | None
    mesh: Mesh | None
    progress: bool


def make_plan(
    key: Key, n_resamples: int, batch: int | None, mesh: Mesh | None, progress: bool
) -> Plan:
    key, n_resamples = as_key(key), whole("n_resamples", n_resamples)
    require_memory(n_resamples, f"{n_resamples:,} replicates", "Lower n_resamples.")
    if not isinstance(mesh, Mesh | None):
        raise TypeError(f"mesh must be a jax.sharding.Mesh; got {type(mesh).__name__}.")
    if progress:
        _tqdm()
    flat = None if mesh is None else Mesh(mesh.devices.ravel(), (_AXIS,))
    return Plan(
        key, n_resamples, None if batch is None else whole("batch", batch), flat, bool(progress)
    )


def _tqdm() -> Any:
    return extra("tqdm.auto", "progress", "progress=True").tqdm


@contextlib.contextmanager
def progress_bar(shown: bool, total: int, unit: str) -> Iterator[Callable[[int], Any]]:
    """A function to call with the number done so far."""
    if not shown:
        yield lambda done: None
        return
    with _tqdm()(total=total, unit=unit, leave=False) as bar:
        yield lambda done: bar.update(min(done, total) - bar.n)


def _batch_size(scheme: Scheme, plan: Plan) -> int:
    """Replicates at a time on each device."""
    share = -(-plan.n_resamples // (plan.mesh.size if plan.mesh else 1))
    wide = min(scheme.width, _LARGEST_BATCH // scheme.size)
    batch = even_size(share, plan.batch or max(tuning().batch // scheme.size, wide, 1))
    if plan.batch is None and batch > 16:
        batch += -batch % 16  # whole vector registers
    require_memory(
        4 * batch * scheme.size,
        f"A batch of {batch:,} replicates",
        "Lower batch, or leave it None.",
    )
    return batch


@functools.partial(jax.jit, static_argnames=("batch", "mesh"))
def _round(scheme: Scheme, key: Array, first: Array, batch: int, mesh: Mesh | None) -> Any:
    """A batch of replicates from each device, numbered from `first`."""

    def draw(scheme: Scheme, key: Array, first: Array) -> Any:
        return scheme(jax.vmap(fold_in, (None, 0))(key, first + iota(batch)))

    def share(scheme: Scheme, key: Array, first: Array) -> Any:
        return lax.all_gather(
            draw(scheme, key, first + batch * lax.axis_index(_AXIS)), _AXIS, tiled=True
        )

    if mesh is None:
        return draw(scheme, key, first)
    everywhere = PartitionSpec()
    sharded = jax.shard_map(
        share, mesh=mesh, in_specs=everywhere, out_specs=everywhere, check_vma=False
    )
    return sharded(scheme, key, first)


def _fill(
    scheme: Scheme, key: Array, out: Any, start: Any, stop: Any, batch: int, mesh: Mesh | None,
    tick: Callable[[Array], None] | None = None,
) -> Any:  # fmt: skip
    """Write rounds `start` to `stop` into `out`. The last overlaps the one before it."""
    step, count = batch * (mesh.size if mesh else 1), len(jax.tree.leaves(out)[0])

    def body(number: Array, out: Any) -> Any:
        first = jnp.minimum(number * step, count - step).astype(jnp.int32)
        if tick:
            jax.debug.callback(tick, first + step)
        new = _round(scheme, key, first, batch, mesh)
        return jax.tree.map(lambda o, a: lax.dynamic_update_slice_in_dim(o, a, first, 0), out, new)

    return lax.fori_loop(start, stop, body, out)


_fill_some = jax.jit(_fill, static_argnames=("batch", "mesh"), donate_argnames="out")
_fill_all = jax.jit(_fill, static_argnames=("start", "stop", "batch", "mesh", "tick"))


def _ticker(total: int) -> Callable[[Array], None]:
    """A progress bar for a compiled loop, which may be run many times."""
    bars: list[Any] = []

    def tick(done: Array) -> None:
        if not bars:
            bars.append(_tqdm()(total=total, unit="replicate", leave=False))
        bars[0].update(min(int(done), total) - bars[0].n)
        if done >= total:
            bars.pop().close()

    return tick


def replicate(scheme: Scheme, plan: Plan) -> Any:
    """All the replicates, stacked. Replicate b sees only the key `fold_in(key, b)`."""
    key, total, mesh, batch = plan.key, plan.n_resamples, plan.mesh, _batch_size(scheme, plan)
    shapes = _round.eval_shape(scheme, key, np.int32(0), batch, mesh)
    leaves = jax.tree.leaves(shapes)
    if not leaves:
        raise ValueError("The function being resampled must return at least one array.")
    step = leaves[0].shape[0]
    rounds, count = -(-total // step), max(total, step)
    require_memory(
        count * sum(leaf.size for leaf in leaves) / step,
        f"The {total:,} replicates",
        "Lower n_resamples, or keep less of each, as reduce= does.",
    )
    out = jax.tree.map(lambda a: jnp.zeros((count, *a.shape[1:]), a.dtype), shapes)
    if is_traced(scheme, key, out):
        out = _fill_all(
            scheme, key, out, 0, rounds, batch, mesh, _ticker(total) if plan.progress else None
        )
    else:
        if mesh:
            out = jax.device_put(out, NamedSharding(mesh, PartitionSpec()))
        with progress_bar(plan.progress, total, "replicate") as report:
            done, stride = 0, 1
            while done < rounds:
                began, stop = time.perf_counter(), min(done + stride, rounds)
                out = jax.block_until_ready(_fill_some(scheme, key, out, done, stop, batch, mesh))
                report(stop * step)
                done, paced = stop, int(stride * _PAUSE / (time.perf_counter() - began))
                # Hosts must make the same calls, so they cannot each go by their own clock.
                stride = 1 if mesh and mesh.is_multi_process else max(paced, 1)
    return out if count == total else jax.tree.map(lambda a: a[:total], out)
