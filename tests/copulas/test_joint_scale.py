"""On the data's scale: far tails, supports, labels, categories, dates and precision."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special, stats

import jaxcop as jc
from tests.joint.support import nd
from tests.support import close

J, G, N = jc.Joint, jc.Gaussian(0.7), stats.norm()
X = np.random.default_rng(0).normal(size=(500, 2)) @ [[1, 0.6], [0, 0.8]]
T = np.linspace(0, 1, 500)


@pytest.mark.parametrize("normal", [N, nd.Normal(0.0, 1.0)], ids=["SciPy", "NumPyro"])
def test_both_tails_of_a_density_match_the_normal_law(normal):
    x = np.array([[6.0, 0], [-6, 0], [4, 5], [9, 8], [0.3, 1]])
    law, joint = stats.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]]), J(G, [normal, normal])
    close(joint.logpdf(x), law.logpdf(x), rtol=1e-4)
    close(joint.survival([7.0, -np.inf]), N.sf(7), rtol=1e-3)
    far = np.asarray(joint.sample(0, 1000, given={0: (7, np.inf)}))
    assert stats.kstest(far[:, 0], stats.truncnorm(7, np.inf).cdf).pvalue > 1e-3


def test_the_upper_tail_of_gumbels_density_matches_its_formula():
    x = np.array([[20.0, 1], [25, 24], [1, 2]])
    (a, b), theta = -np.log1p(-np.exp(-x.T)), 2
    norm = (a**theta + b**theta) ** (1 / theta)
    log_c = a + b - norm + (theta - 1) * np.log(a * b / norm**2) + np.log1p((theta - 1) / norm)
    close(J(jc.Gumbel(2.0), [stats.expon()] * 2).logpdf(x), log_c - x.sum(1), rtol=1e-4)


def test_a_density_that_cannot_be_had_so_far_out_warns():
    class ByDensity(jc.Copula):
        ranges = {"theta": (-1, 1)}

        def logpdf(self, u):
            return jnp.log1p(self.theta * jnp.prod(1 - 2 * u))

    with pytest.warns(UserWarning, match="too far in a tail"):
        J(ByDensity(0.5), [N, N]).logpdf([7, 0])


@pytest.mark.parametrize("counts", [stats.poisson(3), nd.Poisson(3.0)], ids=["SciPy", "NumPyro"])
def test_a_discrete_margin_far_out_and_off_its_support(counts):
    joint = J(G, [counts, N])
    far = np.asarray(joint.sample(0, 1000, given={0: (25, np.inf)}))[:, 0]
    assert far.min() == 26
    close(np.mean(far == 26), stats.poisson(3).pmf(26) / stats.poisson(3).sf(25), atol=0.04)
    assert set(np.asarray(joint.sample(0, 1000, given={0: (0.5, 2.5)}))[:, 0]) == {1, 2}
    assert np.isfinite(joint.sample(0, 1000, given={0: 25})).all()
    for nothing in (2.5, -1, (2.2, 2.8)):
        with pytest.raises(ValueError, match="puts no probability"):
            joint.sample(0, 1000, given={0: nothing})


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (nd.Weibull(1.0, 2.0), stats.weibull_min(2)),
        (nd.Gamma(2.0, 1e-6), stats.gamma(2, scale=1e6)),
        (nd.DiscreteUniform(1, 6), stats.randint(1, 7)),
        (nd.Poisson(3.0), stats.poisson(3)),
    ],
    ids=["Weibull", "Gamma", "DiscreteUniform", "Poisson"],
)
def test_numpyros_laws_match_scipys_on_and_off_their_supports(ours, theirs):
    x = np.c_[[-1, 0, 1.5, 2.5, 7, 1e6, np.inf], np.full(7, np.inf)]
    close(J(G, [ours, N]).cdf(x), theirs.cdf(x[:, 0]), atol=1e-6)
    close(J(G, [ours, N]).sample(0, 1000), J(G, [theirs, N]).sample(0, 1000), rtol=1e-3)


def test_a_quantile_by_inversion_has_the_exact_gradient():
    def total(scale):
        return J(G, [nd.Weibull(scale, 2.0), X[:, 1]]).sample(0, 50)[:, 0].sum()

    value, slope = jax.jit(jax.value_and_grad(total))(3.0)
    close(slope, value / 3, rtol=1e-3)
    assert J(G, [nd.Weibull(1.0, 2.0), N]).logpdf([-1, 0]) == -np.inf


def test_the_density_has_its_gradient_in_a_margins_parameter_without_jit():
    def logpdf(mean):
        return J(G, [nd.Normal(mean, 1.0), nd.Normal(0.0, 1.0)]).logpdf([[1.0, 0], [6, 0]]).sum()

    close(jax.grad(logpdf)(0.0), 7 / (1 - 0.7**2), rtol=1e-3)


def test_a_law_with_only_a_cdf_is_inverted():
    class Logistic:
        def cdf(self, x):
            return special.expit(np.asarray(x))

    found = J(G, [Logistic(), N]).sample(0, 1000)
    close(found, J(G, [stats.logistic(), N]).sample(0, 1000), rtol=1e-3, atol=1e-4)
    with pytest.raises(TypeError, match="working cdf"):
        J(G, [nd.Geometric(0.5), N]).cdf([1, 0])


def test_atoms_need_not_be_whole_numbers():
    listed = stats.rv_discrete(values=([0.5, 1.25, 4], [0.2, 0.3, 0.5]))
    close(J(G, [listed, N]).cdf([[1.3, np.inf], [0.7, np.inf]]), [0.5, 0.2], rtol=1e-6)
    assert set(np.asarray(J(G, [listed, N]).sample(0, 1000, given={0: (0.5, 3)}))[:, 0]) == {1.25}
    close(J(G, [stats.poisson(3, 0.5), N]).cdf([2.6, np.inf]), stats.poisson(3).cdf(2), rtol=1e-6)


def test_scipys_newer_laws_match_its_older_ones():
    binomial = J(G, [stats.Binomial(n=10, p=0.3), N])
    close(binomial.cdf([2.5, np.inf]), stats.binom(10, 0.3).cdf(2), rtol=1e-6)
    close(binomial.sample(0, 1000), J(G, [stats.binom(10, 0.3), N]).sample(0, 1000))
    new, old = (J(G, [law, N]) for law in (stats.exp(stats.Normal()), stats.lognorm(1)))
    close(new.logpdf([2, 0]), old.logpdf([2, 0]), rtol=1e-6)


def test_a_label_wins_over_a_position():
    joint = J(G, pd.DataFrame(X, columns=[1, 2]))
    assert (joint.sample(0, 2, given={1: 0.5})[:, 0] == 0.5).all()
    joint, expected = J(G, pd.DataFrame(X, columns=[1, 0])), J(G, X).cdf([0.5, -1])
    point = {0: -1, 1: 0.5}
    for x in (point, pd.Series(point), pd.DataFrame([point])):
        close(np.ravel(joint.cdf(x))[0], expected)


def test_labelled_points_go_by_name_in_any_container():
    joint, point = J(G, {"a": X[:, 0], "b": X[:, 1]}), {"b": -1.0, "a": 0.5}
    record = np.array([(-1, 0.5)], [("b", float), ("a", float)])
    for x in (point, pd.Series(point), pd.DataFrame([point]), pl.DataFrame([point]), record):
        close(np.ravel(joint.cdf(x))[0], joint.cdf([0.5, -1]))


def test_categories_keep_their_values_and_their_labels():
    grades = pd.Categorical(np.repeat([1, 2, 3, 4], 125), ordered=True)
    close(J(G, {"grade": grades, "y": X[:, 1]}).cdf([1, np.inf]), 0.25, atol=1e-3)
    words = grades.rename_categories(["low", "fair", "good", "top"])
    joint = J(G, {"grade": words, "y": X[:, 1]})
    close(joint.cdf(["fair", np.inf]), 0.5, atol=2e-3)
    close(joint.survival([-np.inf, -np.inf]), 1)
    assert set(np.asarray(joint.sample(0, 1000))[:, 0]) == {0, 1, 2, 3}
    assert set(np.asarray(joint.sample(0, 1000, given={"grade": ("low", "good")}))[:, 0]) == {1, 2}


def test_dates_can_be_asked_about_in_any_unit():
    days = pd.Series(pd.date_range("2020-01-01", periods=500))
    joint = J(G, {"day": days, "y": X[:, 1]})
    for day in (days[149], days[149].date(), np.datetime64(days[149], "s")):
        close(joint.cdf({"day": day, "y": np.inf}), 150 / 501, rtol=1e-6)


def test_data_and_points_keep_their_precision():
    joint = J(G, {"t": 1.7e9 + 100 * T, "y": X[:, 1]})
    shifted = J(G, {"t": 100 * T, "y": X[:, 1]})
    close(joint.cdf([1.7e9 + 30, np.inf]), 0.3, atol=1e-3)
    close(joint.logpdf([1.7e9 + 30, 0]), shifted.logpdf([30, 0]), rtol=1e-5)
    with pytest.warns(UserWarning, match="coarsely rounded"):
        found = joint.sample(0, 1000, given={"t": 1.7e9 + 30})
    close(found[:, 1], shifted.sample(0, 1000, given={"t": 30})[:, 1], atol=1e-5)


@pytest.mark.parametrize("kinds", [(np.float32, float), (float, np.float32)])
def test_an_atom_is_met_at_either_precision(kinds):
    joint = J(G, [np.repeat([0.1, 0.7, 0.9], 100).astype(kinds[0]), N])
    close(
        joint.cdf(np.array([[0.1, np.inf], [0.7, np.inf]], kinds[1])),
        [100 / 301, 200 / 301],
        rtol=1e-6,
    )


def test_a_marginal_law_is_the_whole_with_the_rest_left_free():
    joint = J(jc.Clayton(2.0, dim=3), {"a": N, "b": X[:, 0], "c": stats.expon()})
    part = joint.marginal(["c", 0])
    assert part.columns == ("c", "a")
    close(part.cdf([1, 0.5]), joint.cdf([0.5, np.inf, 1]), rtol=1e-5)
    for columns, error in ((["a"], ValueError), (["a", "z"], ValueError), ("ab", TypeError)):
        with pytest.raises(error, match="columns"):
            joint.marginal(columns)
