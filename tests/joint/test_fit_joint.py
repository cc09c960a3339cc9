"""Margins and a copula from a raw table, against a likelihood written out in NumPy."""

import dataclasses
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxcop as jc
from tests.joint.support import gumbel_terms, jacobian, maximum, nd
from tests.support import close

N, AT_ZERO = 300, {"loc": 0}
MARGINS = [(stats.lomax, AT_ZERO), (stats.gamma, AT_ZERO)]
TRUTH = np.array([2, 3e6, 3, 1e5, 2])  # each margin's shape and scale, then θ
FREE = np.array([0, 2, 3, 5, 6])
NONE = np.zeros((N, 2), int)


def laws(p):
    return stats.lomax(p[0], scale=p[1]), stats.gamma(p[2], scale=p[3])


@pytest.fixture(scope="module")
def x():
    u = np.asarray(jc.Gumbel(2.0).sample(0, N), float)
    return np.column_stack([law.ppf(column) for law, column in zip(laws(TRUTH), u.T, strict=True)])


@pytest.fixture(scope="module")
def censored(x):
    """Both columns, each on both sides, at limits that differ by row."""
    limits = np.quantile(x, [0.15, 0.8], 0)[:, None] * np.random.default_rng(0).uniform(
        0.7, 1.3, (N, 2)
    )
    return np.clip(x, *limits), (x > limits[1]).astype(int) - (x < limits[0])


def terms(p, x, flags):
    """Each row's log-likelihood under the margins alone, and under the whole model."""
    columns = list(zip(laws(p), x.T, flags.T, strict=True))
    own = sum(
        np.choose(f + 1, [law.logcdf(v), law.logpdf(v), law.logsf(v)]) for law, v, f in columns
    )
    densities = sum(np.where(f == 0, law.logpdf(v), 0) for law, v, f in columns)
    return own, densities + gumbel_terms(p[4], *(law.cdf(v) for law, v, _ in columns), flags.T)


def sandwich(scores, at, extra=0):
    influence = np.linalg.solve(jacobian(lambda p: scores(p).sum(1), at).T, scores(at) + extra)
    return np.cov(influence, bias=True) * N


def same_covariance(found, expected, atol=3e-3):
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    close(np.asarray(found) / scale, expected / scale, atol=atol)


@pytest.mark.parametrize("censoring", [False, True])
def test_the_full_fit_matches_the_written_likelihood(bits, x, censored, censoring):
    x, flags = censored if censoring else (x, NONE)
    result = jc.fit_joint(jc.Gumbel, x, MARGINS, method="full", censored=flags)
    best = maximum(lambda p: terms(p, x, flags)[1], TRUTH)
    assert result.status == "ok"
    close(result.params[FREE], best, rtol=2e-4)
    close(result.log_likelihood, terms(best, x, flags)[1].sum(), atol=2e-3)
    expected = sandwich(lambda p: jacobian(lambda q: terms(q, x, flags)[1], p), best)
    same_covariance(result.covariance[np.ix_(FREE, FREE)], expected)


def test_two_steps_match_the_written_equations(censored):
    result = jc.fit_joint(jc.Gumbel, censored[0], MARGINS, method="two_step", censored=censored[1])
    own = maximum(lambda p: terms(np.r_[p, 2], *censored)[0], TRUTH[:4])
    best = np.r_[own, maximum(lambda t: terms(np.r_[own, t], *censored)[1], TRUTH[4:])]
    close(result.params[FREE], best, rtol=2e-4)

    def scores(p):
        both = jacobian(lambda q: np.array(terms(q, *censored)), p)
        return np.vstack([both[:4, 0], both[4:, 1]])

    same_covariance(result.covariance[np.ix_(FREE, FREE)], sandwich(scores, best))


def test_ranks_stack_the_margins_influence_on_that_of_fit(x):
    result, plain = jc.fit_joint(jc.Gumbel, x, [None, stats.norm]), jc.fit(jc.Gumbel, x)
    gap, spread = x[:, 1] - x[:, 1].mean(), x[:, 1].std()  # of a law that is wrong for them
    close(result.params, [x[:, 1].mean(), spread, plain.params[0]], rtol=1e-5)
    influence = np.vstack([gap, (gap**2 - spread**2) / (2 * spread), plain.influence[:, 0]])
    same_covariance(result.covariance, np.cov(influence, bias=True) / N)
    close(
        np.asarray(result.influence) / influence.std(1), influence.T / influence.std(1), atol=1e-3
    )
    close(np.asarray(result.confidence_interval())[:, -1:], np.asarray(plain.confidence_interval()))
    half = stats.norm.ppf(0.95) * result.standard_error
    close(result.confidence_interval(0.9, method="wald").high, result.params + half, rtol=1e-6)


