"""The one loop over keys, batches and devices."""

import functools
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._numerics.arrays import even_size, iota, is_traced
from .._numerics.budget import require_memory, threads, tuning
from .._numerics.samplers import Key, as_key, fold_in
from .._results.options import whole
from .progress import progress_bar, require_tqdm, ticker

_AXIS = "replicates"
_PAUSE = 1.0  # seconds between returns to Python, where Ctrl-C and the progress bar work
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
        require_tqdm()
    flat = None if mesh is None else Mesh(mesh.devices.ravel(), (_AXIS,))
    return Plan(
        key, n_resamples, None if batch is None else whole("batch", batch), flat, bool(progress)
    )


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
    scheme: Scheme, key: Array, out: Any, offset: Any, start: Any, stop: Any,
    batch: int, mesh: Mesh | None, tick: Callable[[Array], None] | None = None,
) -> Any:  # fmt: skip
    """Write rounds `start` to `stop` into `out`, which holds the replicates from `offset` on.

    The last round overlaps the one before it.
    """
    step, count = batch * (mesh.size if mesh else 1), len(jax.tree.leaves(out)[0])

    def body(number: Array, out: Any) -> Any:
        first = jnp.minimum(number * step, count - step).astype(jnp.int32)
        if tick:
            jax.debug.callback(tick, first + step)
        new = _round(scheme, key, offset + first, batch, mesh)
        return jax.tree.map(lambda o, a: lax.dynamic_update_slice_in_dim(o, a, first, 0), out, new)

    return lax.fori_loop(start, stop, body, out)


_fill_some = jax.jit(_fill, static_argnames=("batch", "mesh"), donate_argnames="out")
_fill_all = jax.jit(_fill, static_argnames=("offset", "start", "stop", "batch", "mesh", "tick"))


def _lanes(scheme: Scheme, plan: Plan, batch: int, kept: float) -> int:
    """How many threads share the rounds. A batch that fits a CPU's cache occupies one core."""
    if plan.mesh or plan.batch or kept > 8 * _LARGEST_BATCH:  # joining the lanes copies them
        return 1
    rounds = -(-plan.n_resamples // batch)
    most = min(threads(), _LARGEST_BATCH // (2 * batch * scheme.size))
    each = -(-rounds // max(most, 1))
    return -(-rounds // each)


def _fill_paced(scheme: Scheme, plan: Plan, lanes: list[Any], batch: int) -> list[Any]:
    """Fill each lane in a thread of its own, returning to Python about once a second."""
    mesh, count = plan.mesh, len(jax.tree.leaves(lanes[0])[0])
    step, halt = batch * (mesh.size if mesh else 1), threading.Event()
    rounds, done = -(-count // step), [0] * len(lanes)
    fill: Callable[..., Any] = functools.partial(_fill_some, batch=batch, mesh=mesh)
    if mesh:
        lanes = jax.device_put(lanes, NamedSharding(mesh, PartitionSpec()))
    if len(lanes) > 1:  # compile here: settings such as 64-bit mode do not reach other threads
        scheme = jax.device_put(scheme)
        fill = _fill_some.lower(
            scheme, plan.key, lanes[0], *np.zeros(3, "i4"), batch, mesh
        ).compile()

    def run(lane: int, report: Callable[[int], Any] = lambda done: None) -> Any:
        out, stride = lanes[lane], 1
        while done[lane] < rounds and not halt.is_set():
            began, stop = time.perf_counter(), min(done[lane] + stride, rounds)
            bounds = np.array([lane * count, done[lane], stop], np.int32)
            out, done[lane] = jax.block_until_ready(fill(scheme, plan.key, out, *bounds)), stop
            report(sum(done) * step)
            paced = int(stride * _PAUSE / (time.perf_counter() - began))
            # Hosts must make the same calls, so they cannot each go by their own clock.
            stride = 1 if mesh and mesh.is_multi_process else max(paced, 1)
        return out

    bar = progress_bar(plan.progress, plan.n_resamples, "replicate")
    with bar as report, ThreadPoolExecutor(len(lanes)) as pool:
        try:
            others = pool.map(run, range(1, len(lanes)))
            return [run(0, report), *others]
        finally:
            halt.set()


@functools.partial(jax.jit, static_argnames="total")
def _join(lanes: list[Any], total: int) -> Any:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts)[:total], *lanes)


def replicate(scheme: Scheme, plan: Plan) -> Any:
    """All the replicates, stacked. Replicate b sees only the key `fold_in(key, b)`."""
    key, total, mesh, batch = plan.key, plan.n_resamples, plan.mesh, _batch_size(scheme, plan)
    shapes = _round.eval_shape(scheme, key, np.int32(0), batch, mesh)
    leaves = jax.tree.leaves(shapes)
    if not leaves:
        raise ValueError("The function being resampled must return at least one array.")
    step = leaves[0].shape[0]
    kept = max(total, step) * sum(leaf.size for leaf in leaves) / step
    require_memory(
        kept,
        f"The {total:,} replicates",
        "Lower n_resamples, or keep less of each, as reduce= does.",
    )
    traced = is_traced(scheme, key, jnp.zeros(1))  # under jit, even a new constant is traced
    number = 1 if traced else _lanes(scheme, plan, batch, kept)
    count = max(-(-total // number), step)
    lanes = [
        jax.tree.map(lambda a: jnp.zeros((count, *a.shape[1:]), a.dtype), shapes)
        for _ in range(number)
    ]
    if traced:
        tick = ticker(total) if plan.progress else None
        lanes = [_fill_all(scheme, key, lanes[0], 0, 0, -(-count // step), batch, mesh, tick)]
    else:
        lanes = _fill_paced(scheme, plan, lanes, batch)
    return lanes[0] if (number, count) == (1, total) else _join(lanes, total)
