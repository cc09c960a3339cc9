"""Answers whose errors include the margins, against closed forms and order statistics."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal, special, stats

import jaxcop as jc
from tests.joint.support import jacobian, nd
from tests.support import close

N = 300
X = np.random.default_rng(0).normal(size=(N, 2)) @ [[1, 0.6], [0, 0.8]] * [1, 2] + [10, 20]


@pytest.fixture(scope="module")
def normal():
    return jc.fit_joint(jc.Gaussian, X, [stats.norm] * 2)


def total(p):
    """The law of the sum of the columns."""
    return stats.norm(p[0] + p[2], np.sqrt(p[1] ** 2 + p[3] ** 2 + 2 * p[1] * p[3] * p[4]))


def delta(f, result):
    slopes = jacobian(f, np.asarray(result.params, float))
    return np.sqrt(slopes @ np.asarray(result.covariance) @ slopes)


def test_a_small_probability_has_the_delta_methods_error_and_a_logit_interval(normal):
    def chance(p):
        corr = [[1, p[4]], [p[4], 1]]
        return stats.multivariate_normal(cov=corr).cdf((p[[0, 2]] - [12.5, 25]) / p[[1, 3]])

    found = normal.propagate(lambda joint: joint.survival([12.5, 25]))
    p, error = float(found.value), delta(chance, normal)
    close(found.standard_error, error, rtol=0.02)
    half = 1.96 * error / (p * (1 - p)) * np.array([-1.0, 1])
    close(np.array(found.confidence_interval()), special.expit(special.logit(p) + half), rtol=0.02)
    period = normal.propagate(lambda joint: 1 / joint.survival([12.5, 25])).confidence_interval()
    close(1 / np.array(period)[::-1], np.array(found.confidence_interval()), rtol=0.02)


def test_each_entry_gets_a_scale_of_its_own(normal):
    def answers(joint):
        mean = joint.margins[0].law.mean()
        return np.array([mean - 9.9, np.exp(10 * (mean - 10)), -np.exp(10 * (mean - 9))])

    ends = normal.params[0] + 1.96 * normal.standard_error[0] * np.array([-1.0, 1])
    expected = np.c_[ends - 9.9, np.exp(10 * (ends - 10)), -np.exp(10 * (ends[::-1] - 9))]
    close(np.array(normal.propagate(answers).confidence_interval()), expected, rtol=0.03, atol=2e-3)


@pytest.mark.parametrize("n", [1000, 20_000])
def test_a_simulated_quantile_has_the_exact_error_with_its_own_added(normal, n):
    found = normal.simulate(1, lambda draws: np.quantile(np.sum(draws, 1), 0.99), n=n)
    law = total(np.asarray(normal.params, float))
    own = np.sqrt(0.01 * 0.99 / n) / law.pdf(law.ppf(0.99))
    close(
        found.standard_error, np.hypot(delta(lambda p: total(p).ppf(0.99), normal), own), rtol=0.3
    )
    assert abs(found.value - law.ppf(0.99)) < 4 * own


def test_a_simulated_share_above_a_threshold_has_the_exact_error(normal):
    found = normal.simulate(0, lambda draws: np.mean(np.sum(draws, 1) > 35), n=20_000)
    own = np.sqrt(found.value / 20_000)
    close(found.standard_error, np.hypot(delta(lambda p: total(p).sf(35), normal), own), rtol=0.15)
    assert normal.simulate(0, lambda draws: np.mean(draws > 99), n=1000).status == "out of reach"


def test_a_margin_from_data_gives_a_share_its_beta_law():
    result, k = jc.fit_joint(jc.Gaussian, X), 8
    level = np.sort(X[:, 0])[-k]
    found = result.propagate(lambda joint: joint.survival([level, -np.inf]), n_resamples=999)
    law = stats.beta(k, N + 1 - k)
    close(found.value, law.mean(), rtol=1e-4)
    close(found.standard_error, law.std(), rtol=0.1)
    close(np.array(found.confidence_interval(0.9)), law.ppf([0.05, 0.95]), rtol=0.1)


def test_own_and_fitted_margins_move_together():
    result = jc.fit_joint(jc.Gaussian, X, [None, stats.norm])
    found = result.simulate(0, lambda draws: np.mean(np.sum(draws, 1)), n=20_000)
    close(found.standard_error, stats.sem(X.sum(1)), rtol=0.15)
    tau = result.propagate(lambda joint: joint.copula.kendall_tau())
    plain = jc.fit(jc.Gaussian, X).propagate(lambda copula: copula.kendall_tau())
    close(tau.standard_error, plain.standard_error, rtol=0.15)


def test_rows_in_time_get_dependent_weights():
    x = signal.lfilter([1], [1, -0.7], X - X.mean(0), axis=0)
    own = jc.fit_joint(jc.Gaussian, x, block_length=20)
    found = own.simulate(0, lambda draws: np.mean(draws[:, 0]), n=20_000)
    fitted = jc.fit_joint(jc.Gaussian, x, [stats.norm] * 2, block_length=20)
    assert fitted.standard_error[0] > 1.7 * stats.sem(x[:, 0])
    close(found.standard_error, fitted.standard_error[0], rtol=0.2)


@pytest.mark.parametrize("second", [None, nd.Normal])
def test_answers_are_the_same_under_jit(second):
    result = jc.fit_joint(jc.Gaussian, X, [nd.Normal, second])

    def answer(result):
        found = result.simulate(0, lambda draws: jnp.mean(draws.max(1)), n=200, n_resamples=39)
        return found.value, found.standard_error, *found.confidence_interval()

    close(jax.jit(answer)(result), answer(result), rtol=1e-3)


def test_mistakes_are_named(normal):
    with pytest.raises(TypeError, match="must give a number"):
        normal.propagate(lambda joint: joint)
    with pytest.raises(TypeError, match="statistic must be a function"):
        normal.simulate(0, 0.99)
    with pytest.raises(ValueError, match="n_resamples must be at least 39"):
        normal.propagate(lambda joint: 0.0, n_resamples=5)
