import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jaxcop as jc
from tests.support import close, load, marked_optimised, pseudo, reference, table


@pytest.mark.parametrize("case", reference("fits"), ids=lambda c: f"{c['sample']}-{c['family']}")
def test_fits_match_r(x64, case):
    family, x = getattr(jc, case["family"]), load(case["sample"])
    fit = jc.fit(family, x)
    close(fit.params, case["params"], rtol=1e-4)
    close(fit.log_likelihood, case["log_likelihood"], rtol=1e-4)
    if issubclass(family, jc.Archimedean):
        close(fit.standard_error, case["standard_error"], rtol=0.15)
    if "tau_inversion" in case:
        close(jc.fit(family, x, method="tau").params, case["tau_inversion"], rtol=1e-4)


def test_standard_errors_allow_for_the_ranking():
    # The inverse Hessian would give 0.0089, which is right only for known margins.
    u = np.asarray(jc.Gaussian(0.8).sample(0, 40_000)).reshape(40, 1000, 2)
    for margins, expected in (("ranks", 0.0114), ("uniform", 0.0089)):
        close(
            np.mean([jc.fit(jc.Gaussian, x, margins=margins).standard_error for x in u]),
            expected,
            rtol=0.04,
        )


@pytest.mark.parametrize(
    "method", marked_optimised(["tau", "rho", "cvm", "ks", "hellinger"], "cvm")
)
def test_each_method_is_consistent_and_knows_its_error(method):
    samples = np.asarray(jc.Gumbel(2.0).sample(0, 200 * 400)).reshape(200, 400, 2)
    fits = [jc.fit(jc.Gumbel, x, method=method) for x in samples]
    estimates, errors = np.array([(fit.params[0], fit.standard_error[0]) for fit in fits]).T
    close(estimates.mean(), 2, atol=0.04)
    if method == "ks":
        assert np.isnan(errors).all()
        assert "bootstrap" in fits[0].status.message
    else:
        close(errors.mean(), estimates.std(), rtol=0.15)


@pytest.mark.parametrize(("method", "norm"), [("cvm", 2), ("ks", np.inf)])
def test_minimum_distances_match_a_scalar_search(x64, method, norm):
    x, grid = load("gumbel2"), (np.indices((32, 32)).reshape(2, -1).T + 0.5) / 32
    empirical = np.asarray(jc.empirical_copula(x, kind="checkerboard").cdf(grid))

    def distance(theta):
        return np.linalg.norm(
            empirical - np.exp(-(((-np.log(grid)) ** theta).sum(1) ** (1 / theta))), norm
        )

    expected = optimize.minimize_scalar(distance, bounds=(1, 4), options={"xatol": 1e-9}).x
    close(jc.fit(jc.Gumbel, x, method=method).params, expected, rtol=1e-4)


def test_a_family_that_cannot_reach_the_data_says_so():
    x = jc.Gaussian.from_tau(-0.8).sample(0, 400)
    for method in ("pseudo_likelihood", "tau"):
        with pytest.warns(RuntimeWarning, match="rotate"):
            fit = jc.fit(jc.Gumbel, x, method=method)
        assert (fit.params[0], str(fit.status)) == (1, "at boundary")
        assert np.isnan(fit.standard_error).all()


@pytest.mark.parametrize("family", [jc.Gumbel, jc.Clayton, jc.Gaussian, jc.FGM, jc.Plackett])
def test_identical_columns_have_no_finite_optimum(family):
    with pytest.warns(RuntimeWarning, match="no finite optimum"):
        fit = jc.fit(family, np.tile(table(400)[:, :1], 2))
    assert not fit.converged


HARD = {
    "Gumbel": (jc.Gumbel, lambda: jc.Gumbel(100.0)),
    "Clayton": (jc.Clayton, lambda: jc.Clayton(-0.3)),
    "Gaussian": (jc.Gaussian, lambda: jc.Gaussian(-0.999)),
    "Plackett": (jc.Plackett, lambda: jc.Plackett(0.01)),
    "HuslerReiss": (jc.HuslerReiss, lambda: jc.HuslerReiss(1.5)),
    "BB1": (jc.BB1, lambda: jc.BB1(1.0, 1.5)),
    "rotated": (jc.rotate(jc.Joe, 270), lambda: jc.rotate(jc.Joe(3.0), 270)),
    "khoudraji": (jc.khoudraji(jc.Gumbel), lambda: jc.khoudraji(jc.Gumbel(4.0), [0.5, 0.8])),
    "structured": (
        jc.structured(jc.Gaussian, "ar1"),
        lambda: jc.structured(jc.Gaussian, "ar1")(-0.6, dim=5),
    ),
    "Gumbel 50": (jc.Gumbel, lambda: jc.Gumbel(2.0, dim=50)),
    "Frank 50": (jc.Frank, lambda: jc.Frank(5.0, dim=50)),
    "Clayton 50": (jc.Clayton, lambda: jc.Clayton(2.0, dim=50)),
    "Joe 50": (jc.Joe, lambda: jc.Joe(2.0, dim=50)),
    "AMH 50": (jc.AMH, lambda: jc.AMH(0.6, dim=50)),
}


