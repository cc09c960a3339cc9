"""Copulas as objects: arguments, pytrees, and users' own families."""

import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop as jc
from jaxcop._numerics.quadrature import lattice
from tests.support import UserClayton, UserGumbel, UserLogistic, close, compilations, load, table

U = np.array([[0.2, 0.7], [0.6, 0.55], [0.9, 0.1]])


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: jc.Gumbel(0.5), ValueError, r"theta must lie in \[1, inf\)"),
        (lambda: jc.Gumbel(np.nan), ValueError, "theta"),
        (lambda: jc.Gumbel("2"), TypeError, "number"),
        (lambda: jc.Gumbel([2, 0.5]), ValueError, r"0.5 at index \[1\]"),
        (lambda: jc.BB1([1, 2], [1, 2, 3]), ValueError, "broadcast"),
        (lambda: jc.Gumbel.from_tau([[0.1, 0.2], [0.3, 0.4]]), ValueError, "flatten"),
        (lambda: jc.fit(jc.StudentT, U, fixed={"df": [3, 4]}), ValueError, "one number"),
        (lambda: jc.gof_test(0, jc.Gumbel([2, 3]), U), ValueError, "vmap"),
        (lambda: jc.Gumbel(), TypeError, "theta"),
        (lambda: jc.Gumbel(2, dim=1), ValueError, "dim"),
        (lambda: jc.Clayton(-0.2, dim=3), ValueError, "dim=3"),
        (lambda: jc.Plackett(2, dim=3), ValueError, "two columns"),
        (lambda: jc.Gaussian(1.0), ValueError, "corr"),
        (lambda: jc.Gaussian([[1, 0.2], [0.3, 1]]), ValueError, "symmetric"),
        (lambda: jc.Gaussian(1.9 * np.eye(3) - 0.9), ValueError, "positive definite"),
        (lambda: jc.StudentT(0.5, 0), ValueError, "df"),
        (lambda: jc.KotzJohnson(-1, 0.5), ValueError, "negative"),
        (lambda: jc.RodriguezUbeda(1.1, *[lambda u: u * (1 - u)] * 2), ValueError, "lam"),
        (lambda: jc.RodriguezUbeda(0.1, jnp.sin, jnp.sin), ValueError, "0 at 0 and 1"),
        (lambda: jc.structured(jc.Gaussian, "exchangeable")(-0.6, dim=3), ValueError, "rho"),
        (lambda: jc.rotate(jc.Gumbel, 45), ValueError, "degrees"),
        (lambda: jc.rotate(jc.Gumbel(2, dim=3), 90), ValueError, "d = 2"),
        (lambda: jc.khoudraji(jc.Gumbel(2), [0.5, 1.5]), ValueError, "shape"),
        (lambda: jc.Gumbel(2, dim=3).logpdf([0.3, 0.5]), ValueError, r"\(\.\.\., 3\)"),
        (lambda: jc.Gumbel(2).cdf([0.3, 1.5]), ValueError, "pseudo_observations"),
        (lambda: jc.Gumbel(2).sample(0.5, 3), TypeError, "key"),
        (lambda: jc.Gumbel(2).sample(0, 10**13), ValueError, "GB"),
        (lambda: jc.Gumbel(2).sample(0, 3, given={2: 0.5}), ValueError, "coordinate"),
        (lambda: jc.Gumbel([2, 3]).cdf(U), ValueError, r"u\[:, None\]"),
        (lambda: UserGumbel(2, dim=9).logpdf([0.5] * 9), ValueError, "up to 6"),
        (lambda: setattr(jc.Gumbel(2), "theta", 3), AttributeError, "immutable"),
    ],
)
def test_mistakes_are_named(make, error, words):
    with pytest.raises(error, match=words):
        make()


def test_traced_mistakes_give_nan():
    f = jax.jit(lambda theta, u: jc.Gumbel(theta).cdf(u))
    assert np.isnan(f(0.5, U)).all()
    assert np.isnan(f(2.0, U + 0.35)).tolist() == [True, False, True]


