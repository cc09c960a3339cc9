"""What "auto" chooses, and what is flagged: few rows, many columns, ties and rows in time."""

import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

import jaxcop as jc
from jaxcop._ranks.gate import admit
from jaxcop._resampling.draws import blocks, permute
from tests.support import close, ecdf, pseudo, table


def draw(copula, n, seed=0):
    return np.array(copula.sample(seed, n), float)


def in_time(n, d=2, rho=0.7, seed=0):
    return lfilter([1], [1, -0.7], table(n, d, rho=rho, seed=seed), axis=0)


# Few rows


@pytest.mark.parametrize(
    ("copula", "n"),
    [(jc.Clayton.from_tau(0.8), 50), (jc.Gaussian(0.99), 200)],
    ids=["few", "tight"],
)
def test_auto_simulates_where_multipliers_fail_and_they_are_flagged(copula, n):
    x, family = draw(copula, n), type(copula)
    result = jc.gof_test(0, family, x, n_resamples=99)
    assert (result.method, str(result.status)) == ("parametric", "ok")
    named = jc.gof_test(0, family, x, method="multiplier", n_resamples=99)
    assert str(named.status) == "few rows"
    close(named.statistic, result.statistic, rtol=1e-3)


def test_a_traced_call_chooses_by_shape_and_is_flagged_if_that_was_wrong():
    def test(x):
        return jc.exchangeability_test(0, x, n_resamples=16)

    assert jax.eval_shape(test, table(50)).method == "randomization"
    both = np.stack([table(1000, rho=rho) * [1, -1] for rho in (0.5, 0.99)])
    traced = jax.vmap(test)(both)
    assert (traced.method, traced.status.has("few rows").tolist()) == ("spectral", [False, True])
    assert [(r.method, str(r.status)) for r in map(test, both)] == [
        ("spectral", "ok"),
        ("randomization", "ok"),
    ]


def test_the_p_value_is_that_of_the_statistic_without_its_bias(x64):
    copula = jc.Clayton(8.0)
    x = draw(copula, 200)
    ranks = stats.rankdata(x, axis=0)
    centred = np.sum((ecdf(x, x) - 0.5 / 200 - copula.cdf((ranks - 0.5) / 200)) ** 2)
    published = np.sum((ecdf(x, x) - copula.cdf(ranks / 201)) ** 2)
    result = jc.gof_test(0, copula, x, method="multiplier", n_resamples=4000)
    close([result.statistic, result.details["tested_statistic"]], [published, centred], rtol=0.02)
    close(result.statistic, published)
    # The replicates, before they were scaled to the statistic, have the mean of the process.
    below, step = ranks[None] <= ranks[:, None], 1e-6 * np.eye(2)
    slopes = np.transpose([(copula.cdf(ranks / 201 + h) - copula.cdf(ranks / 201)) for h in step])
    terms = below.all(2) - (below * slopes[:, None] / 1e-6).sum(2)
    close(result.null_distribution.mean() * centred / published, terms.var(1).mean(), rtol=0.04)


def test_a_step_function_as_the_model_takes_its_slopes_from_the_data():
    model, x = jc.empirical_copula(table(5000, seed=1)), table(200)
    found, smooth = (
        jc.gof_test(0, copula, x, method="multiplier").null_distribution
        for copula in (model, jc.Gaussian.from_tau(jc.kendall_tau(*table(5000).T).value))
    )
    close(found.mean(), smooth.mean(), rtol=0.3)


def test_a_p_value_at_its_floor_prints_as_such():
    x = table(50, rho=0.9)
    assert "≤ 0.01 " in repr(jc.independence_test(0, x, n_resamples=99))
    assert "≤" not in repr(jc.independence_test(0, x, method="asymptotic"))


# Many columns


def test_the_pairwise_statistic_combines_those_of_the_pairs_and_names_the_worst(x64):
    x = table(50, 5, rho=0, tied=True)
    x[:, 3] += x[:, 1]
    columns = list(itertools.combinations(range(5), 2))
    each = np.array([jc.independence_test(0, x[:, p], n_resamples=1).statistic for p in columns])
    result = jc.independence_test(0, pd.DataFrame(x, columns=list("abcde")), n_resamples=19)
    close(result.statistic, np.linalg.norm(each, 4))
    close(result.details["worst_pairs"], np.array(columns)[np.argsort(-each)[:3]])
    assert "worst pairs: b & d (" in repr(result)


