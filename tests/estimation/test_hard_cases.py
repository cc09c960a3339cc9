"""Inputs on which a fit once gave a plausible wrong number."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcop as jc
from tests.support import close

X, T = np.random.default_rng(0).normal(size=(500, 2)) @ [[1, 0.6], [0, 0.8]], np.linspace(0, 1, 500)
CELLS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


def tau(copula):
    return copula.kendall_tau()


def test_weights_on_an_independent_table_find_no_dependence():
    fit = jc.fit(jc.Gaussian, CELLS, weights=[81, 9, 9, 1])
    close(fit.params, 0, atol=2e-3)


@pytest.mark.parametrize("method", ["pseudo_likelihood", "tau"])
def test_frequencies_give_the_numbers_of_the_expanded_table(method):
    rows, times = np.unique(X[:200].round(), axis=0, return_counts=True)
    fit = jc.fit(jc.Clayton, rows, frequencies=times, method=method)
    whole = jc.fit(jc.Clayton, rows.repeat(times, 0), method=method)
    assert (fit.n, fit.ties) == (200, whole.ties)
    for field in ("params", "standard_error", "log_likelihood", "bic"):
        close(getattr(fit, field), getattr(whole, field), rtol=1e-3)
    close(fit.influence.repeat(times, 0), whole.influence, atol=5e-3)
    for interval in ("transformed", "auto") if method == "tau" else ("transformed",):
        close(*(f.confidence_interval(method=interval) for f in (fit, whole)), rtol=2e-3)


def test_a_billion_counts_cost_only_their_rows():
    fit = jc.fit(jc.Gaussian, CELLS, frequencies=np.array([2, 1, 1, 2]) * 10**8)
    # The tetrachoric correlation is sin(2π(p − ¼)), for the share p of one corner.
    error = np.pi * np.cos(np.pi / 6) * np.sqrt(2 / 9 / 6e8)
    close([fit.params[0], fit.standard_error[0]], [0.5, error], rtol=2e-3)
    assert "n = 600000000" in repr(fit)


def test_z_estimate_takes_frequencies():
    def moment(u, theta):
        return u[0] * u[1] - theta

    times = np.arange(30) % 4
    fit = jc.z_estimate(moment, X[:30], 0.0, frequencies=times)
    whole = jc.z_estimate(moment, X[:30].repeat(times, 0), 0.0)
    close(fit.confidence_interval(), whole.confidence_interval(), rtol=1e-4)
    close(jc.z_estimate(moment, X[:30], 0.0, **fit.options).params, fit.params)


def test_an_uncentred_covariate_or_a_date_gives_what_a_centred_one_does():
    expected = jc.fit(jc.Gaussian, X, covariates=T).propagate(tau, at=0.5)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(T * 10, "D")
    middle = pd.Timestamp("2020-01-06")
    for z, at in ((2020 + T, 2020.5), (1.7e9 + 100 * T, 1.7e9 + 50), (dates, middle)):
        fit = jc.fit(jc.Gaussian, X, covariates=z)
        found = fit.propagate(tau, at=at)
        close(found.standard_error, expected.standard_error, rtol=1e-3)
        close(found.confidence_interval(), expected.confidence_interval(), rtol=1e-3)
    ends = jc.fit(jc.Gaussian, X, covariates=T).at([0.0, 1.0]).corr
    for asked in (dates[[0, -1]], dates.to_numpy()[[0, -1]], {"z0": list(dates[[0, -1]])}):
        close(fit.at(asked).corr, ends, rtol=1e-4)


@pytest.mark.parametrize("family", [jc.StudentT, jc.BB1])
def test_more_parameters_than_the_table_can_tell_are_not_identified(family):
    with pytest.warns(RuntimeWarning, match="not identified"):
        fit = jc.fit(family, X > 0.5)
    assert np.isnan([fit.standard_error, *fit.confidence_interval(method="transformed")]).all()


def exact_quantile(copula):
    """Of the sum of two normal scores."""
    return stats.norm.ppf(0.99) * jnp.sqrt(2 + 2 * copula.corr[0, 1])


def quantile(u):
    return jnp.quantile(jax.scipy.special.ndtri(u).sum(1), 0.99)


def test_propagation_survives_a_noisy_function_and_says_what_it_holds_fixed():
    fit = jc.fit(jc.Gaussian, X)
    exact = fit.propagate(exact_quantile)
    for key in range(4):
        found = fit.propagate(lambda copula, key=key: quantile(copula.sample(key, 20_000)))
        close(found.standard_error, exact.standard_error, rtol=0.3)
        low, high = found.confidence_interval()
        assert min(found.value - low, high - found.value) > exact.standard_error
    assert "margins are held fixed" in repr(found)


def test_a_simulated_answer_adds_its_own_error():
    fit = jc.fit(jc.Gaussian, X)
    exact = fit.propagate(lambda copula: copula.cdf([0.5, 0.5]))
    found = fit.simulate(0, lambda u: np.mean((np.asarray(u) < 0.5).all(1)), n=20_000)
    close(found.value, (fit.copula.sample(0, 20_000) < 0.5).all(1).mean())
    error = np.hypot(exact.standard_error, np.sqrt(exact.value * (1 - exact.value) / 20_000))
    close(found.standard_error, error, rtol=0.15)
    close(np.diff(found.confidence_interval()), 3.92 * error, rtol=0.15)


def test_the_advice_at_an_edge_names_the_parameter_and_works():
    x = jc.Tawn(3.0, 0.3, 1.0).sample(1, 300)
    with pytest.warns(RuntimeWarning, match="psi2 is at the high end") as caught:
        fit = jc.fit(jc.Tawn, x)
    assert "rotate" not in (message := str(caught[0].message))
    assert re.search(r"fixed=(\S+ \S+)", message)[1] == "{'psi2': 1.0}"
    held = jc.fit(jc.Tawn, x, fixed={"psi2": 1.0})
    assert held.status == "ok"
    close(held.params, fit.params, rtol=2e-3)


def test_a_loading_at_its_end_is_named():
    family = jc.structured(jc.Gaussian, "factor")
    corr = np.array(
        [[1, 0.8, 0.8, 0.8], [0.8, 1, 0.5, 0.5], [0.8, 0.5, 1, 0.5], [0.8, 0.5, 0.5, 1]]
    )
    with pytest.warns(RuntimeWarning, match=r"factor_0\[0\] is at the high end") as caught:
        jc.fit(family, jc.Gaussian(corr).sample(0, 500))
    assert "rotate" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (X[:100].round(), {}),
        (X[:100].round(2), {"method": "tau", "weights": 1 + T[:100], "block_length": "auto"}),
        (np.r_[X[:99], [[np.nan, 0]]], {"nan_policy": "omit", "covariates": {"t": 2020 + T[:100]}}),
        (X[:100], {"family": jc.BB1, "fixed": {"delta": 1.2}, "temperature": 0.1}),
    ],
    ids=["ties", "weights and blocks", "covariates and gaps", "fixed and smooth"],
)
def test_options_repeat_a_fit_plainly_and_under_jit(x, options):
    options = dict(options)
    family = options.pop("family", jc.Clayton)
    fit = jc.fit(family, x, **options)
    assert "auto" not in [value for value in fit.options.values() if isinstance(value, str)]

    def again(x):
        found = jc.fit(family, x, **fit.options)
        return found.params, found.standard_error

    for found in (again(x), jax.jit(again)(x)):
        close(found, [fit.params, fit.standard_error], rtol=2e-3)
