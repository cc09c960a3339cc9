"""A fit's confidence intervals."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from jaxcop._numerics.samplers import as_key, fold_in
from jaxcop._ranks.gate import admit
from jaxcop._resampling.draws import simulate
from tests.support import close, compilations, table

pytestmark = pytest.mark.filterwarnings("ignore:fit. (at boundary|light tails)")


def covered(family, truth, n, count, transform=lambda u: u, **options):
    """The share of 95% intervals that hold each parameter: simulated, then transformed."""
    samples = transform(np.asarray(truth.sample(0, n * count))).reshape(count, n, -1)
    fits = [jc.fit(family, x, **options) for x in samples]
    simulated = [fit.confidence_interval(key=k, n_resamples=39) for k, fit in enumerate(fits)]
    plain = [fit.confidence_interval(method="transformed") for fit in fits]
    ends, params = np.array([simulated, plain]), np.asarray(truth._params())
    return np.mean((ends[:, :, 0] <= params) & (params <= ends[:, :, 1]), 1)


def test_wald_and_transformed_intervals_are_their_formulas():
    fit = jc.fit(jc.Gaussian, table(1000))
    r, error, rows = fit.params[0], fit.standard_error[0], np.asarray(fit.influence[:, 0])
    close(np.ravel(fit.confidence_interval(0.9, method="wald")), stats.norm.interval(0.9, r, error))
    df = 2 * 1000 / (stats.kurtosis(rows, fisher=False) - 1)
    fisher = stats.t.interval(0.95, df, np.arctanh(r), error / (1 - r * r))
    close(np.ravel(fit.confidence_interval()), np.tanh(fisher), rtol=1e-5)


def test_each_simulated_value_is_the_one_whose_refit_gives_the_estimate():
    fit, key = jc.fit(jc.Gumbel, table(100)), as_key(0)
    sample = admit(table(100)).sample
    draws = fit._simulation.draws(fit.covariance, key, True, 399)
    ranks = jax.jit(lambda theta, b: simulate(jc.Gumbel(theta), fold_in(key, b), sample).u.T)

    refits = [jc.fit(jc.Gumbel, np.asarray(ranks(draws[b, 0], b))[:100]) for b in range(10)]
    close([refit.params[0] for refit in refits], fit.params[0], atol=0.1 * fit.standard_error[0])
    close(np.ravel(fit.confidence_interval()), np.sort(draws[:, 0])[[9, -10]], rtol=1e-5)


@pytest.mark.optimised
def test_simulation_covers_where_ranks_weaken_a_strong_dependence():
    simulated, plain = covered(jc.Gumbel, jc.Gumbel(60.0), 400, 100)
    assert simulated > 0.88 > plain


@pytest.mark.optimised
def test_simulation_covers_df_in_many_columns():
    family = jc.structured(jc.StudentT, "exchangeable")
    simulated, plain = covered(family, family(0.3, 5.0, dim=20), 30, 60)
    assert simulated.min() > 0.85 > plain[1]


def test_simulation_keeps_the_ties_and_so_mends_average_ranks():
    zeros = {"transform": lambda u: np.maximum(u, 0.6), "ties": "average"}
    simulated, plain = covered(jc.Clayton, jc.Clayton(1.0), 100, 100, **zeros)
    assert simulated > 0.88 > plain


@pytest.mark.parametrize(
    "options", [{"method": "tau"}, {"method": "cvm"}, {"ties": "interval"}], ids=str
)
def test_other_estimators_get_about_their_wald_interval_where_that_holds(options):
    fit = jc.fit(jc.Frank, table(200).round(1), **options)
    simulated, wald = (fit.confidence_interval(method=m) for m in ("simulation", "wald"))
    close(simulated, wald, atol=0.6 * fit.standard_error[0])


def test_an_estimate_on_an_edge_has_an_interval_unless_no_member_explains_the_data():
    fit = jc.fit(jc.Gumbel, table(100, rho=0.02, seed=3) * [1, -1])
    assert (fit.params[0], fit.status) == (1, "at boundary")
    low, high = np.ravel(fit.confidence_interval())
    assert 1 == low < high < 1.2
    assert np.isnan(jc.fit(jc.Gumbel, table(100) * [1, -1]).confidence_interval()).all()


def test_ample_rows_compile_no_simulation_and_the_table_names_the_method():
    with compilations() as seen:
        assert "intervals: transformed" in repr(jc.fit(jc.Gumbel, jc.Gumbel(2.0).sample(0, 1000)))
    assert "_equations" not in str(seen)
    assert "intervals: simulation" in repr(jc.fit(jc.Gumbel, table(100)))
    assert "intervals: transformed" in repr(jc.fit(jc.Gumbel, table(100), block_length=3))


def test_a_batch_and_a_trace_choose_as_a_plain_call_does():
    fits = [jc.fit(jc.Clayton, table(400, rho=rho)) for rho in (0.3, 0.98)]
    assert ["simulation" in repr(fit) for fit in fits] == [False, True]
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *fits)
    each = np.stack([fit.confidence_interval() for fit in fits], 1)
    close(batch.confidence_interval(), each, rtol=1e-2)


def test_mistakes_are_named():
    fit = jc.fit(jc.Gumbel, table(100), block_length=3)
    with pytest.raises(ValueError, match="independent rows"):
        fit.confidence_interval(method="simulation")
    with pytest.raises(ValueError, match="method must be one of"):
        fit.confidence_interval(method="bca")
    with pytest.raises(ValueError, match="n_resamples must be at least 199"):
        fit.confidence_interval(0.99, n_resamples=39)


def test_a_family_with_no_parameters_has_no_intervals():
    fit = jc.fit(jc.Independence, table(100))
    assert fit.confidence_interval().low.shape == (0,)
    assert "log-likelihood 0.00" in repr(fit)
