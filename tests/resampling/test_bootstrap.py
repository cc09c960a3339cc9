import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import jaxcop as jc
from tests.support import close, compilations, load, table


def both(x):
    return {"rho": jc.spearman_rho(x).value[0, 1], "mean": x.mean(0)}


@pytest.mark.parametrize("method", ["beta", "resample", "subsample", "copula"])
def test_each_method_estimates_standard_errors(method):
    x = table(500) * [1, 10] + 5
    result = jc.bootstrap(0, both, x, method=jc.Gaussian(0.5) if method == "copula" else method)
    close(result.value["rho"], stats.spearmanr(x).statistic, rtol=1e-5)
    close(result.standard_error["rho"], jc.spearman_rho(*x.T).standard_error, rtol=0.15)
    close(result.standard_error["mean"], stats.sem(x), rtol=0.15)
    assert result.status == "ok"


@pytest.mark.parametrize("method", ["beta", "resample"])
def test_ranks_handed_to_the_statistic_are_those_of_its_data(method):
    def gap(x):
        return abs(jc.ranks(x) - jc.ranks(x + 0)).max()  # the second must sort

    assert not jc.bootstrap(
        0, gap, table(40, tied=True), method=method, n_resamples=30
    ).bootstrap_distribution.any()


def test_intervals_match_their_definitions():
    result = jc.bootstrap(0, jnp.mean, table(50)[:, 0], method="resample")
    value, ends = result.value, np.quantile(result.bootstrap_distribution, [0.05, 0.95])
    close(result.confidence_interval(0.9), ends, atol=1e-6)
    close(result.confidence_interval(0.9, method="basic"), 2 * value - ends[::-1], atol=1e-6)
    close(
        result.confidence_interval(0.9, method="normal"),
        stats.norm(value, result.standard_error).interval(0.9),
        atol=1e-6,
    )


def test_a_fit_can_be_the_statistic():
    result = jc.bootstrap(
        0, lambda x: jc.fit(jc.Gumbel, x), load("gumbel2"), method="subsample", n_resamples=300
    )
    close(result.standard_error.params, result.value.standard_error, rtol=0.3)
    assert list(result.to_pandas().index) == ["theta"]


def test_a_measure_of_the_whole_table_shows_its_column_names():
    def statistic(x):
        return {"all": jc.spearman_rho(x), "moved": jc.spearman_rho(x[:, 2:0:-1])}

    def run(names):
        frame = pd.DataFrame(table(30, 3), columns=list(names))
        return jc.bootstrap(0, statistic, frame, method="resample", n_resamples=20)

    shown = run("abc").to_pandas()
    assert [label[-5:-1] for label in shown.index] == ["a, b", "a, c", "b, c", "0, 1"]
    close(shown["estimate"], stats.spearmanr(table(30, 3))[0][[0, 0, 1, 1], [1, 2, 2, 2]], 1e-5)
    with compilations() as seen:
        assert run("xyz").value["all"].columns == ("x", "y", "z")
    assert not seen


def test_a_bootstrap_has_a_gradient(x64):
    def error(t):
        copula = jc.Clayton(2 + t)
        return jc.bootstrap(0, jnp.mean, table(50), method=copula, n_resamples=20).standard_error

    f = jax.jit(jax.value_and_grad(error))
    close(f(0.0)[1], (f(1e-7)[0] - f(-1e-7)[0]) / 2e-7, rtol=1e-5)


def test_failed_replicates_are_counted_and_left_out():
    x = table(50)
    result = jc.bootstrap(0, lambda y: jnp.log(y.mean() - x.mean() + 0.1), x, method="resample")
    assert 0 < result.n_failed == np.isnan(result.bootstrap_distribution).sum() < 500
    assert result.status == "failed replicates"
    assert np.isfinite([result.standard_error, *result.confidence_interval()]).all()


def test_data_that_float32_would_merge_are_refused():
    with pytest.raises(ValueError, match=r"Column 0 .* loses its order"):
        jc.bootstrap(0, both, table(50) + [1.7e9, 0])


