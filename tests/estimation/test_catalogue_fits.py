"""Fits of the families with several optima, a ridge, or no density."""

import numpy as np
import pytest
from scipy import optimize, special

import jaxcop as jc
from tests.support import close, pseudo

N = 600
NORMALS = jc.mixture([jc.Gaussian, jc.Gaussian])


def near(fit, truth):
    assert fit.status == "ok"
    assert (abs(fit.params - np.array(truth, np.float32)) < 3 * fit.standard_error).all()


def test_a_mixture_finds_the_best_optimum_and_orders_its_components():
    x = jc.mixture([jc.Gaussian(0.9), jc.Gaussian(-0.6)], [0.3, 0.7]).sample(0, N)
    fit, (a, b) = jc.fit(NORMALS, x), special.ndtri(pseudo(x)).T
    near(fit, [0.7, -0.6, 0.9])

    def density(r):
        return (
            np.exp((2 * r * a * b - r * r * (a * a + b * b)) / (2 - 2 * r * r)) / (1 - r * r) ** 0.5
        )

    best = optimize.differential_evolution(
        lambda p: -np.log(p[0] * density(p[1]) + (1 - p[0]) * density(p[2]) + 1e-300).sum(),
        [(0, 1), (-0.99, 0.99), (-0.99, 0.99)],
        seed=0,
    )
    close(fit.log_likelihood, -best.fun, atol=0.01)
    held = jc.fit(NORMALS, x, fixed={"weight_0": 0.3})  # the weight tells them apart
    close(held.params, [0.3, 0.9, -0.6], atol=0.08)


def test_a_weight_that_vanishes_is_flagged_and_the_rest_keep_their_errors():
    x = np.random.default_rng(0).random((N, 2)) @ [[1, 1], [0, 0.3]]  # a band, with no outliers
    with pytest.warns(RuntimeWarning, match="vanishing weight"):
        fit = jc.fit(jc.mixture([jc.Gaussian, jc.Independence]), x)
    alone = jc.fit(jc.Gaussian, x)
    close(fit.params[:2], [1, alone.params[0]], rtol=1e-4)
    close(fit.standard_error[1], alone.standard_error[0], rtol=1e-3)


def test_tawn_is_recovered_and_can_reduce_to_independence():
    near(jc.fit(jc.Tawn, jc.Tawn(3, 0.4, 0.9).sample(0, N)), [3, 0.4, 0.9])
    with pytest.warns(RuntimeWarning, match="at boundary"):
        fit = jc.fit(jc.Tawn, jc.Gaussian(-0.9).sample(0, N))
    assert fit.log_likelihood < 3
    assert fit.status != "not identified"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_bb8_follows_its_ridge_towards_frank():
    for seed in range(4):
        x = jc.Gaussian(0.6).sample(seed, N)
        fit = jc.fit(jc.BB8, x)
        assert fit.converged
        assert fit.log_likelihood > jc.fit(jc.Frank, x).log_likelihood - 0.05


@pytest.mark.parametrize("truth", [(0.3, 0.7), (0.5, 0.5)])
def test_marshall_olkin_refuses_the_likelihood_with_advice_that_works(truth):
    x = jc.MarshallOlkin(*truth).sample(0, N)
    with pytest.raises(ValueError, match="method='cvm'"):
        jc.fit(jc.MarshallOlkin, x)
    fit = jc.fit(jc.MarshallOlkin, x, method="cvm")
    near(fit, truth)
    assert np.isnan(fit.aic)


def test_a_factor_model_that_is_just_identified_equals_the_full_fit():
    family = jc.structured(jc.Gaussian, "factor")
    x = family([-0.8, 0.6, 0.7]).sample(0, N)
    fit = jc.fit(family, x)
    near(fit, [0.8, -0.6, -0.7])
    close(fit.copula.corr, jc.fit(jc.Gaussian, x).copula.corr, atol=1e-4)


def test_two_factors_are_recovered():
    family = jc.structured(jc.Gaussian, "factor", factors=2)
    truth = family([[0.8, 0], [0.3, 0.8], [0.7, -0.4], [-0.4, 0.5], [0.6, 0.6], [0.1, -0.7]])
    near(jc.fit(family, truth.sample(0, N)), truth._params())