def test_a_ranked_column_enters_the_full_fit_with_its_own_influence(x):
    result = jc.fit_joint(jc.Gumbel, x, {1: MARGINS[1]}, method="full")
    u = stats.rankdata(x[:, 0]) / (N + 1)

    def rows(p, u=u):
        law = stats.gamma(p[0], scale=p[1])
        return law.logpdf(x[:, 1]) + gumbel_terms(p[2], u, law.cdf(x[:, 1]))

    best, free = maximum(rows, TRUTH[2:]), np.array([0, 2, 3])
    close(result.params[free], best, rtol=2e-4)
    by_u = jacobian(lambda p: (rows(p, u + 1e-6) - rows(p, u - 1e-6)) / 2e-6, best)
    through_ranks = by_u @ ((np.sign(u[:, None] - u) + 1) / 2) / N
    expected = sandwich(lambda p: jacobian(rows, p), best, through_ranks)
    same_covariance(result.covariance[np.ix_(free, free)], expected, atol=0.02)


def test_normal_margins_and_a_gaussian_copula_give_the_sample_moments_however_far_a_row_lies():
    x = np.random.default_rng(0).normal(size=(N, 3)) @ np.triu(np.ones((3, 3))) * [1, 1e6, 1e-3]
    x[0] = [9, 6e6, 4e-3]
    result = jc.fit_joint(jc.Gaussian, x + [0, 1e12, 0], [stats.norm] * 3, method="full")
    close(result.params[1:6:2], x.std(0), rtol=1e-3)
    close(result.copula.corr, np.corrcoef(x.T), atol=1e-3)


def test_censoring_above_two_columns_adds_the_pairs():
    x = np.asarray(jc.Gumbel(2.0, dim=3).sample(0, N), float)
    x, flags = np.minimum(x, 0.8), (x > 0.8).astype(int)
    result = jc.fit_joint(jc.Gumbel, x, [stats.uniform()] * 3, method="full", censored=flags)
    pairs = [[0, 1], [0, 2], [1, 2]]
    best = maximum(lambda t: sum(gumbel_terms(t, *x.T[k], flags.T[k]) for k in pairs), TRUTH[4:])
    close(result.params, best, rtol=2e-4)


def test_a_censored_margin_from_data_is_kaplan_and_meiers(x):
    limit = np.random.default_rng(0).permutation(x[:, 0]) * 3
    seen, flags = np.c_[np.minimum(x[:, 0], limit), x[:, 1]], x[:, 0] > limit
    result = jc.fit_joint(jc.Gumbel, seen, {1: MARGINS[1]}, method="two_step", censored={0: flags})
    theirs = stats.ecdf(stats.CensoredData.right_censored(seen[:, 0], flags)).cdf
    at = np.sort(seen[~flags, 0])[:-20]
    close(result.joint.cdf({0: at, 1: np.inf}), theirs.evaluate(at), atol=0.01)
    ranks = jc.fit_joint(jc.Gumbel, seen, {1: MARGINS[1]}, censored={0: flags})
    close(ranks.params[-1], jc.fit(jc.Gumbel, seen, censored={0: flags}).params[0])
    close(result.params[-1], ranks.params[-1], rtol=0.03)
    close(result.standard_error[-1], ranks.standard_error[-1], rtol=0.15)


def test_numpyro_margins_match_scipys_plainly_and_under_vmap(x):
    limit = np.quantile(x[:, 1], 0.8)
    flags, x = np.c_[NONE[:, 0], x[:, 1] > limit], np.minimum(x, [np.inf, limit])

    def fitted(x, margins, flags=flags):
        return jc.fit_joint(jc.Gumbel, x, margins, method="full", censored=flags)

    theirs = fitted(x, [(stats.weibull_min, AT_ZERO), MARGINS[1]])
    shape, _, scale, a, _, b, theta = np.asarray(theirs.params)
    relative = np.asarray(theirs.standard_error / theirs.params)[[2, 0, 3, 5, 6]]
    both = np.stack([flags, 2 * flags])  # of which the second would raise
    mapped = jax.jit(jax.vmap(lambda flags: fitted(x, [nd.Weibull, nd.Gamma], flags)))(both)
    for ours in (fitted(x, [nd.Weibull, nd.Gamma]), jax.tree.map(lambda a: a[0], mapped)):
        assert ours.status == "ok"
        close(ours.params, [scale, shape, a, 1 / b, theta], rtol=1e-3)
        close(ours.standard_error / ours.params, relative, rtol=0.01)
    assert "batch of shape (2,)" in repr(mapped)
    assert mapped.status.has("invalid input")[1]
    assert np.isnan([mapped.params[1], mapped.standard_error[1]]).all()
    mixed = fitted(x, [nd.Weibull, MARGINS[1]])
    close(mixed.log_likelihood, theirs.log_likelihood, atol=0.01)


