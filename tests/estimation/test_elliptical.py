"""The elliptical families' own likelihood, against the plain solver, which a subclass gets."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from jaxcop._numerics import orthant
from jaxcop._runtime import budget
from tests.support import close, pseudo, table


class PlainT(jc.StudentT):
    pass


class PlainGaussian(jc.Gaussian):
    pass


PLAIN = {jc.StudentT: PlainT, jc.Gaussian: PlainGaussian}


def heavy(n, d, df=4.0, seed=0, rho=0.5):
    radius = np.random.default_rng(seed + 1).chisquare(df, (n, 1)) ** -0.5
    return table(n, d, seed=seed, rho=rho) * radius * np.resize([1, 1, -1], d)


def agree(ours, plain, tolerance):
    assert str(ours.status) == str(plain.status)
    error = np.where(plain.standard_error > 0, plain.standard_error, plain.params)  # if held
    close((ours.params - plain.params) / error, 0, atol=tolerance)
    close(ours.log_likelihood, plain.log_likelihood, atol=tolerance)
    close(ours.standard_error, plain.standard_error, rtol=tolerance)
    close(ours.influence / error, plain.influence / error, atol=30 * tolerance)


CASES = {
    "more pairs than rows, with ties and weights": (
        jc.StudentT,
        np.round(heavy(30, 8), 1),
        {"ties": "average", "weights": np.arange(30) % 3 + 1.0},
    ),
    "many rows": (jc.StudentT, heavy(600, 3), {}),
    "uniform margins and a held df": (
        jc.StudentT,
        np.vstack([pseudo(heavy(99, 3)), [1e-30, 0.5, 0.5]]),
        {"margins": "uniform", "fixed": {"df": 1.0}},
    ),
    "two columns": (jc.StudentT, heavy(100, 2), {"weights": np.arange(100) % 3 + 1.0}),
    "a held correlation": (jc.Gaussian, heavy(100, 3), {"fixed": {"corr[0,2]": -0.3}}),
    "normal, with counts": (jc.Gaussian, heavy(100, 4), {"frequencies": np.arange(100) % 3 + 1}),
}


@pytest.mark.parametrize("case", CASES)
def test_estimate_and_influence_are_the_plain_solver_s(case, x64):
    family, x, options = CASES[case]
    agree(jc.fit(family, x, **options), jc.fit(PLAIN[family], x, **options), 1e-7)


@pytest.mark.parametrize(("family", "structure"), [(jc.StudentT, "factor"), (jc.Gaussian, "ar1")])
def test_structured_fits_are_the_plain_solver_s(family, structure, x64):
    ours, x = jc.structured(family, structure), heavy(100, 5)
    kind = type("Plain", (getattr(ours, "kind", ours),), {})
    plain = dataclasses.replace(ours, kind=kind) if structure == "factor" else kind
    agree(jc.fit(ours, x), jc.fit(plain, x), 1e-7)


@pytest.mark.filterwarnings("ignore:fit:RuntimeWarning")
def test_corners_in_32_bits_are_those_of_the_plain_solver_in_64():
    n, d = 600, 3
    outliers = np.where(np.arange(n)[:, None] % 10, heavy(n, d, rho=0.999), heavy(n, d, rho=0))
    tables = [heavy(n, d, rho=0.999), heavy(n, d, 0.3), outliers, pseudo(table(n, d, rho=0))]
    for x in tables:
        ours = jax.device_get(jc.fit(jc.StudentT, x))
        with jax.enable_x64(True):
            agree(ours, jax.device_get(jc.fit(PlainT, x)), 5e-3)
    assert "no finite optimum" in str(jc.fit(jc.StudentT, heavy(n, d)[:, [0, 1, 0]]).status)


@pytest.mark.optimised
def test_a_wide_fit_is_a_stationary_point_of_scipy_s_likelihood():
    x = heavy(300, 40)
    result = jc.fit(jc.StudentT, x)
    corr, df = np.asarray(result.copula.corr, float), float(result.params[-1])

    def likelihood(corr, df):
        q = stats.t.ppf(pseudo(x), df)
        return stats.multivariate_t(shape=corr, df=df).logpdf(q).sum() - stats.t.logpdf(q, df).sum()

    assert result.status == "ok" and result._covariance is None
    close(result.log_likelihood, best := likelihood(corr, df), rtol=1e-5)
    move = np.triu(np.random.default_rng(0).normal(size=corr.shape), 1) * 1e-3
    for change, rise in [(move + move.T, 0), (1e-3 * (corr - np.eye(40)), 0), (0, 0.01)]:
        up, down = (likelihood(corr + s * change, df + s * rise) - best for s in (1, -1))
        assert abs(up - down) < -0.1 * (up + down)


def test_a_half_turn_and_vmap_change_nothing():
    tables = np.stack([heavy(100, 4, seed=seed) for seed in range(2)])
    turned = jax.vmap(lambda x: jc.fit(jc.rotate(jc.Gaussian, 180), x))(jnp.asarray(tables))
    for k, x in enumerate(tables):
        single = jc.fit(jc.Gaussian, x)
        close(turned.params[k], single.params, atol=1e-5)
        close(turned.standard_error[k], single.standard_error, rtol=1e-4)


def test_gradients_in_the_weights_are_those_of_differences(x64):
    x, (weights, along) = heavy(40, 3), np.random.default_rng(0).uniform(1, 2, (2, 40))

    @jax.jit
    def upper(weights):
        result = jc.fit(jc.Gaussian, x, weights=weights)
        return result.params[0] + result.standard_error[0]

    difference = (upper(weights + 1e-5 * along) - upper(weights - 1e-5 * along)) / 2e-5
    close(jax.grad(upper)(weights) @ along, difference, rtol=1e-5)


def test_a_fit_beyond_the_memory_is_refused_with_a_way_out(monkeypatch):
    monkeypatch.setattr(budget, "_capacity", lambda: 1e9)
    with pytest.raises(ValueError, match=r"19,900 correlations would take .* structured\(\)"):
        jc.fit(jc.StudentT, table(2000, 200))


@pytest.mark.parametrize("moving", [(2, 3), (0, 1, 2, 3)])
def test_second_derivatives_of_the_bivariate_cdf_are_those_of_differences(moving, x64):
    point, step = np.array([0.3, 0.8, -0.6, 3.5]), 1e-3

    @jax.jit
    def cdf(shift):
        at = [a + shift[moving.index(k)] if k in moving else a for k, a in enumerate(point)]
        return orthant.bivariate(*map(jnp.asarray, at))

    steps = step * np.eye(len(moving))
    differences = [
        [(cdf(a + b) - cdf(a - b) - cdf(b - a) + cdf(-a - b)) / (4 * step**2) for a in steps]
        for b in steps
    ]
    close(jax.jit(jax.hessian(cdf))(np.zeros(len(moving))), differences, rtol=1e-3, atol=1e-6)


def test_refits_in_a_parametric_bootstrap_are_the_plain_solver_s():
    def estimates(u, copula):
        return copula.corr[1, 2] + 1 / copula.df

    options = {"statistic": estimates, "method": "parametric", "n_resamples": 40}
    ours, plain = (jc.gof_test(0, f, heavy(60, 3), **options) for f in (jc.StudentT, PlainT))
    assert ours.status == "ok" and np.std(ours.null_distribution) > 0.05
    close(ours.null_distribution, plain.null_distribution, atol=1e-3)
