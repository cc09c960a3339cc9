"""P-values: against R, against each other, and on data with ties."""

import itertools
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from jaxcop._runtime import budget
from tests.support import close, compilations, ecdf, load, reference, table, tuned


@pytest.mark.parametrize("case", reference("empirical"), ids=lambda c: c["sample"])
def test_verdicts_match_r(x64, case):
    x = load(case["sample"])
    found = [
        (jc.radial_symmetry_test, case["radial_symmetry_pvalue"]),
        (jc.extreme_value_test, case["extreme_value_pvalue"]),
    ]
    if "exchangeability" in case:
        close(
            jc.exchangeability_test(0, x).statistic,
            case["exchangeability"]["statistic"],
            atol=1e-10,
        )
        found.append((jc.exchangeability_test, case["exchangeability"]["pvalue"]))
    for test, theirs in found:
        if not 0.01 <= theirs <= 0.2:
            assert (test(0, x).pvalue < 0.05) == (theirs < 0.01)


LINEAR = {
    "gof": lambda x, **options: jc.gof_test(0, jc.Gumbel, x, statistic="ad", **options),
    "radial": lambda x, **options: jc.radial_symmetry_test(0, x, **options),
    "extreme value": lambda x, **options: jc.extreme_value_test(0, x, **options),
    "two samples": lambda x, **options: jc.equality_test(0, x[:100], x[100:], **options),
    "paired": lambda x, **options: jc.equality_test(0, x, x[:, ::-1], paired=True, **options),
}


@pytest.fixture(scope="module")
def by_blocks():
    """A few replicates and the spectral result for each test, by the kernel for large data."""
    x = load("gumbel2")
    with tuned(dense=0):
        return {
            k: (f(x, method="multiplier", n_resamples=64), f(x, method="spectral"))
            for k, f in LINEAR.items()
        }


@pytest.mark.optimised
@pytest.mark.parametrize("name", LINEAR)
def test_spectral_blocked_and_dense_paths_agree(by_blocks, name):
    dense = LINEAR[name](load("gumbel2"), method="multiplier", n_resamples=100_000)
    blocked, spectral = by_blocks[name]
    close(blocked.null_distribution, dense.null_distribution[:64], rtol=1e-3)
    close(
        spectral.pvalue,
        dense.pvalue,
        atol=4 * (dense.pvalue * (1 - dense.pvalue) / 1e5) ** 0.5 + 1e-5,
    )
    close(spectral.null_distribution.mean(), dense.null_distribution.mean(), rtol=0.1)


def test_spectral_p_values_reach_the_far_tail_without_noise():
    x = load("clayton3")
    first, second = (jc.gof_test(key, jc.Gumbel, x, method="spectral").pvalue for key in (0, 1))
    assert 0 < first == second < 1e-10


def test_the_smallest_p_value_is_not_zero():
    x = np.tile(np.arange(30)[:, None], 2)
    assert jc.independence_test(0, x, n_resamples=199).pvalue == np.float32(1 / 200)


def test_permutation_p_value_matches_enumeration_with_ties():
    x = np.array([[0, 0, 1, 1, 2, 2], [0, 1, 0, 2, 1, 2]]).T

    def statistic(y):
        high = stats.rankdata(np.c_[x[:, 0], y], "max", axis=0)
        return np.sum((ecdf(high, high) - (high / 6).prod(1)) ** 2)

    exact = np.mean(
        [statistic(y) >= statistic(x[:, 1]) - 1e-12 for y in itertools.permutations(x[:, 1])]
    )
    close(jc.independence_test(0, x, n_resamples=20_000).pvalue, exact, atol=0.015)


def test_one_null_law_serves_other_samples_and_matches_the_limit():
    x, y = table(300, rho=0), table(300, rho=0.1, seed=1)
    null = jc.independence_test(0, x, n_resamples=4000).null_distribution
    reused = jc.independence_test(0, y, null_distribution=null)
    assert reused.pvalue == jc.independence_test(0, y, n_resamples=4000).pvalue
    close(jc.independence_test(0, y, method="asymptotic").pvalue, reused.pvalue, atol=0.03)


def test_the_supremum_has_piterbargs_tail_and_reports_a_coarse_grid():
    x = table(300, rho=0.25)
    exact, coarse = (
        jc.independence_test(0, x, statistic="ks", method="asymptotic", grid=g) for g in (None, 20)
    )
    u = float(exact.statistic)
    close(exact.pvalue, 64 * np.pi * u * u * stats.norm.sf(4 * u), rtol=1e-4)
    assert (str(exact.status), str(coarse.status)) == ("ok", "coarse grid")
    assert coarse.statistic <= exact.statistic


