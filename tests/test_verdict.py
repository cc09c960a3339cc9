"""Each sentence of the verdict, on data with and without what it speaks of."""

import itertools
import pickle
import re
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import jaxcop as jc
from tests.support import close, ecdf, jackknife, pseudo, table

N = 1000
TWO = [jc.Frank, jc.Gumbel]


def draw(copula, seed=0):
    return np.asarray(copula.sample(seed, N), float)


def judged(x, families=TWO, **options):
    return jc.compare(0, x, families, n_resamples=199, **options)


def followed(verdict, x):
    """The result of the last call that the verdict gives."""
    call = re.findall(r"[Tt]ry (jc\.compare\(.*\))\.$", verdict, re.MULTILINE)[-1]
    return eval(f"{call[:-1]}, n_resamples=199)", {"jc": jc, "key": 0, "x": x})


def test_a_true_family_stands_and_is_clearly_ahead():
    result = judged(draw(jc.Gumbel(2.0)))
    standing, lead, _, advice = result.verdict.splitlines()
    assert standing.startswith("Gumbel stands")
    assert lead.startswith("Gumbel is the best, and clearly ahead of Frank")
    assert advice.startswith("Use Gumbel")
    assert repr(result).endswith(result.verdict)


@pytest.mark.parametrize("families", [TWO, [jc.Gumbel, jc.Independence]])
def test_families_that_share_the_truth_both_stand_and_neither_is_clearly_ahead(families):
    verdict = judged(draw(jc.Independence()), families).verdict
    assert re.match(r"\w+ and \w+ stand,", verdict)
    assert "not clearly ahead" in verdict


def test_vuongs_variance_matches_a_jackknife_that_ranks_anew(x64):
    x = draw(jc.Gumbel(1.25))
    result = judged(x)
    best, second = (fit.copula for fit in result.fits)
    u = np.array([pseudo(np.delete(x, i, 0)) for i in range(N)])
    sums = np.asarray(best.logpdf(u) - second.logpdf(u)).sum(1)
    gain = result.fits[0].log_likelihood - result.fits[1].log_likelihood
    p = float(re.search(r"p = (\S+) in Vuong", result.verdict)[1])
    close(stats.norm.isf(p / 2), gain / np.hypot(N**0.5 * sums.std(), 1), rtol=0.1)


def cell_log_likelihood(copula, x):
    """The log of each row's cell's probability over its area, added over all pairs."""
    low, high = ((stats.rankdata(x, m, axis=0) - (m == "min")) / len(x) for m in ("min", "max"))
    total = 0.0
    for pair in itertools.combinations(range(x.shape[1]), 2):
        (a, b), (c, d) = low[:, pair].T, high[:, pair].T
        corners = np.moveaxis([[c, d], [a, d], [c, b], [a, b]], 1, -1)
        mass = np.array([1, -1, -1, 1]) @ np.asarray(copula._margin(pair).cdf(corners))
        total += np.log(mass / (c - a) / (d - b)).sum()
    return total


def test_with_heavy_ties_aic_and_vuongs_test_use_the_likelihood_of_the_cells(x64):
    x = np.floor(3 * np.asarray(jc.Clayton(1.5, dim=3).sample(0, 200)))
    result = jc.compare(0, x, [jc.Clayton, jc.Frank], method="multiplier", n_resamples=1)
    assert "ties as intervals" in repr(result)
    best, second = result.fits
    close(best.log_likelihood, cell_log_likelihood(best.copula, x), rtol=1e-6)

    def gap(x):
        return cell_log_likelihood(best.copula, x) - cell_log_likelihood(second.copula, x)

    spread = jackknife(gap, x)
    p = float(re.search(r"p = (\S+) in Vuong", result.verdict)[1])
    gain = min(gap(x), (second.aic - best.aic) / 2)
    close(stats.norm.isf(p / 2), gain / np.hypot(spread, 1), rtol=0.1)
    # For a sum over pairs, k is its curvature times the estimate's variance.
    step, theta = 1e-3, float(best.params[0])
    near = [cell_log_likelihood(type(best.copula)(theta + k * step, dim=3), x) for k in (-1, 0, 1)]
    k = -np.diff(near, 2)[0] / step**2 * best.standard_error[0] ** 2
    close(best.aic / 2 + best.log_likelihood, k, rtol=0.02)