@pytest.mark.parametrize(
    "model",
    [
        jc.Gaussian,
        jc.khoudraji(jc.Clayton(2.0, dim=3), [0.3, 0.6, 0.9]),
        jc.empirical_copula(table(40, 3, rho=0)),
    ],
    ids=["fitted", "given", "empirical"],
)
def test_each_pair_is_set_against_its_own_margin(model):
    x = table(50, 3) + table(50, 3, seed=1) * [0, 1, 3]
    result = jc.gof_test(0, model, x, statistic="pairwise", method="multiplier", n_resamples=16)
    copula = result.fit.copula if result.fit else model
    worst = (np.asarray(result.details[f"worst_{what}"]) for what in ("pairs", "statistics"))
    for pair, value in zip(*worst, strict=True):
        at = np.where(np.isin(range(3), pair), pseudo(x), 1)
        close(value, np.sum((ecdf(pseudo(x), at) - copula.cdf(at)) ** 2), rtol=2e-3)


def test_a_wide_table_is_compared_at_some_rows_of_each_pair():
    x, copula = table(600), jc.Clayton(1.0)
    some, every = (
        jc.gof_test(0, copula, x, statistic="pairwise", points=p, n_resamples=99) for p in (50, 600)
    )
    at = pseudo(x)[x[:, 0].argsort()[6::12]]
    close(some.statistic, 12 * np.sum((ecdf(pseudo(x), at) - copula.cdf(at)) ** 2), rtol=1e-3)
    close(some.null_distribution.mean(), every.null_distribution.mean(), rtol=0.15)
    for d, points in ((8, 600), (9, 128)):
        wide = jax.eval_shape(
            lambda x: jc.gof_test(0, jc.Independence(x.shape[1]), x), table(600, d)
        )
        assert wide.options["points"] == points


def test_two_columns_are_one_pair():
    joint, pairwise = (
        jc.gof_test(0, jc.Clayton, table(200), statistic=s, method="multiplier", n_resamples=99)
        for s in ("cvm", "pairwise")
    )
    close(pairwise.null_distribution, joint.null_distribution, rtol=1e-3)


@pytest.mark.optimised
@pytest.mark.parametrize("d", [12, 24])
def test_a_copied_column_is_found_among_many(d):
    x = table(300, d, rho=0)
    x[:, 7] = x[:, 2]
    result = jc.independence_test(0, x, n_resamples=39)
    assert (result.pvalue, str(result.status)) == (np.float32(1 / 40), "ok")
    assert result.details["worst_pairs"][0].tolist() == [2, 7]


@pytest.mark.optimised
def test_frank_is_rejected_on_clayton_data_in_thirty_columns():
    result = jc.gof_test(0, jc.Frank, draw(jc.Clayton.from_tau(0.3, dim=30), 300), n_resamples=39)
    assert (result.pvalue, str(result.status)) == (np.float32(1 / 40), "ok")


def test_a_statistic_that_is_no_number_is_never_ok():
    result = jc.independence_test(0, table(50), statistic="ad", weight=lambda u: u / 0)
    assert np.isnan(result.pvalue)
    assert result.status == "no statistic"


@pytest.mark.parametrize(("d", "order"), [(12, None), (30, 3), (70, 2)])
def test_the_advice_on_too_many_subsets_works(d, order):
    x = table(80, d)
    with pytest.raises(ValueError, match="subsets") as error:
        jc.dependogram(0, x, max_order=order)
    found = re.search(r"max_order=(\d+)", str(error.value))
    assert bool(found) != ("independence_test" in str(error.value))
    test, options = jc.independence_test, {}
    if found:
        test, options = jc.dependogram, {"max_order": int(found[1])}
    assert jax.eval_shape(lambda x: test(0, x, n_resamples=9, **options), x).pvalue.shape == ()


# Ties, and a statistic of one's own


def fitted_theta(u, copula):
    return copula.theta