@pytest.mark.parametrize(
    ("entry", "law"),
    [
        (stats.genextreme, stats.genextreme(-0.5, 3e6, 1e6)),
        (stats.genextreme, stats.genextreme(0.3, 3, 1e-3)),
        (stats.t, stats.t(3, 1e-4, 1e-2)),
        (stats.norm, stats.norm(1.7e9, 30)),
        (stats.gamma, stats.gamma(5, 1e6, 1e6)),
        ((stats.gamma, AT_ZERO), stats.gamma(900, 0, 1e-6)),
        ((stats.genpareto, AT_ZERO), stats.genpareto(-0.3, 0, 1e6)),
        ((stats.burr12, AT_ZERO), stats.burr12(2, 1.5, 0, 1e6)),
        (stats.nbinom, stats.nbinom(3, 0.001)),
        (nd.StudentT, stats.t(4, 1e7, 1e6)),
        (nd.LogNormal, stats.lognorm(2, 0, 1e6)),
    ],
)
def test_a_margin_on_any_scale_beats_its_true_law_by_no_more_than_chance(x, entry, law):
    column = law.ppf(laws(TRUTH)[0].cdf(x[:, 0]))
    result = jc.fit_joint(jc.Gumbel, np.c_[column, x[:, 1]], [entry, None])
    true = law.logpmf(column) if hasattr(law, "pmf") else law.logpdf(column)
    gain = np.sum(np.asarray(result.joint.margins[0].logpdf(column), float) - true)
    assert result.status == "ok"
    assert 0 < 2 * gain < stats.chi2(3).isf(1e-3)


def test_a_support_that_starts_at_the_data_is_flagged_and_the_rest_is_fitted(x):
    with pytest.warns(RuntimeWarning, match="end of support"):
        result = jc.fit_joint(jc.Gumbel, x, [stats.lomax, None])
    held = jc.fit_joint(jc.Gumbel, x, [MARGINS[0], None])
    assert np.isnan(result.standard_error).tolist() == [False, True, False, False]
    close(result.params[::2], held.params[::2], rtol=0.05)


@pytest.mark.parametrize("entry", [stats.laplace, stats.uniform, MARGINS[0]])
def test_a_margin_with_no_smooth_peak_is_flagged_and_spares_the_copula(x, entry):
    with pytest.warns(RuntimeWarning, match="margin not converged"):
        result = jc.fit_joint(jc.Gumbel, x, [None, entry])
    assert not result.converged
    assert np.isnan(result.standard_error[0])
    close(result.standard_error[-1], jc.fit(jc.Gumbel, x).standard_error[0], rtol=1e-4)


def test_a_copula_on_its_boundary_leaves_the_margins_their_errors(x):
    with pytest.warns(RuntimeWarning, match="at boundary"):
        result = jc.fit_joint(jc.Gumbel, np.log(x) * [1, -1], [stats.norm] * 2, method="full")
    assert np.isnan(result.standard_error).tolist() == [False] * 4 + [True]
    assert "rotate the family" in repr(result)


def test_block_length_gives_a_mean_parzens_error_and_options_repeat_the_fit(x):
    frame = pd.DataFrame(np.repeat(x[:100], 3, 0), columns=["loss", "cost"])
    assert jc.fit_joint(jc.Gumbel, frame, {"cost": stats.norm}).status == "serial dependence"
    result = jc.fit_joint(jc.Gumbel, frame, {"cost": stats.norm}, block_length="auto")
    gaps, centred = abs(np.arange(N)[:, None] - np.arange(N)), frame.cost - frame.cost.mean()
    k = gaps / float(result.options["block_length"])
    window = np.where(k < 0.5, 1 - 6 * k**2 + 6 * k**3, 2 * np.maximum(1 - k, 0) ** 3)
    variance = centred @ window @ centred / N**2 / (1 - window.mean())
    assert result.status == "ok"
    close(result.standard_error[0], np.sqrt(variance), rtol=1e-3)
    again = jc.fit_joint(jc.Gumbel, frame, **result.options)
    close([again.params, again.standard_error], [result.params, result.standard_error], rtol=1e-6)


