"""`pairwise_independence`, against its definition, permutations and SciPy's adjustment."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcop as jc
from tests.support import close, table

N, D = 200, 6


def planted():
    """A parabola, a circle, and two columns that are free."""
    rng = np.random.default_rng(0)
    t, angle = rng.uniform(-1, 1, N), rng.uniform(0, 2 * np.pi, N)
    shapes = np.c_[t, t**2, np.cos(angle), np.sin(angle)]
    return np.c_[shapes + 0.1 * rng.normal(size=(N, 4)), rng.normal(size=(N, 2))]


def test_the_statistic_is_its_definition_and_the_adjustment_is_scipys():
    x, k = table(N, D, rho=0.05), np.arange(1, 17)
    waves = np.cos(np.pi * k[:, None, None] * (stats.rankdata(x, axis=0).T - 0.5) / N)
    z = 2 * np.einsum("jai,kbi->abjk", waves, waves) * (N - 1) ** 0.5 / N
    # A correlation of cosines has the excess kurtosis (1.5² − 6)/n.
    expected = (z**2 + 3.75 / N * z**4 / 12) @ (1 / k) @ (1 / k) / np.sum(1 / k) ** 2
    result, above = jc.pairwise_independence(0, x), np.triu_indices(D, 1)
    close(result.statistic, expected * (1 - np.eye(D)), rtol=1e-3)
    adjusted = stats.false_discovery_control(np.asarray(result.pvalue, float)[above])
    close(result.adjusted[above], adjusted, rtol=1e-5)
    close(result.adjusted, result.adjusted.T)
    close(np.diag(result.pvalue), 1)


@pytest.mark.parametrize("coarse", [lambda x: x, lambda x: np.round(2 * x)])
def test_shapes_without_a_trend_are_found_and_nothing_else(coarse):
    result = jc.pairwise_independence(0, coarse(planted()))
    assert np.argwhere(np.triu(result.adjusted < 0.01)).tolist() == [[0, 1], [2, 3]]
    assert result.status == "ok"


@pytest.mark.optimised
@pytest.mark.parametrize(("zeros", "least"), [(0, 0.6), (0.6, 0.6), (0.95, 0)])
def test_p_values_are_the_shares_of_permutations_as_extreme(zeros, least):
    column = np.maximum(np.arange(N) / N, zeros)
    x = np.random.default_rng(0).permuted(np.tile(column[:, None], 250), axis=0)
    pvalues = np.asarray(jc.pairwise_independence(0, x).pvalue)[np.triu_indices(250, 1)]
    for level in (0.05, 0.002):
        assert least * level <= np.mean(pvalues <= level) <= 1.4 * level


def test_two_binary_columns_are_close_to_fishers_test_far_in_the_tail():
    x = planted()
    for ones, shared in ((100, 70), (40, 22), (10, 6)):
        x[:, 4], x[:, 5] = np.arange(N) < ones, np.roll(np.arange(N) < ones, ones - shared)
        exact = stats.fisher_exact(pd.crosstab(x[:, 4], x[:, 5])).pvalue
        assert exact < 1e-5
        assert 0.2 < jc.pairwise_independence(0, x).pvalue[4, 5] / exact < 5


def test_each_pair_can_use_its_own_rows_and_one_with_none_is_no_discovery():
    x = np.round(4 * planted())
    x[:20, 0] = x[10:30, 1] = x[:100, 4] = x[100:, 5] = np.nan
    result = jc.pairwise_independence(0, x, nan_policy="pairwise")
    for i, j in ((0, 1), (1, 3), (2, 3)):
        alone = jc.pairwise_independence(0, x[:, [i, j]], nan_policy="omit")
        close(result.statistic[i, j], alone.statistic[0, 1], rtol=1e-3)
        close(np.log(result.pvalue[i, j]), np.log(alone.pvalue[0, 1]), rtol=1e-2)
        assert result.n[i, j] == alone.n
    assert (result.n[4, 5], result.pvalue[4, 5]) == (0, 1)
    assert np.isfinite(result.adjusted).all()


def test_the_table_the_frame_and_the_heatmap_name_the_pairs():
    result = jc.pairwise_independence(0, pd.DataFrame(planted(), columns=list("abcdef")))
    frame = result.to_pandas()
    assert list(frame) == ["statistic", "pvalue", "adjusted", "n"]
    assert (len(frame), set(frame.index[:2])) == (15, {("a", "b"), ("c", "d")})
    assert frame.pvalue["e", "f"] == result.pvalue[4, 5]
    assert "of 15 pairs found" in repr(result)
    plt.switch_backend("agg")
    close(jc.plot.heatmap(result).images[0].get_array(), -np.log10(result.adjusted), rtol=1e-5)
    plt.close("all")


def test_a_traced_batch_agrees_with_plain_calls():
    batch = np.stack([planted(), np.where(np.eye(N, D), np.nan, planted())])
    found = jax.jit(jax.vmap(lambda x: jc.pairwise_independence(0, x)))(batch)
    close(found.statistic[0], jc.pairwise_independence(0, batch[0]).statistic, rtol=1e-3)
    assert found.status.has("invalid input").tolist() == [False, True]
    assert np.isnan(found.adjusted[1]).all()
    assert "batch of shape (2,)" in repr(found)
