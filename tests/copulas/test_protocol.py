"""A family written through the public hooks gets all that a built-in one gets."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcop as jc
from tests.support import PublicClayton, close, compilations


@pytest.mark.parametrize("tied", [False, True])
def test_clayton_by_public_hooks_gives_the_built_in_answers(tied):
    x = np.asarray(jc.Clayton(2.0).sample(0, 100))
    x = np.ceil(10 * x) if tied else x
    own, built_in = (jc.gof_test(0, f, x, n_resamples=99) for f in (PublicClayton, jc.Clayton))
    assert (own.method, own.fit.ties) == (built_in.method, built_in.fit.ties)
    close(own.fit.params, built_in.fit.params, rtol=1e-3)
    close(own.fit.confidence_interval(), built_in.fit.confidence_interval(), rtol=5e-3)
    close(own.pvalue, built_in.pvalue, atol=0.011)  # rounding may move one replicate


def test_a_second_call_compiles_nothing():
    class Fresh(PublicClayton):
        def kendall_tau(self):
            return super().kendall_tau()

    x = np.asarray(jc.Clayton(2.0).sample(0, 100))
    jc.fit(Fresh, x, method="tau")
    with compilations() as seen:
        jc.fit(Fresh, x, method="tau")
    assert not seen


def test_a_half_turn_of_the_t_is_the_t():
    x = jc.StudentT(0.6, 4).sample(0, 400)
    families = jc.rotate(jc.StudentT, 180), jc.StudentT
    turned, plain = (jc.gof_test(0, f, x, n_resamples=99) for f in families)
    close(turned.fit.params, plain.fit.params, rtol=2e-3)
    close(turned.fit.confidence_interval(), plain.fit.confidence_interval(), rtol=5e-3)
    close(turned.pvalue, plain.pvalue, atol=0.011)


class Marked(jc.Copula):
    """Independence, with hooks that say otherwise, so that each use of one shows."""

    ranges = {"a": (0, 1)}

    def cdf(self, u):
        return u.prod() + 0 * self.a

    def sample(self, key, n):
        return jnp.tile(jax.random.uniform(key, (n, 1)), self.dim)

    def kendall_tau(self):
        return self.a / 2

    def spearman_rho(self):
        return self.a / 3

    def tail_dependence(self):
        return self.a / 4, self.a / 5

    def kendall_cdf(self, t):
        return t**self.a


def test_hooks_serve_batches_constructions_and_more_columns():
    close(Marked([0.3, 0.6]).kendall_tau(), [0.15, 0.3], rtol=1e-6)
    close(Marked(0.6, dim=3).spearman_rho(), 0.2 + 0.8 * np.eye(3), rtol=1e-6)
    close(Marked(0.6, dim=3).tail_dependence().upper[0, 2], 0.12, rtol=1e-6)
    close(Marked(0.5).kendall_cdf([0.25]), [0.5], rtol=1e-6)
    close(jc.rotate(Marked(0.6), 90).kendall_tau(), -0.3, rtol=1e-6)
    close(jc.rotate(Marked(0.6), 180).tail_dependence(), [0.12, 0.15], rtol=1e-6)
    close(jc.rotate(Marked(0.6), 90).sample(0, 5).sum(1), 1, rtol=1e-6)
    close(np.diff(Marked(0.6, dim=3).marginal([2, 0]).sample(0, 5)), 0)
    assert Marked([0.3, 0.6]).sample(0, 5).shape == (5, 2, 2)


def test_inference_uses_the_familys_own_measure_and_sampler():
    x = jc.Frank(2.0).sample(0, 60)
    close(jc.fit(Marked, x, method="tau").params, 2 * jc.kendall_tau(x).value[0, 1], rtol=1e-4)

    def gap(u, copula):
        return abs(u[:, 0] - u[:, 1]).max()

    test = jc.gof_test(0, Marked(0.5), x, statistic=gap, n_resamples=9)
    close(test.null_distribution, 0)


def test_a_fit_starts_where_the_family_says_and_keeps_the_best_peak():
    class Waves(jc.Copula):
        ranges = {"k": (0.5, 6.5)}

        def logpdf(self, u):
            return jnp.log1p(0.9 * jnp.cos(2 * jnp.pi * self.k * u).prod())

        def start_values(self, tau):
            return [[1.0], [3.0], [5.0]]

    rng = np.random.default_rng(0)
    u = rng.uniform(size=(2000, 2))
    u = u[2 * rng.uniform(size=2000) < 1 + 0.9 * np.cos(10 * np.pi * u).prod(1)]
    close(jc.fit(Waves, u, margins="uniform").params, 5, atol=0.1)


def test_ranges_may_follow_the_dimension_and_bind_each_other():
    class Bound(jc.Copula):
        ranges = {"a": jc.Range(-1, 1, "()"), "b": (0, 1)}

        def parameter_range(self, name):
            return super().parameter_range(name)._replace(low=0 if self.dim > 2 else -1)

        def is_valid(self):
            """a <= b."""
            return self.a <= self.b

        def cdf(self, u):
            return u.prod() * (1 + self.a * self.b * (1 - u).prod())

    assert Bound(-0.5, 0.5).dim == 2
    with pytest.raises(ValueError, match=r"a must lie in \(0, 1\) at dim=3"):
        Bound(-0.5, 0.5, dim=3)
    with pytest.raises(ValueError, match="Bound needs a <= b"):
        Bound([0.1, 0.6], 0.5)
    assert np.isnan(jax.jit(lambda a: Bound(a, 0.5).cdf([0.5, 0.5]))(0.6))


def test_super_gives_the_parents_formula():
    class Halved(jc.Gumbel):
        def kendall_tau(self):
            return super().kendall_tau() / 2

        def sample(self, key, n, *, given=None):
            return 1 - super().sample(key, n, given=given)

    close(Halved([2.0, 4.0]).kendall_tau(), [0.25, 0.375])
    close(Halved(2.0).sample(0, 20), 1 - jc.Gumbel(2.0).sample(0, 20), atol=1e-6)
    close(jc.Copula.kendall_tau(jc.Gumbel(2.0)), 0.5)


class Plain(jc.Gumbel):
    """Methods that JAX cannot trace, or that take more than a hook does."""

    def kendall_tau(self):
        return integrate.quad(lambda t: 1 - 1 / float(self.theta), 0, 1)[0]

    def sample(self, key, n):
        return np.full((n, 2), 0.5)

    def spearman_rho(self, digits=None):
        rho = super().spearman_rho()
        return rho if digits is None else round(float(rho), digits)


def test_a_method_that_cannot_be_a_hook_stays_a_method():
    copula = Plain(2.0)
    assert (copula.kendall_tau(), copula.spearman_rho(digits=2)) == (0.5, 0.68)
    close(copula.sample(0, 3), 0.5)
    x = jc.Gumbel(2.0).sample(0, 60)
    with pytest.warns(UserWarning, match="Plain.kendall_tau is not used in inference"):
        found = jc.fit(Plain, x, method="tau").params
    close(found, 1 / (1 - stats.kendalltau(*x.T).statistic), rtol=1e-4)
    with pytest.warns(UserWarning, match="does not draw from its key"):
        test = jc.gof_test(0, copula, x, method="parametric", n_resamples=9)
    assert len(set(test.null_distribution.tolist())) == 9


CORR = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
WIDE = {
    "Gumbel": (lambda: jc.Gumbel(2, dim=3), jc.Gumbel),
    "t": (lambda: jc.StudentT(CORR, 4), jc.StudentT),
    "AR(1)": (lambda: jc.structured(jc.Gaussian, "ar1")(0.5, dim=3), jc.Gaussian),
    "FGM": (lambda: jc.FGM(0.5, dim=3), jc.Independence),
    "Khoudraji": (lambda: jc.khoudraji(jc.Clayton(2, 3), [0.3, 0.6, 0.9]), jc.Copula),
    "mixture": (lambda: jc.mixture([jc.Joe(2, 3), jc.rotate(jc.Clayton(1, 3), 180)]), jc.Copula),
}


@pytest.mark.parametrize("name", WIDE)
def test_a_marginal_is_the_cdf_with_the_rest_at_one(name):
    make, kind = WIDE[name]
    pair = make().marginal([2, 0])
    assert isinstance(pair, kind)
    close(pair.cdf([0.3, 0.6]), make().cdf([0.6, 1, 0.3]), atol=2e-4)


def test_marginals_of_a_batch_and_of_wrong_columns():
    batch = jc.Gaussian(np.stack([CORR, np.eye(3)]))
    close(batch.marginal([0, 2]).corr[:, 0, 1], [-0.2, 0], rtol=1e-6)
    for columns in ([0], [0, 0], [0, 3], [-1, 0], []):
        with pytest.raises(ValueError, match="columns must be"):
            batch.marginal(columns)
    with pytest.raises(TypeError, match="list of numbers"):
        batch.marginal(1)
