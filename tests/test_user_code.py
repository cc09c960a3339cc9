"""A user's functions and classes: changes are seen, twins are reused, and old code is freed."""

import functools
import gc
import threading
import types

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcop as jc
from jaxcop._runtime import versions
from jaxcop._runtime.programs import program
from tests.support import close, compilations, table

X = table(40)
level = 0.0


def quantile(x):
    return jnp.quantile(x[:, 0], level)


def bootstrap(statistic):
    return jc.bootstrap(0, statistic, X, method="resample", n_resamples=8)


def test_a_bootstrap_sees_a_changed_global(monkeypatch):
    for q in 0.1, 0.9, 0.1:
        monkeypatch.setitem(globals(), "level", q)
        result = bootstrap(quantile)
        close(result.value, np.quantile(X[:, 0], q), rtol=1e-5)
        assert abs(result.bootstrap_distribution.mean() - result.value) < 0.5


def scaled(*values):
    return level * values[-1]


AS_PUBLISHED = {"correction": False, "n_resamples": 8}
CALLS = {
    "reduce": lambda: jc.bootstrap_process(0, X, [[0.5, 0.5]], reduce=scaled, n_resamples=8),
    "functional": lambda: jc.spearman_functional(scaled, X).value,
    "under jit": lambda: jax.jit(lambda x: jc.spearman_functional(scaled, x).value)(X),
    "propagate": lambda: jc.fit(jc.FGM, X, method="tau").propagate(scaled_theta).value,
    "z_estimate": lambda: jc.z_estimate(scaled_mean, X, np.zeros(1)).params,
    "contrast": lambda: jc.contrast_test(0, scaled_asymmetry, X, **AS_PUBLISHED).statistic ** 0.5,
    "simulate": lambda: jc.fit(jc.FGM, X, method="tau").simulate(0, scaled_top, n=999).value,
}


def scaled_mean(u, theta):
    return scaled(u[:1]) - theta


def scaled_asymmetry(cdf, u):
    return scaled(cdf(u) - cdf(u[::-1]))


def scaled_top(u):
    return scaled(u.max(1).mean())


def scaled_theta(copula):
    return scaled(copula.theta)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # FGM is too weak for these data
@pytest.mark.parametrize("name", CALLS)
def test_other_calls_see_a_changed_global(name, monkeypatch):
    monkeypatch.setitem(globals(), "level", 1.0)
    once = CALLS[name]()
    monkeypatch.setitem(globals(), "level", 3.0)
    assert np.any(once)
    close(CALLS[name](), 3 * once, rtol=1e-5)


def test_a_family_sees_its_changed_constant_in_values_and_derivatives():
    class Scaled(jc.Copula):
        ranges, scale = {"theta": (-1, 1)}, 1.0

        def cdf(self, u):
            return u.prod() * (1 + self.scale * self.theta * (1 - u).prod())

    class Child(Scaled):
        pass

    def density(theta):
        return Child(theta).pdf([0.25, 0.25])

    for Scaled.scale in 1.0, 0.5:
        close(density(0.8), 1 + Scaled.scale * 0.8 / 4, rtol=1e-5)
        close(jax.grad(density)(0.8), Scaled.scale / 4, rtol=1e-5)
    with compilations() as seen:
        density(0.3)
    assert not seen


apply = program(lambda f: f() + jnp.zeros(()), static="f")


class Settings:
    def __init__(self):
        self.value, self.lock, self.itself = 0.0, threading.Lock(), self

    def __call__(self):
        return self.value

    @property
    def shown(self):
        return self.value


def readers():
    """Pairs of a function, and a way to change what it gives."""
    box, array, frame = {"k": 0.0}, np.zeros(3), pd.DataFrame({"a": [0.0]})
    settings, module, cell = Settings(), types.ModuleType("settings"), jnp.zeros(())

    def assign(value):
        nonlocal cell
        cell = jnp.asarray(value)

    def recursive(depth=2):
        return recursive(depth - 1) if depth else box["k"]

    in_box, in_settings = (
        functools.partial(box.__setitem__, "k"),
        functools.partial(setattr, settings, "value"),
    )
    return {
        "cell": (lambda: cell, assign),
        "dict": (lambda: box["k"], in_box),
        "array": (lambda: array[1], array.fill),
        "frame": (lambda: frame["a"].sum(), functools.partial(frame.__setitem__, "a")),
        "module": (lambda: module.value, functools.partial(setattr, module, "value")),
        "callable object": (settings, in_settings),
        "method": (settings.__call__, in_settings),
        "property": (lambda: settings.shown, in_settings),
        "recursion": (recursive, in_box),
        "partial": (functools.partial(recursive, 1), in_box),
        "transformed": (
            jax.checkpoint(lambda: jax.vmap(lambda a: a * box["k"])(np.ones(1))[0]),
            in_box,
        ),
        "jitted": (jax.jit(lambda: box["k"]), in_box),
    }


@pytest.mark.parametrize("name", readers())
def test_a_change_is_seen_wherever_a_function_reads_it(name):
    f, change = readers()[name]
    for value in 1.0, 2.0:
        change(value)
        assert apply(f) == value
    with compilations() as seen:
        assert apply(f) == 2.0
    assert not seen


def test_a_global_that_only_shares_its_name_with_an_attribute_compiles_nothing(monkeypatch):
    settings = types.SimpleNamespace(level=5.0)
    apply(f := lambda: settings.level)
    monkeypatch.setitem(globals(), "level", 1.0)
    with compilations() as seen:
        assert apply(f) == 5.0
    assert not seen


def test_an_earlier_twin_that_has_changed_is_not_used():
    other = program(lambda f: f() + jnp.ones(()), static="f")
    first, second = [1.0], [1.0]
    earlier, later = (lambda box=box: box[0] for box in (first, second))
    assert apply(earlier) == 1
    first[0] = 7.0
    assert (other(later), apply(later), apply(earlier)) == (2, 1, 7)


def test_a_thousand_fresh_lambdas_compile_once():
    def call():
        return bootstrap(lambda x: x.mean())

    call()
    with compilations() as seen:
        for _ in range(1000):
            call()
    assert not seen


def test_the_code_of_old_lambdas_is_freed(monkeypatch):
    def executables():
        gc.collect()
        return len(jax.devices()[0].client.live_executables())

    monkeypatch.setattr(versions, "_MOST_VERSIONS", 1)
    counts = []
    for k in range(4):
        close(bootstrap(lambda x, k=k: k * x.mean()).value, k * X.mean(), rtol=1e-4)
        counts.append(executables())
    assert counts[-1] <= counts[1]
