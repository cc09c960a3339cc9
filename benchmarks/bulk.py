"""Measures in bulk, and as a penalty: python -m benchmarks.bulk"""

import resource
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxcop as jc


def seconds(f, *arguments, repeats=3):
    """The least of a few warm calls."""
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        jax.block_until_ready(f(*arguments))
        times.append(time.perf_counter() - began)
    return min(times[1:])


def rolling():
    series = np.random.default_rng(0).normal(size=(499, 20)).astype(np.float32)
    windows = np.stack([series[k : k + 250] for k in range(250)])
    ours = seconds(jax.vmap(jc.kendall_tau), windows)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    theirs = (
        seconds(lambda: [pd.DataFrame(w).corr("kendall") for w in windows[:10]], repeats=1) * 25
    )
    print(f"τ on 250 windows of 250 × 20: {ours:.2f} s, {memory:.2f} GB; pandas {theirs:.1f} s")


def against_a_loop(measure, shape):
    x = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    mapped, loop = seconds(jax.vmap(measure), x), seconds(lambda: [measure(one) for one in x])
    print(f"{measure.__name__} on {shape}: vmap {mapped:.3f} s, a loop {loop:.3f} s")


def plain_distance_correlation(x, y, temperature=0.1):
    def centred(x):
        z = x / x.std(0) / temperature
        u = jax.nn.sigmoid(z[:, None] - z).mean(1)
        a = jnp.sqrt(jnp.sum((u[:, None] - u) ** 2, -1) + 1e-12)
        return a - a.mean(0) - a.mean(1)[:, None] + a.mean()

    a, b = centred(x), centred(y)
    return jnp.sqrt(jnp.sum(a * b) / jnp.sqrt(jnp.sum(a * a) * jnp.sum(b * b)))


def penalty():
    x, y = np.split(np.random.default_rng(0).normal(size=(256, 12)).astype(np.float32), [8], 1)
    forms = (
        lambda x, y: jc.distance_correlation(x, y, temperature=0.1).value,
        plain_distance_correlation,
    )
    ours, plain = (seconds(jax.jit(jax.value_and_grad(f, (0, 1))), x, y, repeats=50) for f in forms)
    print(
        f"dCor and its gradient, 256 × 8 and 4: {1e3 * ours:.1f} ms; plain JAX {1e3 * plain:.1f} ms"
    )


if __name__ == "__main__":
    rolling()
    against_a_loop(jc.spearman_rho, (250, 250, 20))
    against_a_loop(jc.kendall_tau, (50, 20_000, 2))
    penalty()