@pytest.mark.parametrize(
    "check",
    [
        jax.disable_jit,
        lambda: jax.numpy_rank_promotion("raise"),
        lambda: jax.transfer_guard("disallow"),
    ],
    ids=["disable_jit", "rank promotion", "transfer guard"],
)
def test_methods_work_under_the_checks_that_users_turn_on(check):
    u, half, key = jnp.asarray(U), jnp.asarray(0.5, jnp.bfloat16), jax.random.key(0)

    def everything():
        joint = jc.Joint(copula := jc.rotate(jc.Gumbel.from_tau(half), 90), u)
        return (
            jc.StudentT(half, 4).logpdf(u),
            UserClayton(half).pdf(u),
            jc.RodriguezUbeda(half, *[lambda u: u - u * u] * 2).cdf(u),
            jc.mixture([jc.Clayton, jc.Gumbel])(half, 1, 2).cdf(u),
            jc.structured(jc.Gaussian, "ar1")(half).corr,
            copula.survival(u),
            copula.kendall_cdf(half),
            copula.tail_dependence(),
            joint.sample(key, 20, given={0: half}),
        )

    with check():
        found = everything()
        assert "Gumbel" in repr(jc.Gumbel(2)) + repr(jc.Gaussian(half))
    jax.tree.map(close, found, everything())


def test_methods_pass_through_a_serialised_export():
    def f(copula, u):
        return copula, copula.tail_dependence(), jc.Joint(copula, u).logpdf(u), copula.sample(0, 3)

    given = jc.rotate(jc.Clayton(2.0), 180), jnp.asarray(U)
    restored = jax.export.deserialize(jax.export.export(jax.jit(f))(*given).serialize())
    jax.tree.map(lambda a, b: close(a, b, rtol=1e-5), restored.call(*given), f(*given))


def test_methods_trace_inside_shard_map_and_add_nothing_up_between_devices():
    def f(u):
        pair, triple = jc.Gumbel(1 + u[0, 0]), jc.Clayton(u[0, 0], dim=3)
        return [
            pair.survival(u),
            jc.Gumbel(2.0).survival(u),
            jc.StudentT(0.5, 4).rosenblatt(u),
            jc.Joe.from_tau(u[:, 0]).theta,
            jc.Joint(pair, u).sample(0, 3, given={0: u[:, 0]}),
            triple.sample(0, 3, given=dict.fromkeys(range(3), (0, 0.5))),
        ]

    mesh, rows = jax.make_mesh((1,), ("i",)), jax.P("i")
    with jax.set_mesh(mesh):
        mapped = jax.shard_map(f, in_specs=rows, out_specs=rows)
        assert "psum" not in str(jax.make_jaxpr(mapped)(jax.device_put(U, rows)))


def test_a_new_number_of_points_compiles_nothing():
    copula = jc.Gumbel(2.0)
    first = copula.sample(0, 110)
    values = copula.logpdf(first), copula.cdf(first)
    with compilations() as seen:
        second = copula.sample(0, 120)
        again = copula.logpdf(second), copula.cdf(second)
    assert not seen
    close(np.array(again)[:, :110], values)


@pytest.mark.parametrize(
    ("family", "values"),
    [(jc.Clayton, [-0.7, 1e-7, 200]), (jc.Frank, [-300, 0, 300]), (jc.Joe, [1, 1.001, 1.3, 200])],
)
def test_formulas_for_a_pair_match_the_generator(x64, family, values):
    u = lattice(np.array([1e-12, 1e-3, 0.3, 0.9, 1 - 1e-6]), 2).T

    def both(c, u):
        plain = jc.Archimedean._pair_cdf(c, *u), jc.Archimedean._pair_quantile(c, *u)
        return (c._pair_cdf(*u), c._pair_quantile(*u)), plain

    for theta in values:
        fast, plain = jax.jit(jax.vmap(both, (None, 0)))(family(theta), u)
        close(fast[0], plain[0], rtol=1e-8, atol=1e-300)
        close(fast[1], plain[1], atol=1e-7)


