"""Moving dependence, against recursions written out in NumPy."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from tests.support import close, pseudo

TARGET = np.array([[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]])


def gas_step(f, z, corr, a, b):
    r, (x, y) = np.tanh(f), z
    score = r + ((1 + r * r) * x * y - r * (x * x + y * y)) / (1 - r * r)
    return np.arctanh(corr) + b * (f - np.arctanh(corr)) + a * score


@functools.cache
def gas_sample(n=700, corr=0.5, a=0.1, b=0.95):
    f, rows = np.arctanh(corr), []
    for x, e in np.random.default_rng(0).normal(size=(n, 2)):
        rows.append([x, np.tanh(f) * x + e / np.cosh(f)])
        f = gas_step(f, rows[-1], corr, a, b)
    return np.array(rows)


def gas_filter(z, params):
    """Each row's correlation and the next's, and each row's log density."""
    f = [np.arctanh(params[0])]
    for row in z:
        f.append(gas_step(f[-1], row, *params))
    r, (x, y) = np.tanh(f)[:-1], z.T
    logs = -np.log1p(-r * r) / 2 + (2 * r * x * y - r * r * (x * x + y * y)) / (2 * (1 - r * r))
    return np.tanh(f), logs


def scaled(q):
    return q / np.sqrt(np.outer(np.diag(q), np.diag(q)))


def dcc_step(q, x, target, df, a, b):
    return (1 - a - b) * target + a * np.outer(x, x) * (1 - 2 / df) + b * q


@functools.cache
def dcc_sample(n=600, df=6, a=0.08, b=0.88):
    rng, q, rows = np.random.default_rng(0), TARGET, []
    for _ in range(n):
        normal = np.linalg.cholesky(scaled(q)) @ rng.normal(size=3)
        rows.append(normal / np.sqrt(rng.chisquare(df) / df))
        q = dcc_step(q, rows[-1], TARGET, df, a, b)
    return np.array(rows)


def dcc_filter(u, target, df, a, b):
    q, x = [target], stats.t.ppf(u, df)
    for row in x:
        q.append(dcc_step(q[-1], row, target, df, a, b))
    corr = [scaled(each) for each in q]
    joint = [
        stats.multivariate_t.logpdf(row, shape=r, df=df) for row, r in zip(x, corr, strict=False)
    ]
    return np.array(corr), np.sum(joint) - stats.t.logpdf(x, df).sum()


def is_peak(f, at, steps):
    return all(f(at + s) < f(at) > f(at - s) for s in np.diag(steps))


def test_gas_is_the_recursion_at_its_optimum_with_the_sandwich_of_ranks(x64):
    x = gas_sample()
    fit, u = jc.fit(jc.Gaussian, x, dynamics="gas"), pseudo(x)
    params, z, n = np.asarray(fit.params), stats.norm.ppf(u), len(x)
    path, logs = gas_filter(z, params)
    assert (fit.names, fit.status, fit.path.batch_shape) == (("corr", "a", "b"), "ok", (n,))
    close(np.append(fit.path.corr[:, 0, 1], fit.forecast().corr[0, 1]), path, atol=1e-9)
    close([fit.log_likelihood, fit.path.logpdf(u).sum()], logs.sum(), rtol=1e-9)
    close(fit.aic, 6 - 2 * logs.sum())
    assert is_peak(lambda p: gas_filter(z, p)[1].sum(), params, [1e-4] * 3)
    assert (abs(params - [0.5, 0.1, 0.95]) < 3 * fit.standard_error).all()

    def scores(u, at=params):
        z = stats.norm.ppf(u)
        sides = [gas_filter(z, at + s)[1] - gas_filter(z, at - s)[1] for s in 1e-5 * np.eye(3)]
        return np.array(sides) / 2e-5

    def term(i, h=1e-4):
        """Row i's score, and what it does to all the others' through their ranks."""
        shift = h * ((u >= u[i]) - (u == u[i]) / 2)
        return scores(u)[:, i] + (scores(u + shift) - scores(u - shift)).mean(1) / (2 * h)

    jacobian = [(scores(u, params + s) - scores(u, params - s)).mean(1) for s in 1e-4 * np.eye(3)]
    expected = np.linalg.solve(np.array(jacobian) / -2e-4, term(10) - term(400))
    close(fit.influence[10] - fit.influence[400], expected, rtol=2e-2)


def test_dcc_is_the_recursion_at_its_optimum(x64):
    x = dcc_sample()
    fit, u = jc.fit(jc.StudentT, x, dynamics="dcc"), pseudo(x)
    target, rest = np.asarray(fit.copula.corr), np.asarray(fit.params[3:])
    assert (fit.names[3:], fit.status) == (("df", "a", "b"), "ok")
    close(target, jc.fit(jc.StudentT, x).copula.corr)
    path, likelihood = dcc_filter(u, target, *rest)
    close(np.r_[fit.path.corr, [fit.forecast().corr]], path, atol=1e-7)
    close([fit.log_likelihood, fit.path.logpdf(u).sum()], likelihood, rtol=1e-7)
    assert is_peak(lambda p: dcc_filter(u, target, *p)[1], rest, [1e-2, 1e-3, 1e-3])
    assert (abs(rest - [6, 0.08, 0.88]) < 3 * fit.standard_error[3:]).all()
    assert fit.aic < jc.fit(jc.StudentT, x).aic - 10
    tau = fit.propagate(lambda copula: copula.kendall_tau()[0, 1])
    close(tau.value, 2 / np.pi * np.arcsin(target[0, 1]))


@pytest.mark.parametrize("dynamics", ["gas", "dcc"])
def test_constant_data_need_no_dynamics(dynamics):
    for seed in range(5):
        x = jc.Gaussian(0.5).sample(seed, 700)
        fit = jc.fit(jc.Gaussian, x, dynamics=dynamics)
        assert list(fit.status) == ["no dynamics"]
        assert fit.log_likelihood > jc.fit(jc.Gaussian, x).log_likelihood - 0.01
    assert "no dynamics are needed" in repr(fit)


def test_it_is_the_same_traced_and_with_a_weight_held():
    x = gas_sample()
    plain = jc.fit(jc.Gaussian, x, dynamics="dcc", fixed={"b": 0.9})
    traced = jax.jit(lambda x: jc.fit(jc.Gaussian, x, **plain.options))(jnp.asarray(x))
    close(traced.params, plain.params, rtol=1e-3)
    close(traced.standard_error, plain.standard_error, rtol=1e-2)
    close(traced.forecast().corr, plain.forecast().corr, rtol=1e-3)
    assert (plain.params[-1], plain.standard_error[-1]) == (np.float32(0.9), 0)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        (jc.Gumbel, {"dynamics": "garch"}, "dynamics must be one of"),
        (jc.Gumbel, {"dynamics": "dcc"}, "Gumbel has none"),
        (jc.StudentT, {"dynamics": "gas"}, "has 2 free"),
        (jc.MarshallOlkin, {"dynamics": "gas", "fixed": {"alpha1": 0.5}}, "no density"),
        (jc.StudentT, {"dynamics": "dcc", "fixed": {"df": 2}}, "df must lie in"),
        (jc.Gumbel, {"dynamics": "gas", "fixed": {"a": 0.1, "b": 0.9}}, "both a and b"),
        (jc.Gumbel, {"dynamics": "gas", "method": "tau"}, "dynamics"),
        (jc.Gumbel, {"dynamics": "gas", "weights": np.ones(700)}, "dynamics"),
    ],
)
def test_what_cannot_move_is_refused(family, options, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(family, gas_sample(), **options)
