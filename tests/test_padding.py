"""Padding and omitted rows change nothing, in any public function that takes data."""

import inspect
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxcop as jc
from jaxcop._ranks import gate
from jaxcop._runtime.budget import size_class
from tests.support import close, compilations, table

U = np.array([[0.3, 0.6], [0.5, 0.5], [1.0, 0.8]])


def resampled(f, *before, after=(), **own):
    return lambda x, **options: f(0, *before, x, *after, n_resamples=16, **own, **options)


def called(f, *before, **own):
    return lambda x, **options: f(*before, x, **own, **options)


def complete(values):
    return jnp.sort(values, 0)[:41]  # the omitted rows' NaN go last


def empirical(kind):
    def call(x, **options):
        copula = jc.empirical_copula(x, kind=kind, **options)
        return copula.cdf(U), copula.spearman_rho(), copula.sample(0, 4)

    return call


def change_point(method):
    def call(x, **options):  # its location counts the omitted rows too
        result = resampled(jc.change_point_test, method=method)(x, **options)
        return result.statistics, result.null_distribution

    return call


def joint_fit(x, **options):
    result = jc.fit_joint(jc.Plackett, x, [stats.norm, None], ties="average", **options)
    return result.params, result.standard_error, result.joint.cdf([0.1, 0.2])


def product(u, v, w):
    return w * u


def moment(u, theta):
    return u[0] * u[1] - theta


def swap(C, u):
    return C(u) - C(u[::-1])


def means(x):
    return jnp.nanmean(x, 0)


# By the public name, and then what is special about the call.
CALLS = {
    "ranks": lambda x, **o: complete(jc.ranks(x, ties="random", key=0, **o)),
    "pseudo_observations": lambda x, **o: complete(jc.pseudo_observations(x, temperature=0.2, **o)),
    **{f"empirical_copula {kind}": empirical(kind) for kind in ("ranks", "beta", "checkerboard")},
    **{
        f.__name__: called(f)
        for f in (
            jc.kendall_tau,
            jc.spearman_rho,
            jc.blomqvist_beta,
            jc.hoeffding_delta,
            jc.schweizer_wolff,
            jc.multivariate_rho,
        )
    },
    "distance_correlation": lambda x, **o: jc.distance_correlation(x[:, 0], x[:, 1:], **o),
    "tail_dependence": called(jc.tail_dependence, level=0.2),
    "kendall_functional": called(jc.kendall_functional, product),
    "spearman_functional": called(jc.spearman_functional, product),
    **{f"fit {m}": called(jc.fit, jc.Gaussian, method=m) for m in ("pseudo_likelihood", "tau")},
    **{f"fit {m}": called(jc.fit, jc.Plackett, method=m) for m in ("cvm", "hellinger")},
    "pickands": lambda x, **o: jc.pickands(x, [0.2, 0.5], **o),
    "cross_validate": lambda x, **o: jc.cross_validate(0, jc.Plackett, x, folds=3, **o),
    "fit_joint": joint_fit,
    "learn_tree": lambda x, **o: jc.learn_tree(np.c_[x, x.sum(1)], **o),
    "z_estimate": lambda x, **o: jc.z_estimate(moment, x, 0.0, **o),
    **{
        f"bootstrap_process {m}": resampled(jc.bootstrap_process, after=[U], method=m)
        for m in ("direct_multiplier", "resample", "beta")
    },
    "confidence_band": resampled(jc.confidence_band, after=[U], block_length="auto"),
    "bootstrap": resampled(jc.bootstrap, means, method="resample"),
    **{
        f"gof_test {m}": resampled(jc.gof_test, jc.Plackett, method=m)
        for m in ("multiplier", "parametric")
    },
    "gof_test rosenblatt": lambda x, **o: resampled(jc.gof_test, jc.FGM(0.5))(
        x, statistic="rosenblatt", **o
    ),
    "compare": resampled(jc.compare, after=[[jc.Plackett]], method="multiplier"),
    "independence_test": resampled(jc.independence_test),
    "independence_test ks": resampled(jc.independence_test, statistic="ks", centre="uniform"),
    "independence_test product": resampled(
        jc.independence_test, statistic="ad", measure="product", centre="uniform"
    ),
    "exchangeability_test": resampled(jc.exchangeability_test, method="randomization"),
    "exchangeability_test spectral": lambda x, **o: (
        jc.exchangeability_test(0, x, method="spectral", **o).pvalue
    ),
    **{
        f.__name__: resampled(f, method="multiplier")
        for f in (
            jc.radial_symmetry_test,
            jc.extreme_value_test,
            jc.archimedean_test,
            jc.quadrant_dependence_test,
        )
    },
    "extreme_value_test parametric": resampled(jc.extreme_value_test, method="parametric"),
    "archimedean_test randomization": resampled(jc.archimedean_test, method="randomization"),
    "equality_test permutation": lambda x, **o: jc.equality_test(
        0, x, x[::-1] ** 2, method="permutation", n_resamples=16, **o
    ),
    "equality_test": lambda x, **o: jc.equality_test(
        0, x, x[::-1] ** 2, method="multiplier", n_resamples=16, **o
    ),
    "equality_test paired": lambda x, **o: jc.equality_test(
        0, x, x**2, paired=True, method="multiplier", n_resamples=16, **o
    ),
    "density_test": lambda x, **o: resampled(jc.density_test, jc.FGM(0.5))(x, **o),
    **{f"change_point_test {m}": change_point(m) for m in ("permutation", "multiplier")},
    "pairwise_independence": called(jc.pairwise_independence, 0),
    "contrast_test": lambda x, **o: jc.contrast_test(0, swap, x, n_resamples=16, **o),
    "dependogram": resampled(jc.dependogram),
    "serial_independence_test": lambda x, **o: jc.serial_independence_test(
        0, x.sum(1), n_resamples=16, **o
    ),
}


