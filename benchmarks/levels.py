"""The level and power of each test at 5%, on untied data and on 20 values a column."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

import jaxcop as jc

from .common import autoregression, chosen, header, options, over_samples, percent, rounded, row


class Study(NamedTuple):
    test: Any  # (key, x, method=, n_resamples=) → result
    null: Any  # a copula, or (key, n) → uniforms
    alternative: Any
    untied: str | None  # the method that "auto" takes, since it cannot look under vmap
    tied: str | None  # None if ties are refused
    resamples: int = 199


def one_series(coefficient, key, n):
    return ndtr(autoregression(coefficient, jax.random.normal(key, (n,))))


def two_samples(first, second, key, n):
    keys = jax.random.split(key)
    return jnp.hstack([first.sample(keys[0], n), second.sample(keys[1], n)])


def equality(key, x, **given):
    return jc.equality_test(key, x[:, :2], x[:, 2:], **given)


def permuting(test):
    return lambda key, x, method, n_resamples: test(key, x, n_resamples=n_resamples)


def studies():
    gumbel, clayton, free = jc.Gumbel(2.0), jc.Clayton(2.0), jc.Independence()
    normal, skewed = jc.Gaussian.from_tau(0.5), jc.khoudraji(jc.Gumbel(4.0), [0.5, 0.95])
    exact = ("permutation", "permutation", 39)

    def gof(statistic):
        return lambda key, x, **given: jc.gof_test(key, jc.Gumbel, x, statistic=statistic, **given)

    def density(copula):
        return lambda key, x, **given: jc.density_test(key, copula, x, **given)

    weak, very_weak = jc.Gaussian(0.25), jc.Gaussian(0.0)
    pairs = [functools.partial(two_samples, gumbel, other) for other in (gumbel, jc.Gumbel(1.3))]
    series = [functools.partial(one_series, coefficient) for coefficient in (0.0, 0.3, 0.5)]
    chain = [jc.structured(jc.Gaussian, "ar1")(rho, dim=3) for rho in (0.0, 0.25)]
    return {
        "exchangeability: Gumbel(2) / its Khoudraji form": Study(
            jc.exchangeability_test, gumbel, skewed, "multiplier", "randomization", 99
        ),
        "radial symmetry: Gaussian, τ = 0.5 / Clayton(2)": Study(
            jc.radial_symmetry_test, normal, clayton, "multiplier", "randomization", 99
        ),
        "extreme value: Gumbel(2) / Frank(5.7)": Study(
            jc.extreme_value_test, gumbel, jc.Frank(5.7), "multiplier", None
        ),
        "Archimedean: Gumbel(2) / its Khoudraji form": Study(
            jc.archimedean_test, gumbel, skewed, "multiplier", None
        ),
        "equality: Gumbel(2) twice / against Gumbel(1.3)": Study(
            equality, *pairs, "multiplier", None
        ),
        "quadrant dependence: independence / Gaussian(−0.3)": Study(
            jc.quadrant_dependence_test,
            very_weak,
            jc.Gaussian(-0.3),
            "multiplier",
            "permutation",
            99,
        ),
        "independence: independence / Gaussian(0.25)": Study(
            jc.independence_test, very_weak, weak, *exact
        ),
        "independence, asymptotic: the same": Study(
            jc.independence_test, very_weak, weak, "asymptotic", None
        ),
        "density: Gumbel(2) / Clayton(2)": Study(
            density(gumbel), gumbel, clayton, "parametric", "parametric", 19
        ),
        "density: Gumbel(2) / Frank(5.7)": Study(
            density(gumbel), gumbel, jc.Frank(5.7), "parametric", "parametric", 19
        ),
        "density, asymptotic: Gumbel(2) / Frank(5.7)": Study(
            density(gumbel), gumbel, jc.Frank(5.7), "asymptotic", None
        ),
        "density, asymptotic: independence / Gaussian(0.25)": Study(
            density(free), very_weak, weak, "asymptotic", None
        ),
        "goodness of fit, ks: Gumbel(2) / Clayton(2)": Study(
            gof("ks"), gumbel, clayton, "multiplier", "parametric", 19
        ),
        "goodness of fit, ad: the same": Study(
            gof("ad"), gumbel, clayton, "multiplier", "parametric", 19
        ),
        "goodness of fit, rosenblatt: the same": Study(
            gof("rosenblatt"), gumbel, clayton, "parametric", "parametric", 19
        ),
        "dependogram, d = 3: independence / AR(1) matrix, 0.25": Study(
            permuting(jc.dependogram), *chain, *exact
        ),
        "serial independence: white noise / AR(1), 0.3": Study(
            permuting(jc.serial_independence_test), *series[:2], *exact
        ),
        "serial independence: white noise / AR(1), 0.5": Study(
            permuting(jc.serial_independence_test), *series[::2], *exact
        ),
    }


def draw(source, n, data_key, _):
    return getattr(source, "sample", source)(data_key, n)


def main():
    given = options(__doc__, samples=2000, n=300, resamples=0)
    header("test: null / alternative", "replicates", "level", "power", "level, tied", "power, tied")
    for name, study in chosen(studies(), given.only).items():
        count = given.resamples or study.resamples
        data = [
            over_samples(functools.partial(draw, source, given.n), given.samples, at_once=500)
            for source in (study.null, study.alternative)
        ]
        keys = jax.random.split(jax.random.key(1), given.samples)

        @functools.cache
        def compiled(method, study=study, count=count):
            def one(pair):
                return study.test(*pair, method=method, n_resamples=count).pvalue

            return jax.jit(lambda *pairs: jax.lax.map(one, pairs, batch_size=4))

        rates = [
            percent(compiled(method)(keys, rounded(x, levels)) <= 0.05) if method else "refused"
            for method, levels in ((study.untied, 0), (study.tied, 20))
            for x in data
        ]
        row(name, "none" if study.untied == "asymptotic" else count, *rates)


if __name__ == "__main__":
    main()
