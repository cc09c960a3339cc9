"""The one loop over keys, batches and devices.

The replicates are cut into equal *lanes*, one for each device of a mesh or else for each thread.
A lane is filled in rounds of one batch, and meets the others only at the end.
"""

import functools
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._numerics.arrays import even_size, index, iota, tiled
from .._numerics.samplers import fold_in
from .._runtime import loops
from .._runtime.activity import compiling
from .._runtime.budget import require_memory, target, threads, tuning
from .._runtime.compat import without_mesh
from .._runtime.placement import EVERYWHERE, ambient_mesh, moved_to, replicated, running_on
from .._runtime.programs import compiles_apart, effort, in_turn, own_settings, program
from .._runtime.trees import tracing
from .._runtime.versions import version_of
from .options import Plan
from .progress import progress_bar, ticker

T = TypeVar("T")
Tick = Callable[[Array], None]

_PAUSE = 1.0  # seconds between returns to Python, where Ctrl-C and the progress bar work
_LARGEST_BATCH = 2**24  # elements; a batch holds about a dozen arrays of this size
_CALLS_OUT: weakref.WeakKeyDictionary[Any, bool] = weakref.WeakKeyDictionary()
_RUNNING = threading.Lock()  # one loop fills the cores, and two could deadlock as lanes can
_COMPILING = [threading.Lock() for _ in range(64)]  # threads that need the same loop take turns


class Step(NamedTuple):
    """A part of one replicate's work, which takes what the step before it gives."""

    apply: Callable[[Any], Any]  # a pytree
    size: int  # as `Scheme.size`


class Scheme:
    """A pytree that turns keys into replicates. Give `one` or `steps`, or a batch's `__call__`."""

    def steps(self) -> list[Step]:
        """`one` in parts, where other schemes have some of the same. The first takes the key."""
        return []

    def one(self, key: Array) -> Any:
        return functools.reduce(lambda state, step: step.apply(state), self.steps(), key)

    def __call__(self, keys: Array) -> Any:
        return jax.vmap(self.one)(keys)

    def prepared(self) -> "Scheme":
        """With whatever all replicates share, if its form depends on the platform."""
        return self

    @property
    def size(self) -> int:
        """About how many elements the largest array of one replicate has."""
        raise NotImplementedError

    @property
    def width(self) -> int:
        """The batch below which the scheme's matrix products are slow."""
        return 1


