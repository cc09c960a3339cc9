import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from jaxcop._numerics import samplers
from jaxcop._ranks.gate import admit
from jaxcop._resampling.draws import multinomial, repeat_rows
from jaxcop._resampling.multipliers import block_length_of, multipliers_for
from jaxcop._resampling.operators import adjoint, dense
from jaxcop._resampling.process import Process, Term
from tests.support import close, table, tuned

GRID = np.array(list(itertools.product([0, 0.25, 0.5, 0.8, 1], repeat=2)))


def keys(count):
    return [jax.random.fold_in(jax.random.key(0), b) for b in range(count)]


def below(x, weights, u):
    """1{xᵢⱼ ≤ the weighted uⱼ-quantile of column j}, (m, n, d)."""
    levels = (weights @ (x[:, None] <= x).reshape(len(x), -1)).reshape(x.shape) / weights.sum()
    quantiles = np.where(levels[None] >= u[:, None] - 1e-9, x, np.inf).min(1)
    return (x[None] <= quantiles[:, None]) & (u[:, None] > 0)


@pytest.mark.parametrize("most", [0, 10**6])
@pytest.mark.parametrize("d", [2, 3])
def test_multiplier_replicates_match_the_definition(x64, d, most):
    n, h = 100, 0.1
    x, u, ones = table(n, d), np.random.default_rng(0).integers(0, 101, (12, d)) / 100, np.ones(n)
    z = np.array([samplers.exponential(key, (n,)) for key in keys(3)])
    influence = below(x, ones, u).all(2).astype(float)
    for j in range(d):
        start = np.clip(u[:, j] - h, 0, 1 - 2 * h)
        low, high = (
            below(x, ones, np.where(np.arange(d) == j, s[:, None], u)).all(2).mean(1)
            for s in (start, start + 2 * h)
        )
        influence -= ((high - low) / (2 * h))[:, None] * below(x, ones, u)[..., j]
    with tuned(dense=most, block=8):
        found = jc.bootstrap_process(0, x, u, multipliers="exponential", n_resamples=3)
    close(found, (z - z.mean(1, keepdims=True)) @ influence.T / n**0.5, atol=1e-12)


@pytest.mark.parametrize(("d", "apart"), [(2, False), (3, True)])
def test_the_adjoint_in_blocks_is_the_transposed_dense_map(x64, d, apart):
    rng, samples = np.random.default_rng(0), [admit(table(45, d, k, k)).sample for k in (0, 1)]
    corners = samples[1].corners(rng.random((d, 50)))
    terms = Term.at(samples[0]), Term.at(samples[1], corners, rng.random(50), source=1)
    estimated = () if apart else (rng.random((50, 2)), samples[0].centred(rng.random((2, 50))))
    process, y = Process(tuple(samples), terms, *estimated, apart=apart), rng.random((50, 3))
    expected = jax.jit(dense)(process).T @ y
    with tuned(dense=0, block=8):
        close(jax.jit(lambda process: adjoint(process)(y))(process), expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore:bootstrap_process. the data have ties")
@pytest.mark.parametrize("method", ["resample", "direct_multiplier"])
@pytest.mark.parametrize(("tied", "u"), [(False, GRID), (True, table(20) % 1)])
def test_weighted_replicates_match_the_definition(x64, method, tied, u):
    x, ones = table(40, tied=tied), np.ones(40)
    sample, options = admit(x).sample, {"method": method, "n_resamples": 4}
    weights = [multinomial(key, sample) for key in keys(4)]
    if method == "direct_multiplier":
        options["multipliers"] = "exponential"
        weights = [samplers.exponential(key, (40,)) for key in keys(4)]
    weights = np.array(weights, float)
    expected = [
        below(x, w, u).all(2) @ w / w.sum() - below(x, ones, u).all(2).mean(1) for w in weights
    ]
    close(
        jc.bootstrap_process(0, x, u, **options),
        40**0.5 * np.array(expected),
        atol=1e-12,
    )


def test_limit_covariance_matches_the_printed_table():
    points = np.array([(1, 1), (1, 2), (2, 1), (2, 2)]) / 3
    found = np.asarray(jc.process_covariance(jc.Clayton(1.0), points))[np.triu_indices(4)]
    close(found, np.array([486, 202, 202, 100, 338, 93, 185, 338, 185, 508]) / 1e4, atol=5e-5)
    pillow = (np.minimum(GRID[:, None], GRID) - GRID[:, None] * GRID).prod(2)
    close(jc.process_covariance(jc.Gaussian(0.0), GRID), pillow, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"multipliers": "two_point"},
        {"multipliers": lambda key, shape: jax.random.uniform(key, shape, minval=3, maxval=9)},
        {"method": "direct_multiplier", "multipliers": "exponential"},
        pytest.param({"method": "beta"}, marks=pytest.mark.optimised),
    ],
)
def test_every_scheme_estimates_the_limit_covariance(options):
    copula, u = jc.Clayton(1.0), np.array([[0.3, 0.3], [0.4, 0.7], [0.7, 0.7]])
    replicates = jc.bootstrap_process(0, copula.sample(1, 3000), u, **options)
    close(np.cov(np.asarray(replicates).T), jc.process_covariance(copula, u), atol=0.012)


