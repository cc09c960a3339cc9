"""The first and the warm time of each public call, at n = 1,000 and d = 2.

JAX's caches are emptied before each row, so no row profits from another.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxcop as jc

from .common import best, chosen, duration, header, machine, options, row, seconds
from .speed import data

GUMBEL, POINTS = jc.Gumbel(2.0), np.random.default_rng(0).random((100, 2))


def square(u, v, w):
    return (w - u * v) ** 2


def moment(u, rho):
    return 12 * u[0] * u[1] - 3 - rho


def by_name(names, *leading):
    return {name: functools.partial(getattr(jc, name), *leading) for name in names.split()}


CALLS = {
    **by_name("ranks pseudo_observations kendall_tau spearman_rho blomqvist_beta tail_dependence"),
    **by_name("hoeffding_delta schweizer_wolff multivariate_rho"),
    **by_name("spearman_functional kendall_functional", square),
    "empirical_copula, cdf": lambda x: jc.empirical_copula(x).cdf(x),
    **{f"Gumbel.{m}": getattr(GUMBEL, m) for m in ("cdf", "logpdf", "rosenblatt")},
    "Gumbel.sample": lambda x: GUMBEL.sample(0, len(x)),
    "Gumbel.from_tau": lambda x: jc.Gumbel.from_tau(0.5),
    "process_covariance": lambda x: jc.process_covariance(GUMBEL, POINTS),
    "rho_variance": lambda x: jc.rho_variance(GUMBEL),
    **{
        f"fit, {family.__name__}": functools.partial(jc.fit, family)
        for family in (jc.Gumbel, jc.Clayton, jc.Gaussian, jc.StudentT)
    },
    "z_estimate": lambda x: jc.z_estimate(moment, x, 0.0),
    "bootstrap, of the mean": functools.partial(jc.bootstrap, 0, jnp.mean),
    "bootstrap_process": lambda x: jc.bootstrap_process(0, x, POINTS),
    "confidence_band": lambda x: jc.confidence_band(0, x, POINTS),
    **by_name("archimedean_test quadrant_dependence_test dependogram", 0),
    "serial_independence_test": lambda x: jc.serial_independence_test(0, x[:, 0]),
    "equality_test": lambda x: jc.equality_test(0, x, -x),
    "density_test": functools.partial(jc.density_test, 0, GUMBEL),
}


def main():
    given = options(__doc__)
    jax.config.update("jax_enable_compilation_cache", False)
    print(machine())
    header("call", "first", "warm")
    for name, f in chosen(CALLS, given.only).items():
        call = functools.partial(f, data(1000))
        jax.clear_caches()
        row(name, duration(seconds(call)), duration(best(call, 0.5)))


if __name__ == "__main__":
    main()