@pytest.mark.parametrize("d", [2, 3])
def test_the_misfit_is_the_largest_gap_and_lies_where_it_is_said_to(d):
    x = np.c_[table(N, d - 2), draw(jc.Clayton(3.0))]
    result = judged(pd.DataFrame(x, columns=list("cab")[-d:]), [jc.Gaussian])
    size, seen, a, b, expected = map(
        float,
        re.search(
            r"is (\S+) in probability: (\S+)% of rows have a in its (?:top|bottom) (\d+)% "
            r"and b in its (?:top|bottom) (\d+)%, and it expects (\S+)%",
            result.verdict,
        ).groups(),
    )
    u = stats.rankdata(x[:, -2:], axis=0) / N
    grid = np.mgrid[1:20, 1:20].reshape(2, -1).T / 20
    model = jc.Gaussian(result.best.params[-1])
    close(size, abs(ecdf(u, grid) - model.cdf(grid)).max(), rtol=0.03)
    close(abs(seen - expected) / 100, size, atol=0.0015)
    top = np.array([f"{name} in its top" in result.verdict for name in "ab"])
    inside = np.where(
        top, u > 1 - np.array([a, b]) / 100 + 1e-9, u <= np.array([a, b]) / 100 + 1e-9
    )
    close(inside.all(1).mean(), seen / 100, atol=1e-6)


@pytest.mark.parametrize(
    ("copula", "tails", "asymmetry"),
    [
        (jc.Gaussian(0.8), None, None),
        (jc.Clayton(2.0), "low together more often", None),
        (jc.Joe(3.0), "high together more often", None),
        (jc.rotate(jc.Joe(3.0), 90), "column 0 is low while column 1 is high", None),
        (jc.Tawn(4.0, 0.5, 1.0), "high together", "column 0 is high while column 1 is low"),
        (jc.Tawn(4.0, 1.0, 0.5), "high together", "column 0 is low while column 1 is high"),
        (jc.rotate(jc.Tawn(4.0, 0.5, 1.0), 270), "0 is high while", "high together"),
    ],
)
def test_unequal_tails_and_asymmetry_are_named_where_they_exist(copula, tails, asymmetry):
    verdict = judged(draw(copula), [jc.Independence]).verdict
    assert verdict.startswith("No family stands")
    assert "is tolerable, use Independence" in verdict
    assert "changes along" not in verdict
    for start, words in (("The tails are unequal", tails), ("The dependence is asym", asymmetry)):
        lines = [line for line in verdict.splitlines() if line.startswith(start)]
        assert [words in line for line in lines] == [True] if words else not lines
    assert (tails is None) == verdict.endswith('"all").')


def test_ties_are_not_taken_for_unequal_tails_or_asymmetry():
    x = np.maximum(draw(jc.Gaussian(0.8)), [0.7, 0.2])
    verdict = judged(x, [jc.Independence]).verdict
    assert verdict.startswith("No family stands")
    assert "unequal" not in verdict
    assert "asymmetric" not in verdict


def test_the_call_to_try_next_finds_the_family():
    x = draw(jc.rotate(jc.Tawn(4.0, 0.5, 1.0), 90))
    tried = [jc.rotate(jc.BB1, 90), jc.rotate(jc.BB1, 270)]
    verdict = judged(x, tried).verdict
    assert "BB1, " not in verdict.splitlines()[-1]
    assert "Use Tawn 90°" in followed(verdict, x).verdict


