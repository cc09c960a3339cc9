"""Calls on four devices, each against one device. It sets their number, so it runs as a script."""

import re
import sys
import traceback

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import jaxcop as jc
from jaxcop._runtime import budget
from jaxcop._runtime.programs import program
from tests.support import close, table

X = np.float32(table(64))
BATCH = np.float32([table(64, seed=seed) for seed in range(8)])


def mesh_of(kind):
    return jax.make_mesh((4,), ("i",), axis_types=(kind,))


def split(x, mesh):
    return jax.device_put(x, NamedSharding(mesh, P("i")))


def gof(x, mesh=None):
    result = jc.gof_test(0, jc.Plackett, x, method="multiplier", n_resamples=24, mesh=mesh)
    return result.null_distribution, result.statistic, result.fit.standard_error


def estimates(x):
    return jc.fit(jc.Plackett, x).params, jc.kendall_tau(x).standard_error


def slope(x):
    return jax.grad(lambda x: jc.spearman_rho(x, temperature=0.2).value[0, 1])(x)


def the_mesh_is_also_set():
    for mesh in map(mesh_of, (AxisType.Explicit, AxisType.Auto)):
        with jax.set_mesh(mesh):
            found = gof(X, mesh), gof(X)
        yield found, (gof(X),) * 2


def the_mesh_is_set_around_jit():
    mesh = mesh_of(AxisType.Explicit)
    with jax.set_mesh(mesh):
        found = jax.jit(lambda x: gof(x, mesh))(X)
    yield found, gof(X)


def the_data_are_committed():
    mesh = mesh_of(AxisType.Explicit)
    for x in jax.device_put(X, jax.devices()[2]), split(X, mesh):
        yield (gof(x, mesh), gof(x)), (gof(X),) * 2


def limits_are_those_of_the_device_in_use():
    which = program(lambda x: budget.device_in_use.get().id + 0 * x[0, 0])
    yield which(jax.device_put(X, jax.devices()[2])), 2


def the_rows_are_sharded():
    mesh, density = mesh_of(AxisType.Explicit), jc.Plackett(3.0).logpdf
    with jax.set_mesh(mesh):
        found = jax.jit(lambda x: (gof(x), slope(x), density(x % 1)))(split(X, mesh))
    yield found, (gof(X), slope(X), density(X % 1))


def a_sharded_batch_needs_no_communication():
    x, f = split(BATCH, mesh_of(AxisType.Explicit)), jax.vmap(lambda x: (gof(x), estimates(x)))
    compiled = jax.jit(f).lower(x).compile()
    assert not re.search(r"all-(gather|reduce|to-all)|collective-", compiled.as_text())
    found = compiled(x)
    assert {a.sharding.spec[0] for a in jax.tree.leaves(found)} == {"i"}
    yield jax.tree.map(lambda a: np.asarray(a)[5], found), (gof(BATCH[5]), estimates(BATCH[5]))


def inside_shard_map():
    mesh, f = mesh_of(AxisType.Explicit), jax.vmap(lambda x: (gof(x), slope(x)))
    found = jax.jit(jax.shard_map(f, mesh=mesh, in_specs=P("i"), out_specs=P("i")))
    found = jax.tree.map(lambda a: np.asarray(a)[5], found(split(BATCH, mesh)))
    yield found, (gof(BATCH[5]), slope(BATCH[5]))


CASES = {
    f.__name__: f
    for f in (
        the_mesh_is_also_set,
        the_mesh_is_set_around_jit,
        the_data_are_committed,
        limits_are_those_of_the_device_in_use,
        the_rows_are_sharded,
        a_sharded_batch_needs_no_communication,
        inside_shard_map,
    )
}

if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 4)
    for name in sys.argv[1:] or CASES:
        try:
            for found, expected in CASES[name]():
                jax.tree.map(lambda a, b: close(a, b, rtol=1e-3, atol=1e-6), found, expected)
            print(name, "agrees")
        except Exception:
            print(name, traceback.format_exc())
