"""`contrast_test`, against a transcription of its definition and against the named tests."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from tests.support import close, table


def swap(C, u):
    return C(u) - C(u[::-1])


def max_stable(C, u):
    r = jnp.array([3.0, 4.0, 5.0])
    return C(u ** (1 / r[:, None])) ** r - C(u)


def associative(C, u):
    return C([u[0], C([u[1], 0.7])]) - C([C(u), 0.7])


def checkerboard(x):
    below = stats.rankdata(x, axis=0) - 1
    return lambda v: np.clip(len(x) * np.array(v)[..., None, :] - below, 0, 1).prod(-1).mean(-1)


@pytest.mark.parametrize(("contrast", "d"), [(swap, 3), (max_stable, 2), (associative, 2)])
def test_the_statistics_are_those_of_the_checkerboard_copula(x64, contrast, d):
    x = table(60, d)
    each = np.array([contrast(checkerboard(x), u) for u in (stats.rankdata(x, axis=0) - 0.5) / 60])
    close(jc.contrast_test(0, contrast, x, n_resamples=2).statistic, np.sum(each**2))
    if contrast is swap:
        found = jc.contrast_test(0, contrast, x, statistic="ks", n_resamples=2)
        close(found.statistic, 60**0.5 * abs(each).max())


@pytest.mark.optimised
def test_autodiff_finds_the_process_of_a_named_test():
    x = jc.Gumbel(1.3).sample(0, 1000)
    own = jc.contrast_test(0, max_stable, x, method="multiplier", n_resamples=64)
    named = jc.extreme_value_test(0, x, method="multiplier", n_resamples=64)
    close(own.null_distribution, named.null_distribution, rtol=0.1)


@pytest.mark.optimised
def test_nested_calls_have_the_law_that_halves_have():
    x = jc.Clayton(0.7).sample(0, 1000)
    spectral, halves = (
        jc.contrast_test(0, associative, x, method=m, n_resamples=500)
        for m in ("spectral", "subsample")
    )
    close(spectral.null_distribution.mean(), halves.null_distribution.mean(), rtol=0.15)
    assert spectral.status == halves.status == "ok"


@pytest.mark.optimised
def test_it_holds_its_level_and_has_power_in_bulk():
    def rejected(copula):
        x = copula.sample(0, 1200 * 100).reshape(1200, 100, 2)
        return (test(jax.random.split(jax.random.key(0), 1200), x).pvalue <= 0.05).mean(dtype=float)

    test = jax.jit(jax.vmap(lambda key, x: jc.contrast_test(key, swap, x, n_resamples=19)))
    assert 0.03 < rejected(jc.Tawn(2.0, 1.0, 1.0)) < 0.07
    assert rejected(jc.Tawn(6.0, 0.5, 1.0)) > 0.8


def test_a_contrast_that_is_always_zero_is_never_rejected_or_passed_off_as_a_number():
    result = jc.contrast_test(0, lambda C, u: 0 * C(u), table(1000, rho=0))
    assert result.pvalue > 0.99 or result.status == "no statistic"


def test_omitted_rows_and_blocks_work():
    x = table(60)
    gaps = np.vstack([x[:9], [[np.nan, 0]], x[9:]])
    whole = jc.contrast_test(0, swap, x, n_resamples=16)
    omitted = jc.contrast_test(0, swap, gaps, n_resamples=16, nan_policy="omit", batch=4)
    close(omitted.null_distribution, whole.null_distribution, rtol=1e-4)
    with pytest.warns(RuntimeWarning, match="few rows"):
        assert jc.contrast_test(0, swap, x, n_resamples=16, block_length=3).method == "multiplier"


def test_ties_and_few_rows_are_flagged_with_a_warning():
    for x, flag in ((table(60, tied=True), "ties"), (table(20), "few rows")):
        with pytest.warns(RuntimeWarning, match=flag):
            assert jc.contrast_test(0, swap, x, n_resamples=16).status == flag


@pytest.mark.parametrize(
    ("contrast", "error", "words"),
    [
        (0.5, TypeError, "must be a function"),
        (lambda C, u: u.prod(), ValueError, "must call C"),
        (lambda C, u: C(u[0]), ValueError, "shape"),
        (lambda C, u: C(np.sqrt(u)), TypeError, "jax.numpy"),
        (lambda C, u: jax.vmap(C)(jnp.stack([u, u])), TypeError, "array of points"),
    ],
)
def test_mistakes_are_named(contrast, error, words):
    with pytest.raises(error, match=words):
        jc.contrast_test(0, contrast, table(60))
