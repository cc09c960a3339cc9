import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from jaxcop._ranks import soft_pairs
from jaxcop._ranks.gate import admit
from jaxcop._ranks.soft import soften
from tests.support import close, pseudo, table


@pytest.mark.parametrize("weighted", [False, True])
def test_soft_sums_match_those_over_all_pairs(x64, monkeypatch, weighted):
    x, w = table(45, tied=True), np.random.default_rng(1).exponential(size=45) if weighted else None
    data = admit(x, weights=w)
    z = soften(data, 0.3)
    gaps, shares = z[:, :45, None] - z[:, None, :45], np.asarray(data.sample.shares[:45])
    below, n = stats.laplace.cdf(gaps), data.sample.total
    expected = (n * below @ shares + 0.5) / (n + 1)
    close(jc.pseudo_observations(x, weights=w, temperature=0.3), expected.T, atol=1e-9)
    a, b = 2 * below - 1
    for direct in (45 * 2, 0):
        monkeypatch.setattr(soft_pairs, "DIRECT", direct)
        found = jax.jit(lambda *given: soft_pairs.soft_pair_shares(*given))(data.sample, z)
        close(np.array(found)[:, :45], np.array([a * b, a * a, b * b]) @ shares, atol=1e-9)


def test_soft_ranks_ignore_units_and_tend_to_the_exact_ones(x64):
    x = table(45, tied=True) + [0, 1e6]
    moved, same = (jc.pseudo_observations(y, temperature=0.3) for y in (x * [1e-3, 50], x))
    close(moved, same, atol=1e-7)
    close(jc.pseudo_observations(x, temperature=1e-4), pseudo(x), atol=1e-12)


def test_a_temperature_means_the_same_on_any_margin():
    z = table(500, rho=0.7)
    spoilt = z.copy()
    spoilt[z[:, 0].argmax(), 0] = 1e12
    usual = jc.kendall_tau(*z.T, temperature=0.1).value
    for x in (np.exp(2 * z), np.sinh(3 * z), np.exp(-np.exp(-z)), spoilt):
        close(jc.kendall_tau(*x.T, temperature=0.1).value, usual, atol=0.005)
    smooth, exact = (jc.fit(jc.Gumbel, np.exp(2 * z), temperature=t).params for t in (0.1, None))
    close(smooth, exact, rtol=0.02)


def test_gradients_are_finite_with_ties_and_outliers():
    x = np.c_[np.maximum(table(45)[:, 0], 0.3), np.exp(12 * table(45)[:, 1])]
    slope = jax.jit(jax.grad(lambda x, t: jc.spearman_rho(*x.T, temperature=t).value))
    assert all(np.isfinite(slope(x, t)).all() for t in (1e-5, 0.1, 10.0))
    assert slope(x, 0.1).any()


@pytest.mark.parametrize("measure", [jc.kendall_tau, jc.spearman_rho, jc.multivariate_rho])
def test_soft_measures_have_gradients_and_no_square_array(x64, measure):
    def value(x, temperature=0.2):
        return measure(x, temperature=temperature).value.sum()

    x, direction = table(30), table(30, seed=1)
    f = jax.jit(jax.value_and_grad(value))
    close(
        np.sum(f(x, 0.2)[1] * direction),
        (f(x + 1e-6 * direction, 0.2)[0] - f(x - 1e-6 * direction, 0.2)[0]) / 2e-6,
        rtol=1e-5,
    )
    close(f(x, 1e-6)[0], measure(x).value.sum(), atol=1e-9)
    shapes = re.findall(
        r"tensor<((?:\d+x)+)", jax.jit(jax.grad(value)).lower(table(20_000)).as_text()
    )
    assert max(math.prod(map(int, shape.split("x")[:-1])) for shape in shapes) < 20_000**2 / 50


SMOOTHED = {
    "beta": jc.blomqvist_beta,
    "tail": lambda x, **o: jc.tail_dependence(x, level=0.3, **o).upper,
    "delta": lambda x, **o: jc.hoeffding_delta(*x.T, **o),
    "sigma": lambda x, **o: jc.schweizer_wolff(*x.T, **o),
    "pickands": lambda x, **o: jc.pickands(x, 0.4, **o),
}


@pytest.mark.parametrize("name", SMOOTHED)
def test_the_other_measures_are_smooth_too_and_tend_to_the_exact_ones(x64, name):
    f = jax.jit(jax.value_and_grad(lambda x, t: SMOOTHED[name](x, temperature=t).value.sum()))
    x, step = table(30), 1e-6 * table(30, seed=1)
    slope = np.sum(f(x, 0.2)[1] * step)
    assert slope != 0
    close(slope, (f(x + step, 0.2)[0] - f(x - step, 0.2)[0]) / 2, rtol=1e-4)
    for y in (x, np.round(5 * x)):
        close(f(y, 1e-6)[0], SMOOTHED[name](y).value.sum(), atol=1e-9)
    dead = f(x * [1, 0], 0.2)
    assert np.isfinite(dead[0] + dead[1]).all()


@pytest.mark.parametrize("measure", [jc.kendall_tau, jc.spearman_rho, jc.multivariate_rho])
def test_a_dead_unit_harms_no_other_column(measure):
    def loss(x):
        found = measure(x, temperature=0.1)
        return jnp.sum(found.value**2), found

    slopes, found = jax.jit(jax.grad(loss, has_aux=True))(table(30, 3) * [1, 1, 0])
    assert found.status == "constant column"
    assert np.isfinite(slopes).all()
    assert slopes[:, 0].any()
    assert not slopes[:, 2].any()
    if found.value.ndim:
        close(found.value[2, :2], 0, atol=1e-6)
        close(found.value[0, 1], measure(table(30, 3), temperature=0.1).value[0, 1], rtol=1e-4)
