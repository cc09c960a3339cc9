"""What the benchmarks share: options, Markdown tables, timing, and a loop over samples."""

import argparse
import os
import platform
import time

import jax
import jax.numpy as jnp
import numpy as np


def options(description, **defaults):
    """Command-line options with these defaults, and `--only` to pick rows by name."""
    parser = argparse.ArgumentParser(description=description)
    for name, value in defaults.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(value), default=value)
    parser.add_argument("--only", nargs="*", default=[""], help="rows with one of these words")
    return parser.parse_args()


def chosen(rows, only):
    return {name: row for name, row in rows.items() if any(word in name for word in only)}


def machine():
    device = jax.devices()[0]
    return (
        f"{device.platform} ({device.device_kind}), {os.cpu_count()} cores, "
        f"jax {jax.__version__}, Python {platform.python_version()}"
    )


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def seconds(f):
    began = time.perf_counter()
    jax.block_until_ready(f())
    return time.perf_counter() - began


def best(f, budget=3.0):
    """The shortest of up to 9 runs, stopping once `budget` seconds are spent."""
    times = [seconds(f)]
    while len(times) < 9 and sum(times) < budget:
        times.append(seconds(f))
    return min(times)


def duration(value):
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def percent(hits):
    return f"{100 * np.mean(hits):.1f}%"


def over_samples(f, count, *arguments, at_once=20):
    """Stack `f(data_key, test_key, *arguments)` over `count` pairs of keys, by `vmap`.

    `f` is compiled once for all calls whose arguments have the same structure.
    """
    keys = jax.random.split(jax.random.key(0), (-(-count // at_once), at_once, 2))
    parts = [_batch(f, part, arguments) for part in keys]
    return jax.tree.map(lambda *a: np.concatenate(a)[:count], *parts)


@jax.jit(static_argnums=0)
def _batch(f, keys, arguments):
    return jax.vmap(lambda pair: f(*pair, *arguments))(keys)


def autoregression(coefficient, noise):
    """A stationary AR(1) series down each column of standard normal noise, less its first row."""

    def step(last, z):
        return (coefficient * last + (1 - coefficient**2) ** 0.5 * z,) * 2

    return jax.lax.scan(step, noise[0], noise[1:])[1]


def rounded(u, levels):
    """Uniform columns cut to so many values each, or left alone if `levels` is 0."""
    return jnp.where(levels > 0, jnp.floor(u * levels), u)
