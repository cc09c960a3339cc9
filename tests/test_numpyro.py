"""Copulas and joint laws as NumPyro's distributions."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as nd
import pytest
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import initialize_model
from scipy import linalg, stats

import jaxcop as jc
from jaxcop.numpyro import distribution
from tests.support import close, output, python, table

KEY = jax.random.key(0)


@pytest.fixture(autouse=True)
def _numpyros_own_promotion():
    with jax.numpy_dtype_promotion("standard"):
        yield


def test_importing_jaxcop_does_not_import_numpyro():
    assert output(python("import sys, jaxcop; print('numpyro' in sys.modules)")) == "False"


def test_the_density_is_the_normal_one_with_normal_margins():
    law = distribution(jc.Joint(jc.Gaussian(0.6), [nd.Normal(1.0, 2.0), nd.Normal()]))
    x = table(20)
    expected = stats.multivariate_normal([1, 0], [[4, 1.2], [1.2, 1]]).logpdf(x)
    close(jax.jit(lambda law: law.log_prob(x))(law), expected, rtol=1e-4)


def test_a_copulas_support_is_the_cube():
    law, u = distribution(jc.FGM(0.8), validate_args=False), np.array([[0.25, 0.25], [0.5, 1.5]])
    assert law.support(u).tolist() == [True, False]
    close(law.log_prob(u), [np.log(1.2), -np.inf], rtol=1e-5)


def test_a_joints_support_is_that_of_its_margins():
    margins = [nd.Exponential(), nd.Uniform(0.0, np.array([1.0, 5.0])), [2, 3, 7], stats.beta(2, 2)]
    law = distribution(jc.Joint(jc.Independence(4), margins))
    assert (law.batch_shape, law.event_shape) == ((2,), (4,))
    onto = nd.biject_to(law.support)
    close(onto(np.full((2, 4), -30.0)), [[0, 0, 2, 0]] * 2, atol=1e-5)
    close(onto(np.full((2, 4), 30.0))[:, 1:], [[1, 7, 1], [5, 7, 1]], rtol=1e-5)
    assert law.support(onto(np.zeros((2, 4)))).all()


def test_a_plate_gives_each_member_rows_of_its_own():
    copula, centres = jc.Gaussian([-0.8, 0.8]), np.array([[0.0], [9.0], [5.0]])
    law = distribution(jc.Joint(copula, [nd.Normal(centres), nd.Normal()]))
    with numpyro.handlers.seed(rng_seed=0), numpyro.plate("rows", 2000, dim=-3):
        x = np.asarray(numpyro.sample("x", law))
    assert x.shape == (2000, 3, 2, 2)
    assert law.log_prob(x).shape == (2000, 3, 2)
    close(x[..., 0].mean(0), centres + np.zeros(2), atol=0.1)
    within = [[[1, r], [r, 1]] for r in (-0.8, 0.8)] * 3
    close(np.corrcoef(x.reshape(2000, -1).T), linalg.block_diag(*within), atol=0.1)


def test_samples_carry_gradients_where_that_is_claimed():
    def product(rho, scale):  # its mean is rho·scale
        law = distribution(jc.Joint(jc.Gaussian(rho), [nd.Normal(0.0, scale), nd.Normal()]))
        return law.rsample(KEY, (20_000,)).prod(1).mean()

    close(jax.grad(product, (0, 1))(0.5, 2.0), [2.0, 0.5], rtol=0.05)
    counts = jc.Joint(jc.FGM(0.5), [nd.Poisson(3.0), nd.Normal()])
    mixed = jc.mixture([jc.Clayton(1.0), jc.Comonotonic()])
    assert not any(distribution(model).has_rsample for model in (counts, mixed))


def test_nuts_can_start_on_twenty_columns():
    u = np.random.default_rng(0).uniform(size=(50, 20))

    def model():
        factor = numpyro.sample("factor", nd.LKJCholesky(20))
        numpyro.sample("u", distribution(jc.Gaussian.from_cholesky(factor)), obs=u)

    start = jax.jit(lambda key: initialize_model(key, model)[0])(KEY)
    assert np.isfinite(start.potential_energy)
    assert np.isfinite(start.z_grad["factor"]).all()


@pytest.mark.optimised
def test_nuts_recovers_margins_together_with_theta():
    def joint(theta, rate):
        return jc.Joint(jc.Clayton(theta), [nd.Exponential(rate), nd.Normal()])

    def model(x):
        theta, rate = (numpyro.sample(name, nd.HalfNormal(5.0)) for name in ("theta", "rate"))
        with numpyro.plate("rows", len(x)):
            numpyro.sample("x", distribution(joint(theta, rate)), obs=x)

    chain = MCMC(NUTS(model), num_warmup=150, num_samples=150, progress_bar=False)
    chain.run(KEY, joint(2.0, 0.5).sample(0, 300))
    for name, truth in ("theta", 2.0), ("rate", 0.5):
        draws = chain.get_samples()[name]
        assert abs(draws.mean() - truth) < 3.5 * draws.std() < truth / 2


def test_a_family_is_refused():
    with pytest.raises(TypeError, match=r"such as Gumbel\(2.0\), or a Joint; got Gumbel"):
        distribution(jc.Gumbel)
