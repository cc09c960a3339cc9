import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import jaxcop as jc
from tests.support import close, load, marked_optimised, reference, table


@pytest.mark.parametrize("tied", [False, True])
def test_kendall_and_spearman_match_scipy(x64, tied):
    x = table(200, 3, tied)
    close(jc.kendall_tau(x).value, pd.DataFrame(x).corr("kendall"), atol=1e-12, rtol=0)
    close(jc.spearman_rho(x).value, stats.spearmanr(x).statistic, atol=1e-12, rtol=0)


@pytest.mark.parametrize("case", reference("empirical")[:3], ids=lambda c: c["sample"])
def test_kendall_and_spearman_match_r(x64, case):
    close(jc.kendall_tau(load(case["sample"])).value, case["kendall_tau"], atol=1e-10)
    close(jc.spearman_rho(load(case["sample"])).value, case["spearman_rho"], atol=1e-10)


@pytest.mark.optimised
def test_a_million_rows_keep_six_digits_in_float32():
    a, b = table(10**6).astype(np.float32).T
    close(jc.kendall_tau(a, b).value, stats.kendalltau(a, b).statistic, atol=1e-6, rtol=0)
    close(jc.spearman_rho(a, b).value, stats.spearmanr(a, b).statistic, atol=1e-6, rtol=0)


def test_counts_do_not_overflow():
    x = np.arange(70_000)
    close([jc.kendall_tau(x, x).value, jc.spearman_rho(x, x).value], 1, atol=1e-6)


@given(st.permutations(range(8)))
def test_ties_are_not_broken_by_row_order(order):
    x, y = np.array([[0, 0, 0, 0, 1, 1, 1, 1], [0, 0, 1, 1, 0, 0, 1, 1]])[:, order]
    assert jc.kendall_tau(x, y).value == 0


MEASURES = {
    "tau": jc.kendall_tau,
    "rho": jc.spearman_rho,
    "beta": jc.blomqvist_beta,
    "delta": jc.hoeffding_delta,
    "sigma": jc.schweizer_wolff,
    "tail": lambda x, y: jc.tail_dependence(x, y, level=0.25).upper,
    "rho 1": lambda x, y: jc.multivariate_rho(np.c_[x, y, x + y]),
}


@pytest.mark.parametrize("name", MEASURES)
@given(st.permutations(range(60)))
def test_measures_ignore_row_order_and_monotone_maps(name, order):
    x, measure = table(60, tied=True), MEASURES[name]
    moved = x[order] if name == "rho 1" else np.exp(x[order])
    first, second = measure(*x.T), measure(*moved.T)
    close([first.value, first.standard_error], [second.value, second.standard_error], rtol=1e-4)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("name", marked_optimised(MEASURES, "sigma", "delta"))
def test_standard_errors_match_the_spread_over_samples(name, tied):
    # Five values a column, so that the median and the quartiles fall inside runs of ties.
    samples = [table(400, seed=seed) for seed in range(300)]
    if tied:
        samples = [np.floor(5 * special.ndtr(x)) for x in samples]
    found = [MEASURES[name](*x.T) for x in samples]
    close(np.mean([e.standard_error for e in found]), np.std([e.value for e in found]), rtol=0.15)


@pytest.mark.parametrize("tied", [False, True])
def test_other_measures_match_their_definitions(x64, tied):
    x = table(41, tied=tied)
    low, high = (stats.rankdata(x, method, axis=0) for method in ("min", "max"))

    def checkerboard(u):
        return np.clip((41 * u[:, None] - low + 1) / (high - low + 1), 0, 1).prod(2).mean(1)

    centres, grid = (
        ((low + high) / 2 - 0.5) / 41,
        (np.indices((41, 41)).reshape(2, -1).T + 0.5) / 41,
    )
    close(jc.hoeffding_delta(*x.T).value, np.mean((checkerboard(centres) - centres.prod(1)) ** 2))
    close(jc.schweizer_wolff(x).value[0, 1], 12 * np.mean(abs(checkerboard(grid) - grid.prod(1))))

    def cosine(scores):
        a, b = scores.T
        return a @ b / np.sqrt(a @ a * (b @ b))

    def below(cut):
        return np.clip((cut - low + 1) / (high - low + 1), 0, 1)

    close(jc.blomqvist_beta(*x.T).value, cosine(1 - 2 * below(20.5)))
    lower, upper = jc.tail_dependence(*x.T, level=10 / 41)
    close(lower.value, cosine(below(10)))
    close(upper.value, jc.tail_dependence(*-x.T, level=10 / 41).lower.value)


def test_functionals_recover_tau_and_rho_with_their_errors():
    x = table(400)
    tau = jc.kendall_functional(lambda u, v, w: 4 * w - 1, x)
    rho = jc.spearman_functional(lambda u, v, w: 12 * (w - u * v), x)
    also_rho = jc.kendall_functional(lambda u, v, w: 12 * u * v - 3, x)
    for found, expected in (
        (tau, jc.kendall_tau(*x.T)),
        (rho, jc.spearman_rho(*x.T)),
        (also_rho, jc.spearman_rho(*x.T)),
    ):
        close(
            [found.value, found.standard_error],
            [expected.value, expected.standard_error],
            rtol=0.03,
        )
        assert found.status == "ok"


def test_a_missing_normal_limit_is_flagged():
    assert jc.hoeffding_delta(*table(400).T).status == "ok"
    assert jc.hoeffding_delta(*table(400, rho=0).T).status == "no normal limit"
    assert jc.schweizer_wolff(*table(400).T).status == "ok"
    assert "subsample" in jc.schweizer_wolff(*table(400, rho=0).T).status.message
