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
from scipy.stats import kendalltau

import jaxcop as jc

from .common import best, chosen, duration, header, machine, options, row, seconds


def table(n, d=2):
    return np.random.default_rng(0).normal(size=(n, d + 1)) @ np.r_[np.eye(d), np.ones((1, d))]


def gof(x, n_resamples, method="auto"):
    return jc.gof_test(0, jc.Gumbel, x, n_resamples=n_resamples, method=method)


def test(f):
    return lambda x, n_resamples: f(0, x, n_resamples=n_resamples)


def reduced(x, n_resamples):
    return jc.bootstrap_process(0, x, table(1000) % 1, reduce=jnp.max, n_resamples=n_resamples)


def equality(x, n_resamples):
    return jc.equality_test(0, x, -x, n_resamples=n_resamples)


multiplier = functools.partial(gof, method="multiplier")

# The work, the table's shape, and the replicates.
ROWS = {
    "SciPy's kendalltau, n = 10⁶": (lambda x, _: kendalltau(*x.T), (10**6,), 0),
    "gof_test, n = 10⁵": (gof, (10**5,), 1000),
    "gof_test, n = 10⁶": (gof, (10**6,), 1000),
    "gof_test, n = 10⁷": (gof, (10**7,), 1000),
    "gof_test, n = 10⁵, d = 5": (gof, (10**5, 5), 1000),
    "gof_test, n = 10⁶, d = 5": (gof, (10**6, 5), 1000),
    "gof_test by multipliers, n = 10⁵": (multiplier, (10**5,), 1000),
    "independence, n = 10⁵": (test(jc.independence_test), (10**5,), 1000),
    "exchangeability, n = 10⁵": (test(jc.exchangeability_test), (10**5,), 1000),
    "radial symmetry, n = 10⁵": (test(jc.radial_symmetry_test), (10**5,), 1000),
    "extreme value, n = 10⁵": (test(jc.extreme_value_test), (10**5,), 1000),
    "equality, n = 10⁵ each": (equality, (10**5,), 1000),
    "reduce=, n = 100, 1,000 points": (reduced, (100,), 10**6),
}


def measure(name):
    f, shape, count = ROWS[name]
    x = table(*shape)
    first, warm = seconds(lambda: f(x, count)), best(lambda: f(x, count))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    row(
        name, f"{count:,}" if count else "", duration(first), duration(warm), f"{peak / 1e9:.2f} GB"
    )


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
    given = options(__doc__)
    print(machine())
    header("work", "replicates", "first call", "warm", "peak memory")
    for name in chosen(ROWS, given.only):
        call(f"measure({name!r})").wait()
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
