"""Covariates, weights, blocks, and what follows from a fit."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal, special, stats

import jaxcop as jc
from jaxcop._ranks.serial import parzen
from tests.support import close, pseudo, table

X = table(400)
Z = pd.DataFrame({"age": 50 + 10 * table(400, seed=1)[:, 0], "day": np.arange(400.0) % 7})


def gaussian_regression(x, z):
    (a, b), design = special.ndtri(pseudo(x)).T, np.c_[np.ones(len(z)), z]

    def scores(beta):
        r = np.tanh(design @ beta)
        return design.T @ (r + (a * b * (1 + r * r) - r * (a * a + b * b)) / (1 - r * r))

    return optimize.root(scores, np.eye(design.shape[1])[0] / 2, tol=1e-12).x


def test_a_regression_matches_scipy_and_the_jackknife(x64):
    fit = jc.fit(jc.Gaussian, X, covariates=Z)
    assert fit.names == ("corr: intercept", "corr: age", "corr: day")
    close(fit.params, gaussian_regression(X, Z), rtol=1e-6)
    left = [gaussian_regression(np.delete(X, i, 0), Z.drop(i)) for i in range(400)]
    close(fit.standard_error, np.sqrt(399 * np.var(left, 0)), rtol=0.08)
    each = fit.at(Z[["day", "age"]])
    close(each.corr[:, 0, 1], np.tanh(fit.params[0] + Z.to_numpy() @ fit.params[1:]))
    close(each.logpdf(pseudo(X)).sum(), fit.log_likelihood)
    z = np.array([1, 60, 2.0])
    linear = fit.propagate(lambda copula: jnp.arctanh(copula.corr[0, 1]), at=z[1:])
    close([linear.value, linear.standard_error**2], [z @ fit.params, z @ fit.covariance @ z])


def test_a_binary_covariate_fits_each_group(x64):
    group = np.arange(400) % 2
    u = np.asarray(jc.BB1(0.6 + group, 2 - 0.6 * group).sample(0, 1)[0])
    fit = jc.fit(jc.BB1, u, covariates=group, margins="uniform")
    for k in (0, 1):
        own = jc.fit(jc.BB1, u[group == k], margins="uniform")
        found = fit.propagate(lambda copula: jnp.stack([copula.theta, copula.delta]), at=k)
        close([found.value, found.standard_error], [own.params, own.standard_error], rtol=1e-5)


def test_collinear_covariates_are_flagged(x64):
    with pytest.warns(RuntimeWarning, match="not identified|not converged"):
        jc.fit(jc.Gaussian, X, covariates=np.c_[Z.age, 2 * Z.age])


@given(st.integers(0, 99), st.sampled_from(["pseudo_likelihood", "tau"]), st.floats(1e-9, 1e9))
def test_weights_of_zero_drop_rows_and_their_scale_is_immaterial(seed, method, scale):
    keep = np.random.default_rng(seed).random(400) < 0.9
    weighted = jc.fit(jc.Gumbel, X, method=method, weights=scale * keep)
    plain = jc.fit(jc.Gumbel, X[keep], method=method)
    for read in ("params", "standard_error", "log_likelihood"):
        close(getattr(weighted, read), getattr(plain, read), rtol=2e-4)
    close(weighted.confidence_interval(), plain.confidence_interval(method="transformed"), 2e-4)


def test_the_gradient_in_the_weights_is_right_and_is_the_influence(x64):
    def read(w):
        fit = jc.fit(jc.Gaussian, X, weights=w)
        return jnp.append(fit.params, fit.log_likelihood)

    w, move = np.ones(400), 1e-4 * table(400, seed=2)[:, 0]
    slopes = jax.jit(jax.jacrev(read))(w)
    close(slopes @ move, (read(w + move) - read(w - move)) / 2, rtol=1e-4)
    close(400 * slopes[0], jc.fit(jc.Gaussian, X).influence[:, 0], atol=0.1)


def test_propagation_is_the_delta_method_and_stays_in_range():
    fit = jc.fit(jc.Gumbel, X)
    tau, theta = fit.propagate(lambda copula: copula.kendall_tau()), fit.params[0]
    close([tau.value, tau.standard_error], [1 - 1 / theta, fit.standard_error[0] / theta**2], 1e-5)
    close(
        tau.confidence_interval(),
        1 - 1 / np.ravel(fit.confidence_interval(method="transformed")),
        rtol=1e-3,
    )
    close(np.sum(fit.influence**2) / 400**2, fit.covariance[0, 0], rtol=1e-5)
    steep = fit.propagate(lambda copula: jnp.exp(-40 * (copula.theta - 1)))
    assert steep.value < 1.96 * steep.standard_error
    assert steep.confidence_interval().low > 0


@pytest.mark.filterwarnings("ignore:fit. at boundary")
def test_tawn_finds_no_ridge_through_a_few_independent_rows():
    samples = np.random.default_rng(0).uniform(size=(12, 1000, 2))
    assert max(jc.fit(jc.Tawn, x).params[0] for x in samples) < 10


def test_blocks_change_only_the_error_and_answer_the_flag():
    x = signal.lfilter([1], [1, -0.85], X, axis=0)
    plain, blocked = jc.fit(jc.Gumbel, x), jc.fit(jc.Gumbel, x, block_length=20)
    assert (plain.status, blocked.status) == ("serial dependence", "ok")
    close(blocked.params, plain.params, rtol=1e-6)
    rows, gaps = np.asarray(plain.influence[:, 0]), abs(np.subtract.outer(*[np.arange(400.0)] * 2))
    window = np.asarray(parzen(gaps / 20))
    close(blocked.covariance, rows @ window @ rows / 400**2 / (1 - window.mean()), rtol=1e-3)
    assert jc.fit(jc.Gumbel, x[np.argsort(x[:, 0])]).status == "ok"


@pytest.mark.optimised
def test_a_wide_fit_holds_no_covariance_until_it_is_asked_for():
    x = table(100, 24)
    fit, tau = jc.fit(jc.Gaussian, x, method="tau"), jc.kendall_tau(x)
    assert max(map(np.size, jax.tree.leaves(fit))) < 276**2 / 2
    above = np.triu_indices(24, 1)
    slope = np.pi / 2 * np.cos(np.pi / 2 * tau.value[above])
    close(fit.standard_error, slope * tau.standard_error[above], rtol=1e-3)
    close(np.diag(fit.covariance), fit.standard_error**2, rtol=1e-4)


def test_a_fit_with_no_likelihood_is_flagged_and_the_advice_works():
    x = X * [1, -1]
    with pytest.warns(RuntimeWarning, match="no likelihood"):
        assert jc.fit(jc.Clayton, x, method="tau").log_likelihood == -np.inf
    assert jc.fit(jc.rotate(jc.Clayton, 90), x, method="tau").status == "ok"


def test_df_on_its_bound_advises_the_gaussian():
    x = stats.uniform.rvs(size=(400, 2), random_state=0) @ [[1, 0.5], [0.5, 1]]
    with pytest.warns(RuntimeWarning, match="Use Gaussian"):
        assert "rotate" not in jc.fit(jc.StudentT, x).status.message
    assert jc.fit(jc.Gaussian, x).status == "ok"


def test_smooth_ranks_on_a_skewed_margin_stay_close_to_exact_ones():
    x = np.exp(2 * table(400, rho=0.7))
    close(jc.fit(jc.Gumbel, x, temperature=0.1).params, jc.fit(jc.Gumbel, x).params, rtol=0.03)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"ties": "max"}, "ties must be one of"),
        ({"ties": "interval", "method": "tau"}, "needs 'pseudo_likelihood'"),
        ({"ties": "interval", "temperature": 0.1}, "exact ranks"),
        ({"covariates": Z[:9]}, "covariates"),
        ({"covariates": Z.assign(one=1)}, "'one' is constant"),
        ({"covariates": Z.assign(far=np.inf)}, "'far' .* not finite"),
        ({"covariates": Z, "method": "tau"}, "covariates needs"),
        ({"covariates": Z, "fixed": {"theta": 2}}, "there are none"),
        ({"weights": X[:, 0]}, "not negative"),
        ({"weights": np.zeros(400)}, "positive in at least"),
        ({"weights": np.ones(400), "method": "cvm"}, "weights needs"),
        ({"block_length": 0}, "block_length"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        jc.fit(jc.Gumbel, X, **arguments)


def test_mistakes_with_a_fit_are_named(x64):
    plain, moving = jc.fit(jc.Gaussian, X), jc.fit(jc.Gaussian, X, covariates=Z)
    for call, words in (
        (lambda: plain.at(1.0), "no covariates"),
        (lambda: moving.at([1.0, 2.0, 3.0]), "shape"),
        (lambda: moving.at({"age": 1.0}), "age, day"),
        (lambda: moving.propagate(lambda copula: copula.corr), "at=z"),
    ):
        with pytest.raises(ValueError, match=words):
            call()
