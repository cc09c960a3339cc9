import jax
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import jaxcop as jc
from tests.support import close, table

RANGES = {
    "tau": (jc.kendall_tau, -1, 1),
    "rho": (jc.spearman_rho, -1, 1),
    "beta": (jc.blomqvist_beta, -1, 1),
    "delta": (jc.hoeffding_delta, 0, 1 / 30),
    "sigma": (jc.schweizer_wolff, 0, 1),
    "tail": (lambda *x: jc.tail_dependence(*x, level=0.4).lower, 0, 1),
}


@pytest.mark.parametrize("name", RANGES)
@given(st.integers(3, 30).flatmap(lambda n: st.permutations(range(n))))
@example([0, 1, 2, 4, 3])
@example(list(range(30)))
@example(list(range(30))[::-1])
def test_an_interval_holds_its_estimate_has_a_width_and_stays_in_range(name, order):
    measure, least, most = RANGES[name]
    found = measure(np.arange(len(order)), order)
    (low, high), inner = found.confidence_interval(), found.confidence_interval(0.5)
    assert least <= low <= inner.low <= found.value + 1e-6
    assert found.value - 1e-6 <= inner.high <= high <= most + 1e-8
    assert low < high


def test_many_rows_give_the_normal_interval():
    x = table(20_000)
    for found in (jc.spearman_rho(*x.T), jc.blomqvist_beta(*x.T)):
        normal = stats.norm(found.value, found.standard_error).interval(0.95)
        close(found.confidence_interval(), normal, atol=0.03 * found.standard_error)


def test_matrices_and_batches_have_the_intervals_of_their_pairs():
    x = np.stack([table(30, 3, seed=seed) for seed in range(2)])
    ends = np.array(jax.vmap(jc.spearman_rho)(x).confidence_interval())
    close(ends[:, 1, 0, 2], jc.spearman_rho(x[1, :, 0], x[1, :, 2]).confidence_interval(), 1e-5)
    close(ends[:, :, 1, 1], 1)


def test_an_empty_tail_has_wilsons_interval_for_a_count():
    lower, _ = jc.tail_dependence(np.arange(200), -np.arange(200))
    level = 2 * stats.norm.cdf(stats.t.ppf(0.975, 200)) - 1
    expected = stats.binomtest(0, 10).proportion_ci(level, method="wilson")
    close(lower.confidence_interval(), expected, atol=1e-5)


def test_tau_has_the_interval_of_long_and_cliff():
    tau = jc.kendall_tau(*table(30, rho=0.9).T)
    t, zs = float(tau.value), stats.t.ppf(0.975, 30) * float(tau.standard_error)
    half = zs * ((1 - t**2) ** 2 + zs**2) ** 0.5
    close(tau.confidence_interval(), (t - t**3 + np.r_[-half, half]) / (1 - t**2 + zs**2), 1e-4)


def test_rho_allows_for_discordant_rows_that_a_small_sample_lacks():
    copula = jc.mixture([jc.Gaussian(0.99), jc.Gaussian(-0.3)], [0.93, 0.07])
    x, truth = copula.sample(0, 40_000), copula.spearman_rho()
    low, high = jax.vmap(lambda x: jc.spearman_rho(*x.T))(
        x.reshape(-1, 40, 2)
    ).confidence_interval()
    assert np.mean((low < truth) & (truth < high)) > 0.925


def test_ties_that_hide_a_tail_are_flagged_and_the_advice_works():
    z = table(200, rho=0)
    x = np.maximum(z - np.quantile(z, 0.7, axis=0), 0)
    lower, upper = jc.tail_dependence(*x.T)
    assert lower.status == "ties in the tail"
    assert np.isnan([lower.value, *lower.confidence_interval()]).all()
    assert upper.status == "ok"
    advised = jc.tail_dependence(*x.T, level=0.7).lower
    assert advised.status == "ok"
    close(advised.value, (x == 0).all(1).mean() / 0.7, rtol=1e-6)


def test_a_product_of_many_columns_is_flagged_and_the_advice_works():
    x = table(100, 30)
    assert jc.multivariate_rho(x).status == "many columns"
    assert jc.multivariate_rho(x, version=3).status == "ok"
    assert jc.multivariate_rho(x[:, :3]).status == "ok"


def test_beta_allows_for_a_median_between_two_tied_values():
    x = np.floor(20 * np.asarray(jc.Gaussian.from_tau(0.8).sample(0, 600_000))).reshape(-1, 300, 2)
    low, high = jax.vmap(lambda x: jc.blomqvist_beta(*x.T))(x).confidence_interval()
    assert 0.925 < np.mean((low < 0.8) & (high > 0.8)) < 0.975


def test_wald_is_plain_and_the_table_names_the_default():
    x = table(30, rho=0.98)
    mean = jc.bootstrap(0, lambda x: x.mean(), x, n_resamples=19)
    for found, name in ((jc.pickands(x, 0.5), "adjusted"), (mean, "corrected")):
        normal = stats.norm(found.value, found.standard_error).interval(0.9)
        close(found.confidence_interval(0.9, method="wald"), normal, rtol=1e-5)
        close(found.confidence_interval(method=name), found.confidence_interval())
        assert f"intervals: {name}" in repr(found)
        with pytest.raises(ValueError, match=f"method must be .*{name}"):
            found.confidence_interval(method="exact")
