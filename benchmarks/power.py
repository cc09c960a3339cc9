"""The power of each test at 5%, on untied data and on 20 values a column."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

import jaxcop as jc

from .common import autoregression, chosen, header, options, over_samples, percent, rounded, row


class Study(NamedTuple):
    test: Any  # (key, x, method=, n_resamples=) → result
    data: Any  # a copula, or (key, n) → uniforms
    untied: str | None  # the method that "auto" takes, since it cannot look under vmap
    tied: str | None  # None if that is not measured
    resamples: int = 199
    share: float = 1  # of the samples


def one_series(coefficient, key, n):
    return ndtr(autoregression(coefficient, jax.random.normal(key, (n,))))


def two_samples(first, second, key, n):
    keys = jax.random.split(key)
    return jnp.hstack([first.sample(keys[0], n), second.sample(keys[1], n)])


def equality(key, x, **given):
    return jc.equality_test(key, x[:, :2], x[:, 2:], **given)


def permuting(test):
    return lambda key, x, method, n_resamples: test(key, x, n_resamples=n_resamples)


def one_pair(key, n):
    """Thirty columns, of which only the first two depend on each other."""
    keys = jax.random.split(key)
    pair = jc.Gaussian.from_tau(0.3).sample(keys[0], n)
    return jnp.hstack([pair, jax.random.uniform(keys[1], (n, 28))])


def studies():
    gumbel, clayton, weak = jc.Gumbel(2.0), jc.Clayton(2.0), jc.Gaussian(0.25)
    skewed, frank = jc.khoudraji(jc.Gumbel(4.0), [0.5, 0.95]), jc.Frank(5.7)
    exact, simulated = ("permutation", "permutation", 39), ("parametric", "parametric", 19)
    moved, fitted = ("randomization", "randomization", 99), ("multiplier", "parametric", 19)

    def gof(statistic, family=jc.Gumbel):
        return lambda key, x, **given: jc.gof_test(key, family, x, statistic=statistic, **given)

    def shaped(method):
        return method, method, 39, 0.1

    def density(copula):
        return lambda key, x, **given: jc.density_test(key, copula, x, **given)

    return {
        "exchangeability: the Khoudraji form": Study(jc.exchangeability_test, skewed, *moved),
        "radial symmetry: Clayton(2)": Study(jc.radial_symmetry_test, clayton, *moved),
        "extreme value: Frank(5.7)": Study(jc.extreme_value_test, frank, *shaped("parametric")),
        "Archimedean: the Khoudraji form": Study(
            jc.archimedean_test, skewed, *shaped("randomization")
        ),
        "equality: Gumbel(2) and Gumbel(1.3)": Study(
            equality, functools.partial(two_samples, gumbel, jc.Gumbel(1.3)), *shaped("permutation")
        ),
        "quadrant dependence: Gaussian(−0.3)": Study(
            jc.quadrant_dependence_test, jc.Gaussian(-0.3), "multiplier", "permutation", 99
        ),
        "independence: Gaussian(0.25)": Study(jc.independence_test, weak, *exact),
        "independence, asymptotic: the same": Study(jc.independence_test, weak, "asymptotic", None),
        "independence, d = 30: one pair with τ = 0.3": Study(
            jc.independence_test, one_pair, "permutation", None, 39, 0.05
        ),
        "dependogram, d = 3: AR(1) matrix, 0.25": Study(
            permuting(jc.dependogram), jc.structured(jc.Gaussian, "ar1")(0.25, dim=3), *exact
        ),
        **{
            f"serial independence: AR(1), {a}": Study(
                permuting(jc.serial_independence_test), functools.partial(one_series, a), *exact
            )
            for a in (0.5, 0.3)
        },
        **{
            f"fit of Gumbel, {name}: Clayton(2)": Study(gof(name), clayton, *methods)
            for name, methods in (("ks", fitted), ("ad", fitted), ("rosenblatt", simulated))
        },
        "fit of Frank, d = 30: Clayton with τ = 0.3": Study(
            gof("auto", jc.Frank), jc.Clayton.from_tau(0.3, dim=30), "multiplier", None, 39, 0.05
        ),
        "density of Gumbel(2): Clayton(2)": Study(density(gumbel), clayton, *simulated),
        "density of Gumbel(2): Frank(5.7)": Study(density(gumbel), frank, *simulated),
        "density, asymptotic: the same": Study(density(gumbel), frank, "asymptotic", None),
        "density, asymptotic: Gumbel(2) itself": Study(density(gumbel), gumbel, "asymptotic", None),
    }


def draw(source, n, data_key, _):
    return getattr(source, "sample", source)(data_key, n)


def main():
    given = options(__doc__, samples=2000, n=300, resamples=0)
    header("test: data", "replicates", "rejected", "rejected, tied")
    for name, study in chosen(studies(), given.only).items():
        count, samples = given.resamples or study.resamples, round(given.samples * study.share)
        x = over_samples(
            functools.partial(draw, study.data, given.n), samples, at_once=min(samples, 500)
        )
        keys = jax.random.split(jax.random.key(1), samples)

        @functools.cache
        def compiled(method, study=study, count=count):
            def one(pair):
                return study.test(*pair, method=method, n_resamples=count).pvalue

            return jax.jit(lambda *pairs: jax.lax.map(one, pairs, batch_size=4))

        rates = [
            percent(compiled(method)(keys, rounded(x, levels)) <= 0.05) if method else ""
            for method, levels in ((study.untied, 0), (study.tied, 20))
        ]
        row(name, "none" if study.untied == "asymptotic" else count, *rates)


if __name__ == "__main__":
    main()