def test_reduce_keeps_a_function_of_each_replicate():
    x = table(50)
    reduced = jc.bootstrap_process(0, x, GRID, reduce=lambda g: {"top": g.max()}, n_resamples=20)
    close(reduced["top"], jc.bootstrap_process(0, x, GRID, n_resamples=20).max(1), atol=1e-6)


def test_dependent_multipliers_have_unit_variance_and_a_finite_range():
    multipliers = multipliers_for("multiplier", "normal", jnp.float32(12))
    z = np.asarray(
        jax.vmap(lambda key: multipliers(key, 2000))(jax.random.split(jax.random.key(0), 200))
    )
    correlation = [np.mean(z * np.roll(z, lag, 1)) for lag in (0, 3, 12)]
    close(correlation, [1, 1191 / 2416, 0], atol=0.02)  # the B-spline of order 8, at 0, 1 and 4


def test_automatic_blocks_widen_the_band_for_a_time_series():
    noise = table(1000)
    series = noise.copy()
    for t in range(1, 1000):
        series[t] += 0.8 * series[t - 1]
    calm, plain, blocked = (
        jc.confidence_band(0, x, GRID, block_length=length)
        for x, length in ((noise, "auto"), (series, None), (series, "auto"))
    )
    assert blocked.block_length > 2 * calm.block_length
    assert (blocked.high - blocked.low).max() > 1.2 * (plain.high - plain.low).max()


def test_lasting_volatility_lengthens_the_blocks_of_a_band_and_of_two_tables():
    x = table(1000) * np.exp(np.sin(np.arange(1000) / 40) / 2)[:, None]
    usual = block_length_of("auto", admit(x))
    assert jc.confidence_band(0, x, GRID, block_length="auto").block_length > 2 * usual
    test = jc.equality_test(0, x, x[::-1], block_length="auto", n_resamples=19)
    assert test.details["block_length"] > 2 * usual


def test_bands_hold_the_copula_and_the_pointwise_one_is_narrower():
    copula = jc.Gumbel(2.0)
    x, truth = copula.sample(0, 1000), copula.cdf(GRID)
    band, pointwise = (
        jc.confidence_band(0, x, GRID),
        jc.confidence_band(0, x, GRID, simultaneous=False),
    )
    assert ((band.low <= truth + 1e-6) & (truth <= band.high + 1e-6)).all()
    assert (pointwise.high <= band.high).all()
    close(
        (pointwise.high - pointwise.value)[12],
        1.96 * (jc.process_covariance(copula, GRID)[12, 12] / 1000) ** 0.5,
        rtol=0.15,
    )


@pytest.mark.parametrize("tied", [False, True])
def test_resampled_rows_are_ranked_without_sorting(tied):
    x, times = (
        table(30, tied=tied),
        np.random.default_rng(0).multinomial(30, [1 / 30] * 30).astype(np.int32),
    )
    rows, sample = jax.jit(repeat_rows, static_argnums=2)(admit(x, pad=False).sample, times, 30)
    close(rows, np.repeat(np.arange(30), times))
    close(sample.average.T, stats.rankdata(x[rows], axis=0))
    close(np.sort(sample.ordinal), [range(30)] * 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "wild"}, "method must be one of"),
        ({"multipliers": "gamma"}, "multipliers must be one of"),
        ({"method": "beta", "block_length": 5}, "do not apply"),
        ({"block_length": 500}, "block_length"),
        ({"multipliers": lambda key, shape: jnp.ones(shape)}, "standard deviation"),
        ({"n_resamples": 0}, "n_resamples"),
        ({"batch": 0}, "batch"),
        ({"n_resamples": 10**12}, "GB"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        jc.bootstrap_process(0, table(50), GRID, **options)


def test_ties_that_matter_get_a_warning():
    with pytest.warns(RuntimeWarning, match="have ties"):
        jc.bootstrap_process(0, table(50, tied=True), GRID, n_resamples=16)
