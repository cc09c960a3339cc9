"""The public calls under jit, vmap and export."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcop as jc
from jaxcop._runtime import budget
from tests.support import close, compilations, marked_optimised, table, tuned

U = np.array([[0.3, 0.6], [0.5, 0.5]])


@pytest.mark.parametrize("method", marked_optimised(["multiplier", "parametric"], "multiplier"))
def test_plain_jit_and_vmap_agree_for_any_batch(method):
    def run(key, x, batch=None):
        return jc.gof_test(
            key, jc.Gumbel, x, method=method, ties="average", n_resamples=50, batch=batch
        )

    keys, samples = (
        jax.random.split(jax.random.key(0), 3),
        np.stack([table(160, tied=k == 1, seed=k) for k in range(3)]),
    )
    samples[2, 0, 0] = np.nan
    mapped, jitted = jax.vmap(lambda key, x: run(key, x, 7))(keys, samples), jax.jit(run)
    for k in range(2):
        plain = run(keys[k], samples[k])
        for other in (jitted(keys[k], samples[k]), jax.tree.map(lambda a, k=k: a[k], mapped)):
            flag = "ties" if method == "multiplier" else "heavy ties"
            assert other.status == plain.status == (flag if k else "ok")
            for a, b in zip(jax.tree.leaves(other), jax.tree.leaves(plain), strict=True):
                close(a, b, rtol=1e-3)
    assert mapped.status.has("invalid input").tolist() == [False, False, True]
    assert np.isnan([mapped.pvalue[2], mapped.fit.params[2, 0]]).all()
    assert "batch of shape (3,)" in repr(mapped)
    assert "invalid input (1 of 3)" in repr(mapped.fit)
    with compilations() as seen:
        run(5, pd.DataFrame(table(160, seed=9), columns=["other", "names"]))
    assert not seen


def with_copula(copula, x):
    u = x % 1
    return (
        copula.cdf(u),
        copula.logpdf(u),
        copula.rosenblatt(u),
        copula.sample(0, 3),
        copula.spearman_rho(),
    )


def with_measures(x):
    pairwise = (
        jc.kendall_tau,
        jc.spearman_rho,
        jc.blomqvist_beta,
        jc.tail_dependence,
        jc.hoeffding_delta,
        jc.schweizer_wolff,
    )
    return [f(x) for f in (*pairwise, jc.multivariate_rho, jc.ranks)], jc.kendall_tau(
        x, temperature=0.1
    )


CALLS = {
    "measures": with_measures,
    "functionals": lambda x: [
        f(lambda u, v, w: w * w, x[:, :2]) for f in (jc.spearman_functional, jc.kendall_functional)
    ],
    "Archimedean": lambda x: [
        with_copula(f(1 + x[0, 0], 3), x) for f in (jc.Clayton, jc.Gumbel, jc.Frank, jc.Joe, jc.AMH)
    ],
    "elliptical": lambda x: with_copula(jc.StudentT(x[:3], x[0, 0]), x),
    "bivariate": lambda x: [
        with_copula(c, x[:, :2])
        for c in (
            jc.BB1(*x[0, :2]),
            jc.KotzJohnson(*x[0, :2]),
            jc.khoudraji(jc.rotate(jc.Plackett(x[0, 0]), 90), x[0, :2]),
            jc.FGM(x[0, 0]),
            jc.Galambos(x[0, 0]),
            jc.HuslerReiss.from_tau(x[0, 0]),
        )
    ],
    "empirical": lambda x: [
        with_copula(jc.empirical_copula(x, kind=k), x) for k in ("beta", "checkerboard")
    ],
    "theory": lambda x: (
        jc.process_covariance(jc.Gaussian(x[0, 0]), U),
        jc.rho_variance(jc.FGM(x[0, 0])),
    ),
    "fits": lambda x: [
        jc.fit(jc.Gaussian, x, method=m)
        for m in ("pseudo_likelihood", "tau", "cvm", "ks", "hellinger")
    ],
    "gradient": jax.grad(lambda x: jc.fit(jc.Gaussian, x, temperature=0.1).params.sum()),
    "z_estimate": lambda x: jc.z_estimate(lambda u, t: u * u[0] - t, x, np.zeros(3)),
    "bootstraps": lambda x: (
        [
            jc.bootstrap_process(0, x[:, :2], U, method=m)
            for m in ("direct_multiplier", "resample", "beta")
        ],
        [
            jc.bootstrap(0, jnp.mean, x, method=m).confidence_interval()
            for m in ("beta", "subsample")
        ],
        jc.confidence_band(0, x[:, :2], U, block_length="auto"),
    ),
    "gof": lambda x: [
        jc.gof_test(0, jc.Gumbel, x[:, :2], method=m)
        for m in ("multiplier", "spectral", "parametric")
    ],
    "tests": lambda x: (
        [
            f(0, x)
            for f in (
                jc.independence_test,
                jc.exchangeability_test,
                jc.radial_symmetry_test,
                jc.extreme_value_test,
                jc.dependogram,
            )
        ],
        [f(0, x[:, :2]) for f in (jc.archimedean_test, jc.quadrant_dependence_test)],
        jc.independence_test(0, x, statistic="ks"),
        jc.serial_independence_test(0, x[:, 0]),
        jc.equality_test(0, x, x),
        [jc.density_test(0, jc.FGM(0.5), x[:, :2], method=m) for m in ("parametric", "asymptotic")],
    ),
}


def test_no_library_call_on_a_cpu_takes_a_batch_which_could_deadlock_it():
    def everything(x):
        fits = CALLS["gradient"](x), jc.fit(jc.Gaussian, x, method="tau"), CALLS["z_estimate"](x)
        return fits, jc.exchangeability_test(0, x, method="spectral")

    text = jax.jit(jax.vmap(everything)).lower(np.zeros((7, 200, 3))).as_text()
    shapes = re.findall(r"custom_call @lapack.* : \(tensor<([\dx]+)xf32>", text)
    assert {shape.count("x") for shape in shapes} == {1}


@pytest.fixture(scope="module")
def accelerator():
    with tuned(budget.ACCELERATOR, dense=10):  # so that both kernels are lowered
        yield


@pytest.mark.parametrize("name", CALLS)
def test_every_computation_lowers_for_accelerators(accelerator, name):
    f = jax.jit(lambda x: jax.tree.leaves(CALLS[name](x)))
    text = jax.export.export(f, platforms=["cuda", "tpu"])(
        jax.ShapeDtypeStruct((200, 3), jnp.float32)
    ).mlir_module()
    assert not re.search(r"custom_call @\w*callback|[x<]f64>", text)
    for line in re.findall(r"stablehlo\.(?:dot_general|convolution).*", text):
        assert "HIGHEST" in line, line
    if name in ("fits", "gradient"):  # JAX transposes their gathers into scatter-adds
        return
    # A GPU adds these up in no fixed order, so the same key would give other results.
    for body in re.findall(r'"stablehlo\.scatter"(.*?)stablehlo\.return', text, re.DOTALL):
        assert "unique_indices = true" in body or not re.search(r"add .*<f32>", body), body