def test_the_default_does_not_blur_strong_dependence():
    def statistic(x):
        return jc.kendall_tau(x).value[0, 1], jnp.mean(x[:, 0] - x[:, 1])

    x = table(200, rho=0.99)
    result = jc.bootstrap(0, statistic, x)
    (low, _), (high, _) = result.confidence_interval()
    assert (result.method, result.status) == ("resample", "ok")
    close([low, high], jc.kendall_tau(*x.T).confidence_interval(), atol=0.005)
    close(result.standard_error[1], stats.sem(x[:, 0] - x[:, 1]), rtol=0.1)
    assert jc.bootstrap(0, statistic, x, method="beta").status == "biased replicates"


def test_the_corrected_interval_matches_its_definition():
    result = jc.bootstrap(0, jnp.var, table(50)[:, 0])
    replicates = np.asarray(result.bootstrap_distribution)
    z0 = stats.norm.ppf((np.sum(replicates < float(result.value)) + 0.5) / 1001)
    shares = stats.norm.cdf(2 * z0 + stats.t.ppf([0.05, 0.95], 49) * (50 / 49) ** 0.5)
    close(result.confidence_interval(0.9), np.quantile(replicates, shares, method="weibull"), 1e-4)
    batch = jax.vmap(lambda x: jc.bootstrap(0, jnp.var, x))(table(50).T)
    close(np.array(batch.confidence_interval())[:, 0], result.confidence_interval(), rtol=1e-4)


def test_a_statistic_that_repeated_rows_mislead_is_subsampled():
    def chatterjee(x):
        ranks = jnp.argsort(jnp.argsort(x[jnp.argsort(x[:, 0]), 1]))
        return 1 - 3 * abs(jnp.diff(ranks)).astype(float).sum() / (len(x) ** 2 - 1)

    x = table(200, rho=0)
    result = jc.bootstrap(0, chatterjee, x)
    assert (result.method, result.status) == ("subsample", "ok")
    close(result.standard_error, (0.4 / 200) ** 0.5, rtol=0.15)  # its limit under independence
    assert jax.jit(lambda x: jc.bootstrap(0, chatterjee, x))(x).status == "biased replicates"


def test_a_maximum_is_flagged_and_the_advice_covers():
    x = np.random.default_rng(0).random(50)
    assert jc.bootstrap(0, jnp.max, x).status == "biased replicates"
    low, high = jc.bootstrap(0, jnp.max, x, method="subsample").confidence_interval()
    assert low < 1 < high


def test_blocks_keep_rows_in_order_with_their_ranks():
    def statistic(x):
        return abs(jc.ranks(x) - jc.ranks(x + 0)).max()

    x = np.c_[np.arange(40), table(40, tied=True)]
    for method, length in (("resample", 5), ("subsample", 12)):
        result = jc.bootstrap(0, statistic, x, method=method, block_length=5)
        assert result.block_length == length
        assert not result.bootstrap_distribution.any()
    rows = jc.bootstrap(0, lambda x: x[:, 0], x, method="resample", block_length=5)
    assert (np.diff(np.reshape(rows.bootstrap_distribution, (-1, 5))) % 40 == 1).all()
    with pytest.raises(ValueError, match="block_length"):
        jc.bootstrap(0, jnp.mean, x, method="beta", block_length=5)


def test_blocks_give_the_long_run_error():
    x = lfilter([1], [1, -0.7], table(5000)[:, 0])
    assert jc.bootstrap(0, jnp.mean, x).status == "serial dependence"
    result = jc.bootstrap(0, jnp.mean, x, block_length="auto")
    assert result.status == "ok"
    close(result.standard_error, 1 / 0.3 / 5000**0.5, rtol=0.2)


def test_blocks_skip_the_rows_that_a_trace_omits():
    def run(x):
        options = {"block_length": 4, "n_resamples": 20, "nan_policy": "omit"}
        return jc.bootstrap(0, jnp.nanmean, x, method="resample", **options)

    x = table(40)[:, 0]
    found, expected = jax.jit(run)(np.insert(x, [3, 17], np.nan)), run(x)
    close(found.bootstrap_distribution, expected.bootstrap_distribution, atol=1e-6)
    close(found.confidence_interval(), expected.confidence_interval(), atol=1e-6)
