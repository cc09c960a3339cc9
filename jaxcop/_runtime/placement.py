"""Where a compiled function runs: on which kind of device, and on a mesh of them."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax import Array, lax
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from .budget import default_device, device_in_use, target
from .compat import get_mesh, on_whole_arrays
from .loops import varying_like
from .trees import PyTree

EVERYWHERE = PartitionSpec()
OnArrays = Callable[[list[Array]], PyTree]
Axes = tuple[str | None, ...]  # for each leading axis of an array, the mesh's axis that shards it


def _pinned(leaf: object) -> bool:
    """Whether this is an array that JAX will not move unasked."""
    return isinstance(leaf, jax.Array) and (leaf.committed or leaf.sharding.num_devices > 1)


def is_free(arrays: list[Array]) -> bool:
    """Whether a plain call with these arguments runs on the default device, with no mesh."""
    return jax.sharding.get_abstract_mesh().empty and not any(map(_pinned, arrays))


@contextlib.contextmanager
def running_on(arrays: list[Array]) -> Iterator[None]:
    """Take sizes and limits from the device on which a plain call with these arguments runs."""
    devices = (device for a in arrays if _pinned(a) for device in a.sharding.addressable_devices)
    device = next(devices, None) or default_device()
    before = device_in_use.set(device)
    try:
        with target(device.platform):
            yield
    finally:
        device_in_use.reset(before)


def together(arrays: list[Array]) -> list[Array]:
    """If concrete arrays are committed to different devices, copy all to the widest set."""
    mesh = get_mesh()
    places = [a.sharding for a in arrays if _pinned(a)]
    places = places if mesh is None else [NamedSharding(mesh, EVERYWHERE), *places]
    if all(place.device_set == places[0].device_set for place in places):
        return arrays
    widest = max(places, key=lambda place: place.num_devices) if mesh is None else places[0]
    where = NamedSharding(widest.mesh, EVERYWHERE) if hasattr(widest, "mesh") else widest
    return [jax.device_put(a, where) if _pinned(a) else a for a in arrays]


def moved_to(mesh: Mesh | None, arrays: list[Array]) -> list[Array]:
    """Concrete arrays, whole on each device of a mesh; or, without one, all on one device."""
    if mesh is not None:  # hosts cannot send to each other's devices, and each has the arrays
        whole = NamedSharding(mesh, EVERYWHERE)
        return arrays if mesh.is_multi_process else jax.device_put(arrays, whole)
    copies = [a.addressable_data(0) if _pinned(a) else a for a in arrays]
    return jax.device_put(copies, next((a.sharding for a in copies if _pinned(a)), None))


def ambient_mesh(arrays: list[Array]) -> Any:
    """The abstract mesh of the context, or else of these traced arrays. It may be empty."""
    meshes = jax.sharding.get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in arrays)
    return next((mesh for mesh in meshes if not mesh.empty), meshes[0])


def replicated(arrays: PyTree, mesh: Mesh | AbstractMesh) -> PyTree:
    """Traced arrays, whole on every device along the mesh's explicit axes."""
    if not mesh.explicit_axes:
        return arrays
    return jax.sharding.reshard(arrays, NamedSharding(mesh, EVERYWHERE))


def _locally(f: OnArrays, mesh: AbstractMesh, given: list[Axes], gives: Axes) -> OnArrays:
    """`f` of arrays whose leading axes, those of `vmap`, are sharded as `given`."""
    specs, out = [PartitionSpec(*axes) for axes in given], PartitionSpec(*gives)

    def direct(arrays: list[Array]) -> PyTree:
        arrays = jax.sharding.reshard(arrays, [NamedSharding(mesh, spec) for spec in specs])
        axes = set(jax.tree.leaves(gives))
        if not axes:
            with jax.sharding.use_abstract_mesh(mesh):  # so that new arrays are typed alike
                return f(arrays)
        local = jax.shard_map(
            f, mesh=mesh, in_specs=(specs,), out_specs=out, axis_names=axes, check_vma=False
        )
        return local(arrays)

    def batch(size: int, batched: list[list[bool]], arrays: list[Array]) -> PyTree:
        mapped = batched[0]
        axes = [jax.typeof(a).sharding.spec[0] for a, on in zip(arrays, mapped, strict=True) if on]
        axis = next(filter(None, axes), None)
        deeper = [(axis, *rest) if on else rest for rest, on in zip(given, mapped, strict=True)]
        each = jax.vmap(f, ([0 if on else None for on in mapped],))
        values = _locally(each, mesh, deeper, (axis, *gives))(arrays)
        return values, jax.tree.map(lambda _: True, values)

    def slopes(at: PyTree, by: PyTree) -> PyTree:
        """`custom_vmap` has no reverse mode, so XLA places the derivatives."""
        with jax.sharding.use_abstract_mesh(mesh):
            return jax.jvp(jax.sharding.auto_axes(f, out_sharding=out), at, by)

    mappable = jax.custom_batching.custom_vmap(direct)
    mappable.def_vmap(batch)
    whole = jax.custom_jvp(lambda arrays: mappable(arrays))
    whole.defjvp(slopes)
    return whole


def on_each_device(f: OnArrays, arrays: list[Array], rowwise: bool) -> PyTree:
    """`f(arrays)`, written as for one device, whatever mesh the traced arrays are on.

    Sorts, gathers and loops have no rule for a sharded axis, so each device gets whole arrays.
    Under `vmap` a sharded batch stays where it is, and nothing is communicated. A `rowwise`
    function needs none of this for its own sharded rows.
    """
    mesh, arrays = ambient_mesh(arrays), [varying_like(a, *arrays) for a in arrays]
    sharded = any(axis for a in arrays for axis in jax.typeof(a).sharding.spec)
    if not mesh.explicit_axes or (rowwise and sharded):
        return f(arrays)
    f = on_whole_arrays(f)
    if target.value is not None:  # a plain call, or part of a function that has seen to `vmap`
        return f(replicated(arrays, mesh))
    return _locally(f, mesh, [()] * len(arrays), ())(arrays)


def for_any_platform(f: OnArrays, arrays: list[Array], tiles: Callable[..., bool]) -> PyTree:
    """`f(arrays)` in a trace that may be lowered for any platform, with each one's tile sizes.

    It is traced a second time only if, by `tiles(jaxpr)`, it is large enough for them to matter.
    """
    if target.value is not None:
        return f(arrays)
    compiled = jax.jit(f)

    def call(platform: str, run: OnArrays = compiled) -> PyTree:
        with target(platform):
            return run(arrays)

    def structure(platform: str) -> object:
        return jax.tree.structure(call(platform, compiled.trace).out_info)

    if not tiles(call("any", compiled.trace).jaxpr) or structure("accelerator") != structure("any"):
        return call("any")
    return lax.platform_dependent(cpu=lambda: call("any"), default=lambda: call("accelerator"))