def test_omitted_rows_printing_and_pickling(censored):
    frame = pd.DataFrame(censored[0], columns=["loss", "cost"])
    options = {"margins": MARGINS, "method": "two_step"}
    whole = jc.fit_joint(jc.Gumbel, frame[1:], censored=censored[1][1:], **options)
    frame.iloc[0, 0] = np.nan
    result = jc.fit_joint(jc.Gumbel, frame, censored=censored[1], nan_policy="omit", **options)
    text = repr(pickle.loads(pickle.dumps(result)))
    assert text == repr(whole) == repr(jc.fit_joint(jc.Gumbel, frame, **result.options))
    for words in ("n = 299", "loss: loc (fixed)", "cost ~ gamma", "censored", "theta"):
        assert words in text


def test_a_copula_with_nothing_to_fit_leaves_the_margins_their_own_fits(x):
    result = jc.fit_joint(jc.Independence, x, [stats.norm] * 2, method="full")
    close(result.params, np.c_[x.mean(0), x.std(0)].ravel(), rtol=1e-5)
    mean = result.propagate(lambda joint: joint.margins[0].law.mean())
    close(mean.standard_error, stats.sem(x[:, 0], ddof=0), rtol=1e-3)
    assert "Independence" in repr(result)


def test_mistakes_are_named(x):
    for margins, error, words in [
        ([stats.gamma], ValueError, "1 entries"),
        (MARGINS[0], TypeError, "an entry for each column"),
        (["gamma", None], TypeError, "Column 0"),
        ({"cost": stats.gamma}, ValueError, "not one of the columns"),
        ([(stats.gamma, {"floc": 0}), None], ValueError, "a, loc, scale"),
        ([(stats.gamma, {"loc": 1e5}), None], ValueError, "outside its support"),
        ([(stats.gamma, {"scale": -1}), None], ValueError, "out of range"),
        ([stats.poisson, None], ValueError, "outside its support"),
        ([nd.Uniform, None], ValueError, "Hold it"),
    ]:
        with pytest.raises(error, match=words):
            jc.fit_joint(jc.Gumbel, x, margins)
    with pytest.raises(ValueError, match="method='ranks'"):
        jc.fit_joint(jc.Gumbel, x.round(), [stats.geom, None], method="full")
    with pytest.raises(ValueError, match="method='two_step'"):
        jc.fit_joint(jc.Gumbel, x, MARGINS, censored={0: np.resize([-1, 0, 1], N)})
    with pytest.raises(ValueError, match="flag 2"):
        jc.fit_joint(jc.Gumbel, x, MARGINS, censored={0: np.resize([0, 2], N)})
    grades = pd.Categorical(np.resize(["a", "b"], N), ordered=True)
    with pytest.raises(TypeError, match="holds labels"):
        jc.fit_joint(jc.Gumbel, {"grade": grades, "cost": x[:, 1]}, {"grade": stats.norm})
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(lambda x: jc.fit_joint(jc.Gumbel, x, MARGINS))(x)
    with pytest.raises(ValueError, match="every row"):
        jc.fit_joint(jc.Gumbel, x, MARGINS, censored={0: np.ones(N)})


def test_the_picture_of_margins_sets_fitted_scores_against_the_datas(x):
    result = jc.fit_joint(jc.Gumbel, x, [None, stats.norm])
    ax = jc.plot.margins(result, ax=Figure().subplots())
    found, values = ax.lines[-1].get_data(), np.sort(x[:, 1])
    close(found, (stats.norm.ppf(np.arange(1, N + 1) / (N + 1)), stats.zscore(values)), atol=1e-5)
    with pytest.raises(ValueError, match="none to check"):
        jc.plot.margins(jc.fit_joint(jc.Gumbel, x))


def test_the_picture_of_dynamics_follows_tau_along_the_path():
    changing = np.vstack([jc.Gumbel(3.0).sample(0, N), jc.Gumbel(1.1).sample(1, N)])
    result = jc.fit(jc.Gumbel, changing, dynamics="gas")
    path, level = jc.plot.dynamics(result, ax=Figure().subplots()).lines
    close(path.get_ydata(), 1 - 1 / result.path.theta, atol=1e-6)
    close(level.get_ydata()[0], result.copula.kendall_tau())
    for d, lines in ((3, 6), (5, 2)):
        wide = jc.Gumbel(result.path.theta, dim=d), jc.Gumbel(result.copula.theta, dim=d)
        result = dataclasses.replace(result, path=wide[0], copula=wide[1])
        found = jc.plot.dynamics(result, ax=Figure().subplots()).lines
        assert len(found) == lines
        close(found[0].get_ydata(), path.get_ydata(), atol=1e-6)
