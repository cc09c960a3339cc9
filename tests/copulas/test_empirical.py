import itertools

import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from tests.support import close, ecdf, load, marked_optimised, pseudo, reference, table


@pytest.mark.parametrize("case", reference("empirical"), ids=lambda c: c["sample"])
def test_empirical_copulas_match_r(x64, case):
    for kind in ("ranks", "beta", "checkerboard"):
        close(
            jc.empirical_copula(load(case["sample"]), kind=kind).cdf(case["u"]),
            case[kind],
            atol=1e-10,
        )


@pytest.mark.parametrize("tied", [False, True])
def test_step_functions_match_their_definitions(bits, tied):
    x = table(30, tied=tied)
    u = np.r_[
        pseudo(x), stats.rankdata(x, "ordinal", axis=0) / 30, [[0, 0], [1, 1], [0, 0.5], [1, 0.31]]
    ]
    close(jc.empirical_copula(x).cdf(u), ecdf(pseudo(x), u), atol=1e-6)
    quantiles = np.r_[[[-np.inf] * 2], np.sort(x, 0)][np.ceil(30 * u - 1e-9).astype(int), [0, 1]]
    close(jc.empirical_copula(x, kind="deheuvels").cdf(u), ecdf(x, quantiles), atol=1e-6)
    copula = jc.empirical_copula(x)
    close(
        [copula.kendall_tau(), copula.spearman_rho()],
        [stats.kendalltau(*x.T)[0], stats.spearmanr(x)[0]],
        rtol=1e-5,
    )
    assert {tuple(r) for r in np.round(62 * np.asarray(copula.sample(0, 50)))} <= {
        tuple(r) for r in np.round(62 * pseudo(x))
    }


@pytest.mark.parametrize("kind", marked_optimised(["beta", "checkerboard"], "beta"))
def test_smooth_kinds_are_copulas_even_with_ties(x64, kind):
    copula = jc.empirical_copula(table(25, tied=True), kind=kind)
    draws = np.asarray(copula.sample(0, 20_000))
    u = draws[:20]
    close(copula.cdf(np.c_[u[:, 0], np.full(20, 1 - 1e-12)]), u[:, 0], atol=1e-10)
    close(copula.cdf(u), ecdf(draws, u), atol=0.015)
    corners = [
        copula.cdf(u + 1e-5 * np.array(s)) * s[0] * s[1]
        for s in itertools.product((1, -1), repeat=2)
    ]
    close(copula.pdf(u), sum(corners) / 4e-10, rtol=1e-4)
    close(copula.inverse_rosenblatt(copula.rosenblatt(u)), u, atol=1e-8)
    close(
        [copula.kendall_tau(), copula.spearman_rho()],
        [stats.kendalltau(*draws.T)[0], stats.spearmanr(draws)[0]],
        atol=0.02,
    )


def test_a_step_function_has_no_density():
    with pytest.raises(ValueError, match="kind='beta'"):
        jc.empirical_copula(table(9)).logpdf([0.5, 0.5])


@pytest.mark.parametrize("kind", ["ranks", "deheuvels", "beta", "checkerboard"])
def test_frequencies_give_the_copula_of_the_repeated_rows(kind):
    rng = np.random.default_rng(0)
    x, counts = rng.integers(4, size=(12, 2)), rng.integers(9, size=12)
    u = rng.uniform(size=(20, 2))
    counted = jc.empirical_copula(x, kind=kind, frequencies=counts)
    repeated = jc.empirical_copula(np.repeat(x, counts, 0), kind=kind)
    assert repr(counted) == repr(repeated)
    close(counted.cdf(u), repeated.cdf(u), atol=1e-6)
    close(counted.spearman_rho(), repeated.spearman_rho(), atol=1e-5)