def test_points_may_have_any_leading_shape():
    copula = jc.Clayton(2.0)
    close(copula.logpdf(U[None, :, None]), copula.logpdf(U)[None, :, None])
    assert copula.rosenblatt(U[0]).shape == (2,)
    assert copula.cdf(U[:0]).shape == (0,)


@pytest.mark.parametrize(
    "make",
    [
        lambda: jc.StudentT(0.5, 4),
        lambda: jc.Independence(3),
        lambda: jc.rotate(jc.Gumbel, 90)(2.0),
        lambda: jc.khoudraji(jc.Gumbel)(2.0, shapes=[0.5, 0.8]),
        lambda: jc.structured(jc.StudentT, "ar1")(0.5, 4, dim=3),
        lambda: jc.empirical_copula(U, kind="beta"),
        lambda: UserGumbel(2),
    ],
)
def test_copulas_survive_pickle_and_tree_map(make):
    copula = make()
    for again in (pickle.loads(pickle.dumps(copula)), jax.tree.map(np.asarray, copula)):
        assert jax.tree.structure(again) == jax.tree.structure(copula)
        assert repr(again) == repr(copula)
    assert type(copula).__name__ in repr(jax.tree.map(jnp.shape, copula)) or not jax.tree.leaves(
        copula
    )


@pytest.mark.parametrize(
    ("user", "built_in", "dim"),
    [
        (UserGumbel, jc.Gumbel, 2),
        (UserGumbel, jc.Gumbel, 3),
        (UserClayton, jc.Clayton, 3),
        (UserLogistic, jc.Gumbel, 2),
    ],
)
def test_a_users_family_matches_the_built_in_one(x64, user, built_in, dim):
    mine, theirs, u = user(2.5, dim), built_in(2.5, dim), table(5, dim) % 1
    for name in ("cdf", "logpdf", "rosenblatt", "inverse_rosenblatt"):
        close(getattr(mine, name)(u), getattr(theirs, name)(u), atol=1e-8)
    if user is not UserGumbel or dim == 2:
        close(mine.kendall_tau(), theirs.kendall_tau(), atol=1e-7)


def test_a_users_family_is_fitted_and_tested_as_the_built_in_one():
    x = load("gumbel2")
    table = jc.compare(
        0, x, [UserGumbel, jc.Gumbel, UserLogistic, UserClayton], method="multiplier"
    )
    theirs = table[jc.Gumbel]
    for mine in (table[UserGumbel], table[UserLogistic]):
        close(mine.fit.params, theirs.fit.params, rtol=1e-4)
        close(mine.fit.standard_error, theirs.fit.standard_error, rtol=1e-3)
        close(mine.pvalue, theirs.pvalue, atol=0.002)
    assert table[UserClayton].status == "ok"
    assert table[UserClayton].pvalue < 0.01


def test_a_generator_the_wrong_way_round_is_caught():
    class Backwards(jc.Archimedean):
        ranges = {"theta": (0, jnp.inf)}

        def generator(self, u):
            return u**-self.theta - 1

    with pytest.raises(ValueError, match="inverse_generator"):
        Backwards(2.0)


def test_logpdf_is_a_term_in_a_numpyro_model():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # NumPyro's own
        import numpyro
        from numpyro import distributions, infer

    u = jc.Clayton(2.0).sample(0, 400)

    def model():
        theta = numpyro.sample("theta", distributions.Exponential(0.1))
        numpyro.factor("copula", jc.Clayton(theta).logpdf(u).sum())

    with jax.numpy_dtype_promotion("standard"):
        chain = infer.MCMC(infer.NUTS(model), num_warmup=100, num_samples=200, progress_bar=False)
        chain.run(jax.random.key(0))
    draws = np.asarray(chain.get_samples()["theta"])
    assert abs(draws.mean() - 2) < 4 * draws.std() < 1