def test_groups_and_unequal_tails_in_three_columns_point_to_hierarchies_and_the_skew_t():
    x = draw(jc.nested(jc.Clayton, [[0, 2], 1], [0.5, 3.0]))
    verdict = judged(x, [jc.Independence]).verdict
    assert "form groups, which depend more inside than between: [[0, 2], 1]." in verdict
    families = eval(re.search(r"compare\(key, x, (\[.*\])\)", verdict)[1], {"jc": jc})
    assert jc.SkewT in families
    assert "Use nested Clayton" in judged(x, [families[-3]]).verdict


def test_a_change_along_the_rows_is_found_but_sorting_is_not_one():
    x = np.r_[draw(jc.Gaussian(-0.3))[:400], draw(jc.Gaussian(0.8), 1)[:600]]
    with pytest.warns(RuntimeWarning, match="serial dependence"):
        verdict = judged(x, [jc.Independence]).verdict
    row = int(re.search(r"x\[(\d+):\]", verdict)[1])
    assert abs(row - 400) < 30
    for order in (np.argsort(x[:, 0]), np.random.default_rng(0).permutation(N)):
        assert "changes along" not in judged(x[order], [jc.Independence]).verdict


@pytest.mark.filterwarnings("ignore:compare. serial dependence")
def test_spells_of_dependence_get_a_dynamic_fit_and_spells_of_volatility_do_not():
    spells = (np.arange(N) // 125 % 2 == 0)[:, None]
    x = np.where(spells, draw(jc.Gumbel(4.0)), draw(jc.Gumbel(1.05), 1))
    result = judged(x, [jc.Gumbel])
    call = re.search(r"To follow them, try (.*)\.$", result.verdict)[1]
    assert eval(call, {"jc": jc, "x": x}).aic < result.best.aic - 100
    volatile = table(N, rho=0) * np.where(spells, 3, 1)
    assert "spells" not in judged(volatile, [jc.Gumbel]).verdict


def test_serial_dependence_is_said_and_the_advice_clears_it():
    x = signal.lfilter([1], [1, -0.7], table(N), axis=0)
    with pytest.warns(RuntimeWarning, match="serial dependence"):
        plain = judged(x, [jc.Gaussian])
    assert plain.verdict.endswith('jc.compare(key, x, block_length="auto").')
    timed = judged(x, [jc.Gaussian], block_length="auto")
    assert timed[0].status == "ok"
    assert "rows depend" not in timed.verdict
    error = jc.fit(jc.Gaussian, x, block_length="auto").standard_error
    close(timed.best.standard_error, error, rtol=1e-5)
    assert error > 1.3 * plain.best.standard_error


def test_a_simpler_family_is_advised_if_it_is_not_clearly_behind():
    advice = {}
    for df in (25.0, 2.0):
        result = judged(draw(jc.StudentT(0.5, df)), [jc.Gaussian, jc.StudentT])
        assert result.names[0] == "StudentT"
        advice[df] = result.verdict.splitlines()[-1]
    assert advice[25].startswith("Use Gaussian, which is simpler")
    assert advice[2].startswith("Use StudentT:")


def test_the_call_to_try_next_keeps_the_options_that_the_data_need():
    x = draw(jc.Clayton(2.0))
    x[5, 0] = np.nan
    verdict = judged(x, [jc.Independence], nan_policy="omit", ties="average").verdict
    assert verdict.endswith(', nan_policy="omit", ties="average").')


def test_it_is_written_only_when_read_and_then_is_plain_text():
    x = draw(jc.Gumbel(2.0))
    with mock.patch("jaxcop._verdict._sentences", side_effect=AssertionError):
        first, second = judged(x), judged(x)
    assert jax.tree.structure(first) == jax.tree.structure(second)
    stored = pickle.dumps(judged(x))
    assert b"jaxcop._verdict" not in stored
    assert pickle.loads(stored).verdict == first.verdict != ""


def test_a_verdict_is_not_drawn_from_nothing():
    x = draw(jc.Clayton(3.0))
    few = jc.compare(0, x, [jc.Frank], method="multiplier", n_resamples=9)
    assert "too few to reject" in few.verdict
    assert judged(x[:, [0, 0]], [jc.Frank]).verdict == "No family could be fitted."
