import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxcop as jc
from tests.support import close, ecdf, table

U = np.array([[0.31, 0.62], [0.5, 0.5], [0.93, 0.07], [1, 0.4]])
KINDS = ("ranks", "deheuvels", "checkerboard", "beta")


def measure(f):
    def call(x, w):
        found = f(*x.T, weights=w)
        return np.array([found.value, found.standard_error, *found.confidence_interval()])

    return call


def empirical(kind):
    def call(x, w):
        copula = jc.empirical_copula(x, kind=kind, weights=w)
        density = copula.pdf(U[[0, 2]]) if kind in KINDS[2:] else []
        return np.r_[copula.cdf(U), copula.spearman_rho(), density]

    return call


CALLS = {
    "pseudo": lambda x, w: jc.pseudo_observations(x, weights=w)[:9],
    **{f.__name__: measure(f) for f in (jc.kendall_tau, jc.spearman_rho, jc.blomqvist_beta)},
    **{kind: empirical(kind) for kind in KINDS},
}


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=6)
@given(seed=st.integers(0, 99), tied=st.booleans(), scale=st.sampled_from([1e-30, 1, 7.3]))
def test_constant_weights_change_nothing_and_zeros_drop_rows(name, seed, tied, scale):
    x, call = table(50, tied=tied, seed=seed), CALLS[name]
    with jax.enable_x64(True):
        close(call(x, np.full(50, scale)), call(x, None), atol=1e-9)
        close(call(x, scale * (np.arange(50) < 43)), call(x[:43], None), atol=1e-9)


@pytest.mark.parametrize("tied", [False, True])
def test_whole_weights_act_as_repeated_rows(x64, tied):
    x, w = table(50, tied=tied), np.random.default_rng(0).integers(4, size=50)
    many = np.repeat(x, w, 0)
    close(jc.kendall_tau(*x.T, weights=w).value, stats.kendalltau(*many.T).statistic)
    close(jc.spearman_rho(*x.T, weights=w).value, stats.spearmanr(many).statistic)
    close(jc.blomqvist_beta(*x.T, weights=w).value, jc.blomqvist_beta(*many.T).value)
    for kind in KINDS[1:3]:
        expected = jc.empirical_copula(many, kind=kind).cdf(U)
        close(jc.empirical_copula(x, kind=kind, weights=w).cdf(U), expected)


@pytest.mark.parametrize("f", [jc.kendall_tau, jc.spearman_rho])
def test_the_error_is_that_of_the_gradient_in_the_weights(x64, f):
    x, w = table(50, tied=True), np.random.default_rng(0).exponential(size=50)
    slopes = jax.jit(jax.grad(lambda w: f(*x.T, weights=w).value))(w)
    up, down = (f(*x.T, weights=w + step * (np.arange(50) == 3)).value for step in (1e-6, -1e-6))
    close(slopes[3], (up - down) / 2e-6, rtol=1e-5)
    # ρ's influence leaves out the factor n/(n + 1) of the pseudo-observations.
    slack = 1e-7 if f is jc.kendall_tau else (w**2).sum() / w.sum() ** 2
    close(f(*x.T, weights=w).standard_error, np.linalg.norm(w * slopes), rtol=slack)


@pytest.mark.parametrize("kind", ["ranks", "checkerboard", "beta"])
def test_weighted_empirical_copulas_match_their_draws(x64, kind):
    w = np.random.default_rng(0).exponential(size=50) * (np.arange(50) > 4)
    copula = jc.empirical_copula(table(50), kind=kind, weights=w)
    draws = np.asarray(copula.sample(0, 20_000))
    close(copula.cdf(U), ecdf(draws, U), atol=0.015)
    close(copula.spearman_rho(), stats.spearmanr(draws).statistic, atol=0.02)
    if kind != "ranks":
        close(copula.cdf(np.c_[U[:, 0], np.full(4, 1 - 1e-12)]), U[:, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("w", "words"),
    [
        (np.r_[-1, np.ones(49)], "not negative"),
        (np.r_[np.inf, np.ones(49)], "finite"),
        (np.r_[np.nan, np.ones(49)], "missing"),
        (np.zeros(50), "positive in at least"),
        (np.ones(49), "a row for each"),
        (np.ones((50, 2)), "a vector"),
    ],
)
def test_bad_weights_are_named(w, words):
    for f in (jc.kendall_tau, jc.pseudo_observations, jc.empirical_copula):
        with pytest.raises(ValueError, match=words):
            f(table(50), weights=w)


def test_bad_traced_weights_are_flagged():
    f = jax.jit(lambda w: jc.blomqvist_beta(*table(50).T, weights=w))
    assert f(np.zeros(50)).status == f(np.r_[-1, np.ones(49)]).status == "invalid input"
