"""Data and brute-force definitions that several test files share."""

import contextlib
import functools
import json
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import rankdata

import jaxcop as jc
from jaxcop._runtime import budget

ROOT = Path(__file__).parent.parent
close = np.testing.assert_allclose


def marked_optimised(names, *heavy):
    """Parameters, of which the `heavy` ones compute enough to repay XLA's optimisation."""
    return [pytest.param(name, marks=[pytest.mark.optimised] * (name in heavy)) for name in names]


def reference(name):
    return json.loads((ROOT / "tests/reference" / f"{name}.json").read_text())


@functools.cache
def load(name):
    return np.loadtxt(ROOT / "tests/reference" / f"{name}.csv", delimiter=",", skiprows=1)


def table(n, d=2, tied=False, seed=0, rho=0.5):
    """Correlated normal columns, rounded to about ten values each if `tied`."""
    rng = np.random.default_rng(seed)
    x = rho**0.5 * rng.normal(size=(n, 1)) + (1 - rho) ** 0.5 * rng.normal(size=(n, d))
    return np.round(2 * x) if tied else x


def pseudo(x, method="average"):
    return rankdata(x, method, axis=0) / (len(x) + 1)


def ecdf(points, at):
    return (points[None] <= at[:, None] + 1e-12).all(2).mean(1)


def jackknife(statistic, x):
    values = np.array([statistic(np.delete(x, i, 0)) for i in range(len(x))])
    return np.sqrt((len(x) - 1) * values.var(0))


@contextlib.contextmanager
def compilations():
    """A list that gets an entry for each trace or compilation."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith(("backend_compile_duration", "jaxpr_to_mlir_module_duration")):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@contextlib.contextmanager
def tuned(base=None, **changes):
    """Other tile sizes, to reach the paths for large data with small data."""
    before = budget.CPU
    budget.CPU = (base or before)._replace(**changes)
    jax.clear_caches()
    try:
        yield
    finally:
        budget.CPU = before
        jax.clear_caches()


def python(code, *arguments, **options):
    """Start a new interpreter on some code."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(
        command, cwd=ROOT, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options
    )


def output(process):
    try:
        out, errors = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return out.strip()


class UserGumbel(jc.Copula):
    ranges = {"theta": (1, jnp.inf)}

    def cdf(self, u):
        return jnp.exp(-(jnp.sum((-jnp.log(u)) ** self.theta) ** (1 / self.theta)))


class UserClayton(jc.Archimedean):
    ranges = {"theta": (0, jnp.inf)}

    def generator(self, t):
        return (1 + t) ** (-1 / self.theta)


class UserLogistic(jc.ExtremeValue):
    ranges = {"theta": (1, jnp.inf)}

    def pickands(self, t):
        return (t**self.theta + (1 - t) ** self.theta) ** (1 / self.theta)


class PublicClayton(jc.Copula):
    ranges = {"theta": (0, jnp.inf)}
    exchangeable = True

    def _log_sum(self, u):
        top = (powers := -self.theta * jnp.log(u)).max()
        return top + jnp.log(jnp.exp(powers - top).sum() - (self.dim - 1) * jnp.exp(-top))

    def cdf(self, u):
        return jnp.exp(-self._log_sum(u) / self.theta)

    def logpdf(self, u):
        theta, k = self.theta, jnp.arange(self.dim, dtype=float)
        rows = jnp.log1p(k * theta) - (1 + theta) * jnp.log(u)
        return rows.sum() - (self.dim + 1 / theta) * self._log_sum(u)

    def inverse_rosenblatt(self, w):
        k = jnp.arange(self.dim, dtype=float)
        steps = -self.theta * jnp.log(w) / (1 + k * self.theta)
        before = jnp.cumsum(steps) - steps
        return jnp.exp(-jnp.log1p(jnp.exp(before) * jnp.expm1(steps)) / self.theta)

    def kendall_tau(self):
        return self.theta / (self.theta + 2)

    def start_values(self, tau):
        return [2 * jnp.maximum(tau[0, 1], 0.05) / (1 - tau[0, 1])]
