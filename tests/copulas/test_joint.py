"""A copula with margins."""

import pickle
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcop as jc
from tests.support import close

MEAN, SCALE, CORR = np.array([1.0, -2.0]), np.array([2.0, 0.5]), np.array([[1, 0.6], [0.6, 1]])
SHAPE = CORR * np.outer(SCALE, SCALE)
X = np.array([[0.0, -2.2], [4.0, -1.0], [-3.0, -1.9]])


@pytest.mark.parametrize("df", [None, 5])
def test_joint_matches_scipy(x64, df):
    if df is None:
        joint = jc.Joint(jc.Gaussian(CORR), list(map(stats.norm, MEAN, SCALE)))
        law, options = stats.multivariate_normal(MEAN, SHAPE), {}
    else:
        joint = jc.Joint(jc.StudentT(CORR, df), list(map(stats.t, [df] * 2, MEAN, SCALE)))
        law, options = stats.multivariate_t(MEAN, SHAPE, df, seed=0), {"maxpts": 10**5}
    close(joint.logpdf(X), law.logpdf(X), atol=1e-8)
    close(joint.cdf(X), law.cdf(X, **options), atol=2e-5)
    close(joint.survival(X), law.cdf(2 * MEAN - X, **options), atol=2e-5)
    theirs = law.rvs(4000, random_state=0)
    assert (
        stats.ks_2samp(joint.sample(0, 4000) @ np.array([1.0, -3]), theirs @ [1, -3]).pvalue > 1e-3
    )


def test_conditions_are_in_the_datas_units_however_far_out():
    joint = jc.Joint(jc.Gaussian(0.6), {"a": stats.norm(), "b": stats.norm()})
    x = np.asarray(joint.sample(0, 4000, given={"a": 10.0}))
    assert (x[:, 0] == 10).all()
    assert stats.kstest(x[:, 1], stats.norm(6, 0.8).cdf).pvalue > 1e-3
    x = np.asarray(joint.sample(0, 4000, given={"b": (8, np.inf)}))
    assert stats.kstest(x[:, 1], stats.truncnorm(8, np.inf).cdf).pvalue > 1e-3
    close(joint.survival({"b": 8, "a": -np.inf}), stats.norm.sf(8), rtol=1e-5)


@pytest.fixture(scope="module")
def frame():
    z = np.random.default_rng(0).normal(size=(200, 2))
    return pd.DataFrame({"rain": np.maximum(z[:, 0], 0), "flow": np.exp(z.sum(1))})


def test_margins_from_data_interpolate_and_keep_atoms(frame):
    copula = jc.Clayton(2.0)
    joint = jc.Joint(copula, frame)
    u, x = np.asarray(copula.sample(0, 4000)), np.asarray(joint.sample(0, 4000))
    for j, name in enumerate(frame):
        close(x[:, j], np.quantile(frame[name], u[:, j], method="weibull"), rtol=1e-4, atol=1e-5)
    dry = (frame.rain == 0).sum() / 201
    close(joint.cdf([0, np.inf]), dry, rtol=1e-6)
    close(joint.cdf(frame[["flow", "rain"]]), joint.cdf(frame.to_numpy()))
    given = np.asarray(joint.sample(1, 4000, given={"rain": 0}))
    assert stats.ks_2samp(given[:, 1], x[x[:, 0] == 0, 1]).pvalue > 1e-3
    mixed = np.asarray(joint.sample(1, 4000, given={"rain": np.tile([0, 1.0], 2000)}))
    alone = np.asarray(joint.sample(1, 4000, given={"rain": 1.0}))
    close(mixed[::2], given[::2], rtol=1e-3)
    close(mixed[1::2], alone[1::2], rtol=1e-2)
    assert "do not extrapolate" in repr(pickle.loads(pickle.dumps(joint)))


def test_the_density_from_data_is_the_slope_of_the_cdf(x64, frame):
    joint, x = jc.Joint(jc.Clayton(2.0), [frame.rain, frame.flow[:50]]), np.array([0.7, 1.3])
    assert joint.columns == ("rain", "flow")
    close(np.exp(joint.logpdf(x)), jax.jit(jax.hessian(joint.cdf))(x)[0, 1], rtol=1e-8)
    assert np.isnan(jax.jit(jc.Joint.logpdf)(joint, np.array([0, 1.3])))


def test_missing_values_raise_or_are_omitted(frame):
    gappy = np.r_[frame.to_numpy(), [[np.nan, 0.1]]]
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        jc.Joint(jc.Clayton(2.0), gappy)

    def cdf(x, policy="omit"):
        return jc.Joint(jc.Clayton(2.0), x, nan_policy=policy).cdf([0.5, 1])

    close([cdf(gappy), jax.jit(cdf)(gappy)], cdf(frame), rtol=1e-6)
    assert np.isnan(jax.jit(lambda x: cdf(x, "raise"))(gappy))


def test_numpyro_margins_work_under_jit():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # NumPyro's own
        from numpyro import distributions

    def everything(joint, x):
        return joint.logpdf(x), joint.cdf(x), joint.sample(0, 3, given={0: x[:, 0]})[:, 1]

    with jax.numpy_dtype_promotion("standard"):
        ours = jc.Joint(jc.Clayton(2.0), list(map(distributions.Normal, MEAN, SCALE)))
        found = jax.jit(everything)(ours, X)
    theirs = jc.Joint(jc.Clayton(2.0), list(map(stats.norm, MEAN, SCALE)))
    close(found, everything(theirs, X), rtol=1e-4)
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(theirs.cdf)(X)


def test_a_discrete_distribution_is_all_atoms():
    joint = jc.Joint(jc.Clayton(2.0), [stats.poisson(2), stats.norm()])
    x, given = np.asarray(joint.sample(0, 4000)), joint.sample(1, 4000, given={0: 1})
    assert stats.ks_2samp(given[:, 1], x[x[:, 0] == 1, 1]).pvalue > 1e-3


def test_mistakes_are_named(frame):
    joint = jc.Joint(jc.Clayton(2.0), frame)
    for call, error, words in [
        (lambda: jc.Joint(jc.Clayton, frame), TypeError, r"\.copula"),
        (lambda: jc.Joint(jc.Clayton(2, 3), frame), ValueError, "dimension 3"),
        (lambda: jc.Joint(jc.Clayton(2), frame.to_numpy().tolist()), ValueError, "np.array"),
        (lambda: jc.Joint(jc.Clayton(2), [frame, frame]), TypeError, "column of data"),
        (lambda: jc.Joint(jc.Clayton(2), [[1, 1], [1, 2]]), ValueError, "distinct"),
        (lambda: joint.sample(0, 3, given={"snow": 1}), ValueError, "rain, flow"),
        (lambda: joint.sample(0, 3, given={"rain": 99}), ValueError, "do not extrapolate"),
        (lambda: joint.sample(0, 3, given={"rain": (99, np.inf)}), ValueError, "not extrapolate"),
        (lambda: joint.logpdf([0, 1]), ValueError, "atom"),
        (lambda: joint.cdf({"rain": 1}), ValueError, "flow"),
    ]:
        with pytest.raises(error, match=words):
            call()
    with pytest.warns(UserWarning, match="do not extrapolate"):
        assert joint.survival([99, 1]) == 0