@pytest.mark.optimised
def test_heavy_ties_are_fitted_as_intervals_in_the_data_and_in_each_replicate():
    x = np.maximum(draw(jc.Clayton(2.0), 300) - 0.7, 0)
    result = jc.gof_test(0, jc.Clayton, x, statistic=fitted_theta, n_resamples=99)
    fit = jc.fit(jc.Clayton, x)
    assert (result.method, result.fit.ties, str(result.status)) == ("parametric", "interval", "ok")
    close(result.statistic, fit.params[0], rtol=1e-5)
    close(result.null_distribution.mean(), fit.params[0], atol=0.4 * fit.standard_error[0])
    close(result.null_distribution.std(), fit.standard_error[0], rtol=0.3)
    assert jc.gof_test(0, jc.Clayton, x, n_resamples=99).pvalue > 0.01
    averaged = jc.gof_test(0, jc.Clayton, x, ties="average", n_resamples=99)
    assert (averaged.fit.ties, str(averaged.status)) == ("average", "heavy ties")


def test_a_users_statistic_sees_the_rows_and_the_copula_of_each_replicate(x64):
    def cvm(u, copula):
        assert u.shape == (47, 2)
        return jnp.sum(((u[:, None] >= u).all(2).mean(1, dtype=float) - copula.cdf(u)) ** 2)

    own, named = (
        jc.gof_test(0, jc.Plackett, table(47), statistic=s, method="parametric", n_resamples=16)
        for s in (cvm, "cvm")
    )
    close(own.statistic, named.statistic)
    close(own.null_distribution, named.null_distribution)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"statistic": lambda u, copula: u[0]}, ValueError, "one number"),
        ({"statistic": lambda u, copula: np.linalg.norm(u)}, TypeError, "jax.numpy"),
        ({"statistic": fitted_theta, "method": "multiplier"}, ValueError, "parametric"),
        ({"statistic": fitted_theta, "block_length": 3}, ValueError, "no block_length"),
        ({"statistic": "pairwise", "method": "spectral"}, ValueError, "quadratic"),
        ({"ties": "random"}, ValueError, "ties must be"),
    ],
)
def test_mistakes_are_named(options, error, words):
    with pytest.raises(error, match=words):
        jc.gof_test(0, jc.FGM(0.5), table(50), **options)


# Rows in time


@given(n=st.integers(41, 50), length=st.floats(0.5, 20), seed=st.integers(0, 99))
def test_a_block_permutation_moves_whole_blocks(n, length, seed):
    sample, key = admit(np.c_[np.arange(n), np.arange(n)]).sample, jax.random.key(seed)
    first, moved = np.asarray(jax.jit(permute)(key, sample, np.float32(length)).ordinal)
    assert sorted(moved[:n]) == first[:n].tolist() == list(range(n))
    assert np.sum(np.diff(moved[:n]) != 1) <= n / max(length, 1) + 1
    sizes = np.bincount(jax.jit(blocks)(key, sample, np.float32(length)))
    assert (abs(sizes[1:-1] - max(length, 1)) < 1.001).all()


@pytest.mark.parametrize(
    ("test", "rho", "method"),
    [
        (lambda key, x, **options: jc.gof_test(key, jc.Plackett, x, **options), 0.7, "multiplier"),
        (jc.independence_test, 0, "permutation"),
        (jc.radial_symmetry_test, 0.7, "multiplier"),
    ],
    ids=["gof", "independence", "radial"],
)
@pytest.mark.optimised
def test_rows_in_time_are_flagged_and_blocks_work_with_some_zeros(test, rho, method):
    x = in_time(1000, rho=rho)
    x[abs(x) < 0.05] = 0
    plain, blocked = (test(0, x, n_resamples=199, block_length=b) for b in (None, "auto"))
    assert str(plain.status) == "serial dependence"
    assert (blocked.method, str(blocked.status)) == (method, "ok")
    assert blocked.null_distribution.mean() > 1.15 * plain.null_distribution.mean()
    for order in (np.random.default_rng(0).permutation(1000), x[:, 0].argsort()):
        assert test(0, x[order], n_resamples=199).status == "ok"
