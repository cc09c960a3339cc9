"""NUTS on a 20 × 20 correlation matrix, and margins together with θ."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as nd
from numpyro.infer import MCMC, NUTS, init_to_median, init_to_uniform

import jaxcop as jc

from .common import chosen, duration, header, machine, options, percent, row, seconds


def correlations(n):
    d, pairs = 20, np.triu_indices(20, 1)
    loadings = np.random.default_rng(0).uniform(-0.6, 0.6, (d, 2))
    corr = np.where(np.eye(d, dtype=bool), 1, loadings @ loadings.T)
    u = jc.Gaussian(corr).sample(0, n)

    def model():
        copula = jc.Gaussian.from_cholesky(numpyro.sample("factor", nd.LKJCholesky(d)))
        numpyro.deterministic("wanted", copula.corr[pairs])
        numpyro.sample("u", jc.numpyro.distribution(copula), obs=u)

    return model, corr[pairs]


def margins(n):
    def joint(excess, shape, rate, centre, scale):
        return jc.Joint(
            jc.Gumbel(1 + excess), [nd.Weibull(1 / rate, shape), nd.Normal(centre, scale)]
        )

    truth = np.array([1.5, 2.0, 0.5, 3.0, 0.7])
    x = joint(*truth).sample(0, n)

    def model():
        wanted = numpyro.sample("wanted", nd.HalfNormal(5.0).expand([5]).to_event())
        numpyro.sample("x", jc.numpyro.distribution(joint(*wanted)), obs=x)

    return model, truth


CASES = {  # the model, whether in 64-bit mode, and the start
    "correlations, 64-bit, default start": (correlations, True, init_to_uniform),
    "correlations, 32-bit, init_to_median": (correlations, False, init_to_median),
    "margins, 32-bit, default start": (margins, False, init_to_uniform),
}


def measure(make, start, given):
    model, truth = make(given.n)
    kernel = NUTS(model, init_strategy=start)
    chain = MCMC(kernel, num_warmup=given.warmup, num_samples=given.draws, progress_bar=False)
    time = seconds(lambda: chain.run(jax.random.key(0)) or chain.get_samples())
    draws = np.asarray(chain.get_samples()["wanted"])
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    error = f"{np.max(abs(draws.mean(0) - truth) / draws.std(0)):.1f} sd"
    covered, lost = percent((low < truth) & (truth < high)), chain.get_extra_fields()["diverging"]
    return len(truth), covered, error, lost.sum(), duration(time)


def main():
    given = options(__doc__, n=300, warmup=500, draws=300)
    print(machine())
    header("model", "parameters", "in their 95% interval", "largest error", "divergences", "time")
    for name, (make, double, start) in chosen(CASES, given.only).items():
        with jax.enable_x64(double):
            row(name, *measure(make, start, given))


if __name__ == "__main__":
    main()