def test_the_dependogram_finds_dependence_that_no_pair_shows():
    u = table(150, rho=0) % 1
    result = jc.dependogram(0, np.c_[u, u.sum(1) % 1])
    assert (result.statistics > result.critical_values).tolist() == [False, False, False, True]
    assert result.pvalues[-1] == np.float32(1 / 1001)
    assert result.pvalue < 0.05


@pytest.mark.parametrize(
    "test",
    [
        lambda key, x: jc.independence_test(key, x, method="asymptotic"),
        lambda key, x: jc.density_test(key, jc.FGM(0.5), x, method="asymptotic"),
    ],
)
def test_ties_are_refused_where_no_calibration_is_valid(test):
    with pytest.raises(ValueError, match="have ties"):
        test(0, table(50, tied=True))


def test_data_too_large_for_the_kernel_are_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr(budget, "_capacity", lambda: 5e8)
    with compilations() as seen, pytest.raises(ValueError, match=r"rows .* GB.* subsample"):
        jc.gof_test(0, jc.Gumbel, table(300_000), method="multiplier")
    assert not any("estimate" in event["fun_name"] for event in seen)


def test_a_few_accidental_ties_do_not_matter():
    x = np.array(jc.Gumbel(2.0).sample(0, 1000))
    x[0] = x[1]
    result = jc.gof_test(0, jc.Gumbel, x)
    assert (result.method, str(result.status)) == ("spectral", "ok")


def test_replicates_on_the_boundary_count():
    x = np.asarray(jc.Gumbel.from_tau(0.03).sample(0, 60))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the fit itself may be on the boundary
        result = jc.gof_test(0, jc.Gumbel, x, method="parametric")
    assert 0 < result.pvalue <= 1
    assert result.n_failed == 0


def test_both_bootstraps_agree_for_another_estimator_and_blocks_change_little():
    x = load("gumbel2")
    linear, refitted = (
        jc.gof_test(0, jc.Gumbel, x, estimator="tau", method=m)
        for m in ("multiplier", "parametric")
    )
    close(linear.fit.params, 1.99884125, rtol=1e-5)
    close(np.median(linear.null_distribution), np.median(refitted.null_distribution), rtol=0.15)
    blocked = jc.gof_test(0, jc.Gumbel, x, estimator="tau", block_length=3)
    close(blocked.null_distribution.mean(), linear.null_distribution.mean(), rtol=0.15)


def test_df_is_estimated_in_a_test_of_student_t():
    result = jc.gof_test(
        0, jc.StudentT, stats.multivariate_t(shape=[[1, 0.6], [0.6, 1]], df=4.5, seed=0).rvs(500)
    )
    assert result.status == "ok"
    assert result.pvalue > 0.01
    assert abs(result.fit.params[1] - 4.5) < 3 * result.fit.standard_error[1]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: jc.gof_test(table(9), jc.Gumbel, 0), TypeError, "key is the first"),
        (lambda: jc.gof_test(0, jc.Gumbel(2.0), table(9, 3)), ValueError, "dimension 2"),
        (
            lambda: jc.gof_test(
                0, jc.Gumbel, table(9), statistic="rosenblatt", method="multiplier"
            ),
            ValueError,
            "parametric",
        ),
        (
            lambda: jc.gof_test(0, jc.Gumbel, table(9), statistic="ks", method="spectral"),
            ValueError,
            "quadratic",
        ),
        (lambda: jc.archimedean_test(0, table(9, 3)), ValueError, "2 columns"),
        (lambda: jc.quadrant_dependence_test(0, table(9, 3)), ValueError, "2 columns"),
        (lambda: jc.equality_test(0, table(9), table(9, 3)), ValueError, "same columns"),
        (lambda: jc.equality_test(0, table(9), table(8), paired=True), ValueError, "same rows"),
        (lambda: jc.density_test(0, jc.Gumbel, table(9)), TypeError, "one copula"),
        (lambda: jc.density_test(0, jc.Gumbel(2.0, 4), table(9, 4)), ValueError, "2 or 3"),
        (lambda: jc.density_test(0, jc.Gumbel(2.0, 3), table(2000, 3)), ValueError, "gof_test"),
        (
            lambda: jc.independence_test(0, table(9, 3), method="asymptotic"),
            ValueError,
            "two columns",
        ),
        (lambda: jc.independence_test(0, table(30, 20), statistic="ks"), ValueError, "auto"),
        (lambda: jc.independence_test(0, table(9), weight=jnp.sqrt), ValueError, "statistic='ad'"),
        (lambda: jc.dependogram(0, table(30, 20)), ValueError, "max_order"),
        (lambda: jc.serial_independence_test(0, table(30)), ValueError, "one series"),
    ],
)
def test_requests_that_cannot_be_served_name_what_can(call, error, words):
    with pytest.raises(error, match=words):
        call()