def with_gaps(x, seed):
    """The same rows, among others that lack a value."""
    rng = np.random.default_rng(seed)
    others = np.where(np.eye(x.shape[1])[rng.integers(x.shape[1], size=7)], np.nan, 9.0)
    return np.insert(x, rng.integers(len(x) + 1, size=7), others, axis=0)


def assert_same(found, expected):
    found, expected = jax.tree.leaves(found), jax.tree.leaves(expected)
    assert len(found) == len(expected) > 0
    for a, b in zip(found, expected, strict=True):
        close(np.asarray(a, float), np.asarray(b, float), rtol=1e-6, atol=1e-8)


def test_every_function_that_takes_data_is_here_and_can_omit_rows():
    functions = [f for f in map(vars(jc).get, jc.__all__) if inspect.isfunction(f)]
    takers = [f for f in functions if "x" in inspect.signature(f).parameters]
    assert {f.__name__ for f in takers} == {name.split()[0] for name in CALLS}
    assert all(inspect.signature(f).parameters["nan_policy"].default == "raise" for f in takers)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # some fits to so few rows are flagged
@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=3)
@given(n=st.integers(41, 50), tied=st.booleans(), seed=st.integers(0, 99))
@example(n=50, tied=True, seed=0)  # a size of its own, so with no padding at all
def test_padding_and_omitted_rows_change_nothing(name, n, tied, seed):
    x = table(50 if name == "bootstrap" else n, tied=tied, seed=seed)  # it compiles for each n
    with jax.enable_x64(True):
        expected = CALLS[name](x)
        assert_same(CALLS[name](with_gaps(x, seed), nan_policy="omit"), expected)
        with mock.patch.object(gate, "size_class", lambda n: 64):
            assert_same(CALLS[name](x), expected)


@pytest.mark.parametrize(
    "name",
    ["ranks", "kendall_tau", "gof_test multiplier", "bootstrap", "equality_test paired"],
)
def test_groups_of_unequal_length_run_as_one_batch(x64, name):
    groups = [table(n, tied=n == 45, seed=n) for n in (41, 45, 50)]
    batch = np.stack([with_gaps(np.r_[x, np.full((50 - len(x), 2), np.nan)], 0) for x in groups])
    own = {"ties": "average"} if "gof" in name else {}  # a plain call would choose otherwise
    found = jax.jit(jax.vmap(lambda x: CALLS[name](x, nan_policy="omit", **own)))(batch)
    if name != "ranks":
        assert found.n.tolist() == [41, 45, 50]
        assert "batch of shape (3,)" in repr(found)
    for k, x in list(enumerate(groups))[-1 if name == "bootstrap" else 0 :]:
        expected = CALLS[name](x, **own)
        for field in ("value", "standard_error", "statistic", "null_distribution", "real"):
            if hasattr(expected, field):
                close(getattr(found, field)[k], getattr(expected, field), rtol=1e-6, atol=1e-8)


def test_omitted_rows_keep_their_places_and_too_few_are_refused():
    x = np.array([[3, 1], [np.nan, 5], [1, 2], [2, 0]])
    expected = [[3, 2], [np.nan, np.nan], [1, 3], [2, 1]]
    for wrap in (lambda f: f, jax.jit):
        close(wrap(lambda x: jc.ranks(x, nan_policy="omit"))(x), expected)
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        jc.kendall_tau(x)
    with pytest.raises(ValueError, match="too few complete rows: 2"):
        jc.kendall_tau(x[:3], nan_policy="omit")
    with pytest.raises(ValueError, match="nan_policy must be one of 'raise', 'omit';"):
        jc.fit(jc.Gumbel, x, nan_policy="pairwise")
    assert jax.jit(lambda x: jc.kendall_tau(x, nan_policy="omit"))(x[:3]).status == "invalid input"


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
def test_each_pair_can_use_its_own_complete_rows(wrap):
    x = table(50, 3, tied=True)
    x[np.random.default_rng(0).random(x.shape) < 0.05] = np.nan
    found = wrap(lambda x: jc.spearman_rho(x, nan_policy="pairwise"))(x)
    for i, j in ((0, 1), (0, 2), (1, 2)):
        alone = jc.spearman_rho(x[:, i], x[:, j], nan_policy="omit")
        close(found.value[i, j], alone.value, rtol=1e-5)
        close(found.standard_error[j, i], alone.standard_error, rtol=1e-4)
        assert found.n[i, j] == alone.n < 50
    assert f"n = {found.n.min()} to {found.n.max()}" in repr(found)


@pytest.mark.parametrize("method", ["multiplier", "parametric"])
def test_the_coarse_class_of_a_test_of_fit_changes_nothing(method, x64):
    def test():
        return jc.gof_test(0, jc.Clayton, table(300), method=method, n_resamples=16)

    found = test()
    with mock.patch.object(gate, "coarse_class", size_class):
        assert_same(found, test())


def test_a_size_class_holds_its_rows_with_little_to_spare():
    assert all(n <= size_class(n) <= max(1.28 * n, 32) for n in range(1, 20_000))


def test_every_n_from_1000_to_2000_compiles_for_four_sizes_tied_or_not():
    x, compiled = table(2000), []
    for n in range(1000, 2001):
        rows = np.round(x[:n], 3) if n % 2 else x[:n]
        with compilations() as seen:
            jc.pseudo_observations(rows)
            assert jc.kendall_tau(rows).n == n
            if n % 7 == 6 or n in (1025, 1281, 1601):
                jc.gof_test(n, jc.Plackett, rows, method="multiplier", n_resamples=2)
        compiled += [n] * bool(seen)
    assert set(compiled) <= {1000, 1025, 1281, 1601}