@pytest.mark.parametrize("name", HARD)
def test_fits_recover_the_parameters(name):
    family, copula = HARD[name]
    truth = copula()
    fit = jc.fit(family, truth.sample(0, 400))
    assert fit.status == "ok"
    close(fit.params, truth._params(), rtol=0.3)
    assert (abs(fit.params - truth._params()) < 4 * fit.standard_error).all()


@pytest.mark.optimised
def test_a_full_t_copula_in_twenty_dimensions():
    rng = np.random.default_rng(0)
    corr = np.corrcoef(rng.normal(size=(20, 40)) + rng.normal(size=40))
    fit = jc.fit(jc.StudentT, stats.multivariate_t(shape=corr, df=5, seed=0).rvs(2000))
    assert fit.status == "ok"
    errors = (fit.params - np.r_[corr[np.triu_indices(20, 1)], 5]) / fit.standard_error
    assert abs(errors).max() < 4.5
    assert 0.6 < (errors**2).mean() < 1.6


def test_fixed_parameters_are_held():
    x = load("student3")
    fit = jc.fit(jc.Gaussian, x, fixed={"corr[0,2]": 0.0})
    assert (fit.params[1], fit.standard_error[1]) == (0, 0)
    close(fit.aic, 4 - 2 * fit.log_likelihood)

    def loss(free):
        corr = np.array([[1, free[0], 0], [free[0], 1, free[1]], [0, free[1], 1]])
        return -stats.multivariate_normal(cov=corr).logpdf(special.ndtri(pseudo(x))).sum()

    close(fit.params[::2], optimize.minimize(loss, [0.5, 0.3], method="Nelder-Mead").x, atol=2e-4)


def test_tau_inversion_of_t_profiles_df():
    x = load("student3")
    fit = jc.fit(jc.StudentT, x, method="tau")
    corr = np.sin(np.pi / 2 * pd.DataFrame(x).corr("kendall").to_numpy())

    def loss(df):
        z = stats.t.ppf(pseudo(x), df)
        return stats.t.logpdf(z, df).sum() - stats.multivariate_t(shape=corr, df=df).logpdf(z).sum()

    close(
        fit.params,
        np.r_[corr[np.triu_indices(3, 1)], optimize.minimize_scalar(loss, bounds=(1, 30)).x],
        rtol=1e-3,
    )
    assert (fit.standard_error > 0).all()


def test_an_indefinite_matrix_is_repaired():
    x = np.array([[1, 2, 3, 4], [2, 1, 3, 4], [2, 1, 4, 3], [1, 2, 4, 3]]).T
    with pytest.warns(RuntimeWarning, match="repaired"):
        fit = jc.fit(jc.Gaussian, x, method="tau")
    assert np.linalg.eigvalsh(fit.copula.corr)[0] > 0
    close(np.diag(fit.copula.corr), 1)


def test_the_gradient_in_the_data_is_implicit_and_right(x64):
    def theta(x):
        return jc.fit(jc.Clayton, x, temperature=0.1).params[0]

    x, direction = table(100), table(100, seed=1)
    expected = (theta(x + 1e-6 * direction) - theta(x - 1e-6 * direction)) / 2e-6
    close(np.sum(jax.jit(jax.grad(theta))(x) * direction), expected, rtol=1e-5)
    close(jax.jit(lambda x: jax.jvp(theta, (x,), (direction,))[1])(x), expected, rtol=1e-5)


def test_a_generator_learns_a_kendall_matrix_by_gradient_descent():
    target, noise = np.array([[1, 0.5, -0.3], [0.5, 1, 0], [-0.3, 0, 1]]), table(200, 3, rho=0)

    def generate(weights):
        return jnp.tanh(noise @ weights / 2)

    @jax.jit
    def step(weights):
        def loss(weights):
            return jnp.sum(
                (jc.kendall_tau(generate(weights), temperature=0.02).value - target) ** 2
            )

        return weights - 0.3 * jax.grad(loss)(weights)

    weights = jnp.eye(3)
    for _ in range(100):
        weights = step(weights)
    close(pd.DataFrame(np.asarray(generate(weights))).corr("kendall"), target, atol=0.03)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"family": "Gumbel"}, TypeError, "family"),
        ({"method": "mle"}, ValueError, "method must be one of"),
        ({"fixed": {"df": 4}}, ValueError, "no parameter 'df'"),
        ({"fixed": {"theta": 0}}, ValueError, "theta must lie"),
        ({"margins": "uniform"}, ValueError, "Column 0 .* 0, 1 or beyond"),
        ({"temperature": 0}, ValueError, "temperature"),
        ({"temperature": 0.1, "method": "cvm"}, ValueError, "temperature needs"),
        ({"family": jc.BB1, "method": "tau"}, ValueError, "Hold all but one"),
        ({"family": jc.StudentT, "method": "rho"}, ValueError, "df"),
        ({"family": jc.Plackett, "x": table(9, 3)}, ValueError, "two columns"),
        ({"family": jc.Gaussian, "x": table(20_000, 500)}, ValueError, "GB"),
    ],
)
def test_mistakes_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        jc.fit(**{"family": jc.Gumbel, "x": table(20)} | arguments)