def _batch_size(scheme: Scheme, plan: Plan) -> int:
    """Replicates at a time on each device."""
    share = -(-plan.n_resamples // (plan.mesh.size if plan.mesh else 1))
    wide = min(scheme.width, _LARGEST_BATCH // scheme.size)
    batch = even_size(share, plan.batch or max(tuning().batch // scheme.size, wide, 1))
    if plan.batch is None and batch > 16:
        batch += -batch % 16  # whole vector registers
    require_memory(4 * batch * scheme.size, f"A batch of {batch:,} replicates", "Lower batch.")
    return batch


def _calls_out(lowered: Any) -> bool:
    """Whether a loop calls LAPACK, an FFT or Python.

    Those may wait inside XLA's pool for more of its threads, so two at once can deadlock.
    """
    module = lowered.compiler_ir()
    if module not in _CALLS_OUT:
        text = lowered.as_text()
        _CALLS_OUT[module] = "custom_call" in text or "stablehlo.fft" in text
    return _CALLS_OUT[module]


def _threads(size: int, plan: Plan, batch: int, kept: float) -> int:
    """How many threads share the rounds. A batch that fits a CPU's cache occupies one core."""
    if plan.mesh or plan.batch or kept > 8 * _LARGEST_BATCH:  # joining the lanes copies them
        return 1
    rounds = -(-plan.n_resamples // batch)
    most = min(threads(), rounds, _LARGEST_BATCH // (2 * batch * size))
    return -(-rounds // -(-rounds // max(most, 1)))  # the fewest that finish as soon


def _round(scheme: Scheme, key: Array, first: Array, batch: int) -> Any:
    """A batch of replicates, numbered from `first`."""
    return scheme(_keys(key, first, batch))


def _jitted_round(scheme: Scheme) -> Any:
    return version_of(scheme)[0].jit(_round, static_argnames="batch")


def _fill(
    scheme: Scheme, key: Array, out: T, bounds: Any, batch: int, tick: Tick | None = None
) -> T:
    """Write rounds into a lane. `bounds` is (lane, start, stop)."""
    (lane, start, stop), count = bounds, len(jax.tree.leaves(out)[0])

    def body(number: Array, out: T) -> T:
        first = index(jnp.minimum(number * batch, count - batch))  # the last round overlaps
        if tick:
            lax.cond(lane == 0, lambda: jax.debug.callback(tick, first + batch), lambda: None)
        new = _jitted_round(scheme)(scheme, key, lane * count + first, batch)
        return jax.tree.map(lambda o, a: lax.dynamic_update_slice_in_dim(o, a, first, 0), out, new)

    return loops.fori_loop(start, stop, body, out)


def _fill_part(
    scheme: Scheme, key: Array, out: T, bounds: Array, batch: int, mesh: Mesh | None
) -> T:
    """`bounds` is (lane, start, stop). On a mesh, each device's part of `out` is a lane."""

    def fill(scheme: Scheme, key: Array, out: T, bounds: Array) -> T:
        lane = lax.axis_index(mesh.axis_names) if mesh else bounds[0]
        return _fill(scheme, key, out, (lane, bounds[1], bounds[2]), batch)

    if mesh:
        fill = _on(mesh, fill, (EVERYWHERE, EVERYWHERE, _split(mesh), EVERYWHERE), _split(mesh))
    return fill(scheme, key, out, bounds)


def _split(mesh: Mesh) -> PartitionSpec:
    return PartitionSpec(mesh.axis_names)


def _on(mesh: Mesh, f: Callable[..., Any], given: Any, gives: Any) -> Callable[..., Any]:
    return jax.shard_map(f, mesh=mesh, in_specs=given, out_specs=gives, check_vma=False)


def _fill_paced(scheme: Scheme, plan: Plan, parts: list[Any], lanes: "_Lanes") -> list[Any]:
    """Fill each part in a thread of its own, returning to Python about once a second."""
    mesh, done, halt = plan.mesh, [0] * len(parts), threading.Event()
    batch, rounds = lanes.batch, lanes.rounds
    how = effort(target.value, lanes.round.jaxpr, rounds * len(parts))
    version, scheme = version_of(scheme)
    jitted = version.jit(_fill_part, how, static_argnums=(4, 5), donate_argnums=2)
    turn = _COMPILING[hash(jax.tree.structure(scheme)) % len(_COMPILING)]
    with compiling("the replicates"), turn:
        # Compile here: settings such as 64-bit mode do not reach other threads.
        bounds = np.zeros(3, np.int32)
        with in_turn():
            lowered = jitted.lower(scheme, plan.key, parts[0], bounds, batch, mesh)
        fill = lowered.compile()

    @own_settings()
    def run(lane: int, report: Callable[[int], Any] = lambda done: None) -> Any:
        out, stride = parts[lane], 1
        while done[lane] < rounds and not halt.is_set():
            began, stop = time.perf_counter(), min(done[lane] + stride, rounds)
            bounds = np.array([lane, done[lane], stop], np.int32)
            out, done[lane] = jax.block_until_ready(fill(scheme, plan.key, out, bounds)), stop
            report(sum(done) * plan.n_resamples // (rounds * len(parts)))
            paced = int(stride * _PAUSE / (time.perf_counter() - began))
            # Hosts must make the same calls, so they cannot each go by their own clock.
            stride = 8 if mesh and mesh.is_multi_process else max(paced, 1)
        return out

    bar = progress_bar(plan.progress, plan.n_resamples, "replicate")
    with _RUNNING, bar as report, ThreadPoolExecutor(len(parts)) as pool:
        if len(parts) > 1 and _calls_out(lowered):
            return [run(lane, report) for lane in range(len(parts))]
        try:
            others = pool.map(run, range(1, len(parts)))
            return [run(0, report), *others]
        finally:
            halt.set()


def _join(parts: list[Any], total: int, mesh: Mesh | None) -> Any:
    """The first `total` replicates, on every device."""
    if mesh is None:
        return jax.tree.map(lambda *lanes: jnp.concatenate(lanes)[:total], *parts)

    def gather(lane: Array) -> Array:
        return lax.all_gather(lane, mesh.axis_names, tiled=True)[:total]

    return jax.tree.map(_on(mesh, gather, _split(mesh), EVERYWHERE), *parts)


_joined = program(_join, static=("total", "mesh"), own_mesh=True)


class _Lanes(NamedTuple):
    round: jax.stages.Traced
    batch: int
    number: int  # on each device
    length: int  # replicates in each

    @classmethod
    def of(cls, scheme: Scheme, plan: Plan, shared: bool) -> "_Lanes":
        total, batch = plan.n_resamples, _batch_size(scheme, plan)
        traced = _jitted_round(scheme).trace(scheme, plan.key, np.int32(0), batch)
        if not (shapes := jax.tree.leaves(traced.out_info)):
            raise ValueError("The function being resampled must return at least one array.")
        kept = max(total, batch) * sum(leaf.size for leaf in shapes) / batch
        remedy = "Lower n_resamples, or keep less of each, as reduce= does."
        require_memory(kept, f"The {total:,} replicates", remedy)
        number = _threads(scheme.size, plan, batch, kept) if shared else 1
        count = max(-(-total // (number * (plan.mesh.size if plan.mesh else 1))), batch)
        return cls(traced, batch, number, count)

    @property
    def rounds(self) -> int:
        return -(-self.length // self.batch)

    def empty(self, zeros: Callable[..., Any], devices: int = 1) -> Any:
        length, shapes = devices * self.length, self.round.out_info
        return jax.tree.map(lambda like: zeros((length, *like.shape[1:]), like.dtype), shapes)


def _in_one_go(scheme: Scheme, key: Array, plan: Plan) -> Any:
    """The loop as part of a user's trace. The plan is static, and so comes without its key."""
    mesh, total = plan.mesh, plan.n_resamples

    def lane(scheme: Scheme, key: Array) -> Any:
        scheme = scheme.prepared()
        lanes = _Lanes.of(scheme, plan._replace(key=key), shared=False)
        which, devices = (lax.axis_index(mesh.axis_names), mesh.size) if mesh else (0, 1)
        tick = ticker(lanes.length, devices) if plan.progress else None
        bounds = which, 0, lanes.rounds
        out = _fill(scheme, key, lanes.empty(jnp.zeros), bounds, lanes.batch, tick)
        if mesh:
            out = lax.all_gather(out, mesh.axis_names, tiled=True)
        return jax.tree.map(lambda a: a[:total], out)

    if mesh is None:
        return lane(scheme, key)
    ambient = ambient_mesh(jax.tree.leaves((scheme, key)))
    if not ambient.empty and ambient.size != mesh.size:
        raise ValueError("Under jit or vmap, mesh must be the one that the data are on. Pass that.")
    mesh = mesh if ambient.empty else ambient
    return _on(mesh, lane, EVERYWHERE, EVERYWHERE)(*replicated((scheme, key), mesh))


_ON_ONE_DEVICE = program(_in_one_go, static="plan")
_ON_A_MESH = program(_in_one_go, static="plan", own_mesh=True)


def _plainly(scheme: Scheme, plan: Plan) -> Any:
    with in_turn():
        mesh, lanes = plan.mesh, _Lanes.of(scheme, plan, shared=True)
    if mesh:
        zeros = functools.partial(jnp.zeros, device=NamedSharding(mesh, _split(mesh)))
        parts = [lanes.empty(zeros, mesh.size)]
    else:  # NumPy's zeros need no compiling
        empty = (lanes.empty(np.zeros) for _ in range(lanes.number))
        parts = [jax.device_put(part, may_alias=False) for part in empty]
    parts = _fill_paced(scheme, plan, parts, lanes)
    if (lanes.number, lanes.length, mesh) == (1, plan.n_resamples, None):
        return parts[0]
    return _joined(parts, plan.n_resamples, mesh)


@program(static="count")
def _keys(key: Array, first: Array, count: int) -> Array:
    return jax.vmap(fold_in, (None, 0))(key, first + iota(count))


@program(static="size")
def _replicates(apply: Callable[[Any], Any], states: Any, size: int) -> Any:
    return tiled(apply, states, max(tuning().batch // size, 1))


def _step_by_step(steps: list[Step], plan: Plan) -> Any:
    """Each step for all the replicates, as a program that another scheme can use again.

    This is for a loop of a second or so, which needs neither lanes nor a bar of its own.
    """
    states = _keys(plan.key, np.int32(0), plan.n_resamples)
    for step in steps:
        states = _replicates(step.apply, states, step.size)
    return states


@own_settings()
def replicate(scheme: Scheme, plan: Plan) -> Any:
    """All the replicates, stacked. Replicate b sees only the key `fold_in(key, b)`."""
    mesh = plan.mesh and Mesh(plan.mesh.devices.ravel(), ("replicates",))
    if tracing():
        own = Plan(None, plan.n_resamples, plan.batch, mesh, plan.progress)  # type: ignore[arg-type]
        return (_ON_A_MESH if mesh else _ON_ONE_DEVICE)(scheme, plan.key, own)
    steps = scheme.steps() if compiles_apart() and not (mesh or plan.batch) else []
    if steps and plan.n_resamples * steps[0].size <= _LARGEST_BATCH:
        return _step_by_step(steps, plan)
    leaves, structure = jax.tree.flatten((scheme, plan.key))
    with without_mesh():  # the loop chooses its own devices
        leaves = moved_to(mesh, leaves)
        scheme, key = jax.tree.unflatten(structure, leaves)
        with running_on(leaves):
            scheme = version_of(scheme.prepared())[1]
            return _plainly(scheme, plan._replace(key=key, mesh=mesh))
