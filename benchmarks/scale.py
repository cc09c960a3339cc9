"""Time and peak memory at large sizes, and two processes against one. Needs Linux.

Each row runs in a process of its own.
"""

import functools
import os
import resource
import socket
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxcop as jc

from .common import best, chosen, duration, header, machine, options, row, seconds


def table(n, d=2):
    return np.random.default_rng(0).normal(size=(n, d + 1)) @ np.r_[np.eye(d), np.ones((1, d))]


def gof(x, n_resamples):
    return jc.gof_test(0, jc.Gumbel, x, n_resamples=n_resamples)


def test(f):
    return lambda x, n_resamples: f(0, x, n_resamples=n_resamples)


def reduced(x, n_resamples):
    return jc.bootstrap_process(0, x, table(1000) % 1, reduce=jnp.max, n_resamples=n_resamples)


def equality(x, n_resamples):
    return jc.equality_test(0, x, -x, n_resamples=n_resamples)


# The work, the table's shape, and the replicates. Large rows take those from the command line,
# and are not called a second time.
ROWS = {
    "multiplier test, n = 10,000": (gof, (10_000,), 1000),
    "multiplier test, n = 100,000": (gof, (100_000,), 1000),
    "reduce=, n = 100, 1,000 points, B = 10⁴": (reduced, (100,), 10**4),
    "reduce=, n = 100, 1,000 points, B = 10⁶": (reduced, (100,), 10**6),
    "large: multiplier test, n = 10⁶": (gof, (10**6,), None),
    "large: multiplier test, n = 20,000, d = 5": (gof, (20_000, 5), None),
    "large: independence, n = 100,000": (test(jc.independence_test), (100_000,), None),
    "large: exchangeability, n = 100,000": (test(jc.exchangeability_test), (100_000,), None),
    "large: radial symmetry, n = 100,000": (test(jc.radial_symmetry_test), (100_000,), None),
    "large: extreme value, n = 100,000": (test(jc.extreme_value_test), (100_000,), None),
    "large: equality, n = 100,000 each": (equality, (100_000,), None),
}


def measure(name, large_resamples):
    f, shape, again = ROWS[name]
    x, count = table(*shape), again or large_resamples
    first = seconds(lambda: f(x, count))
    warm = duration(best(lambda: f(x, count), 15)) if again else ""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    row(name.removeprefix("large: "), f"{count:,}", duration(first), warm, f"{peak / 1e9:.2f} GB")


def worker(address, count, rank):
    """One of `count` processes that share a parametric bootstrap."""
    mesh = None
    if count > 1:
        jax.distributed.initialize(
            address,
            count,
            rank,
            cluster_detection_method="deactivate",
            coordinator_bind_address=address,
        )
        mesh = jax.make_mesh((count,), ("processes",))
    run = functools.partial(
        jc.gof_test, 0, jc.Gaussian, table(1000), method="parametric", n_resamples=10_000, mesh=mesh
    )
    pvalue, time = float(run().pvalue), min(seconds(run) for _ in range(3))
    if rank == 0:
        row(count, duration(time), f"{pvalue:.6f}")


def call(expression, core=None):
    command = [sys.executable, "-c", f"from benchmarks.scale import *; {expression}"]
    command = command if core is None else ["taskset", "-c", str(core), *command]
    direct = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    return subprocess.Popen(command, env=direct)


def main():
    given = options(__doc__, large_resamples=128)
    print(machine())
    header("work", "replicates", "first call", "warm", "peak memory")
    for name in chosen(ROWS, given.only):
        call(f"measure({name!r}, {given.large_resamples})").wait()
    if not chosen({"processes": None}, given.only):
        return
    header("processes, a core each", "10,000 parametric replicates, warm", "p-value")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    cores = sorted(os.sched_getaffinity(0))
    for count in (1, 2):
        for process in [call(f"worker({address!r}, {count}, {k})", cores[k]) for k in range(count)]:
            process.wait()


if __name__ == "__main__":
    main()
