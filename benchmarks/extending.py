"""A user's family beside the built-in one, and every family trained by Adam from a poor start."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxcop as jc
from tests.copulas.test_contract import FAMILIES
from tests.support import PublicClayton

from .common import best, chosen, duration, header, machine, options, row


def own_family():
    x = np.asarray(jc.Clayton(2.0).sample(0, 1000))
    calls = {
        "fit": lambda family, x: jc.fit(family, x),
        "fit and interval": lambda family, x: jc.fit(family, x).confidence_interval(),
        "gof_test": lambda family, x: jc.gof_test(0, family, x),
    }
    header("warm call, n = 1,000", "by hooks", "built in", "ratio")
    for kind, table in (("", x), (", ten values", np.ceil(10 * x))):
        for name, call in calls.items():
            runs = [lambda f=f, c=call, t=table: c(f, t) for f in (PublicClayton, jc.Clayton)]
            _, (own, built_in) = [run() for run in runs], [best(run, 1) for run in runs]
            row(name + kind, duration(own), duration(built_in), f"{own / built_in:.2f}")


def trained(copula, u, rate):
    """The log-likelihood along 200 steps, from −0.5 in every free number."""
    (vector, rebuild), adam = jc.unconstrain(copula), optax.adam(rate)

    def step(state, _):
        loss, slope = jax.value_and_grad(lambda v: -rebuild(v).logpdf(u).sum())(state[0])
        move, memory = adam.update(slope, state[1])
        return (state[0] + move, memory), -loss

    start = jnp.full_like(vector, -0.5)
    return jax.lax.scan(step, (start, adam.init(start)), length=200)[1]


def family_of(name, copula):
    made = {
        "rotated": lambda: jc.rotate(jc.Clayton, 90),
        "Clayton 3": lambda: jc.rotate(jc.Clayton, 180),
        "khoudraji": lambda: jc.khoudraji(jc.Gumbel),
        "mixture": lambda: jc.mixture([jc.rotate(jc.Clayton, 90), jc.Gumbel]),
        "nested": lambda: jc.nested(getattr(jc, name.split()[1]), copula.tree),
    }
    return made.get("nested" if name.startswith("nested") else name, lambda: type(copula))()


def training(only):
    header("family, n = 500", "log-likelihood at the start", "after 200 steps", "of `fit`")
    for name, members in chosen(FAMILIES, only).items():
        copula = members()[0]
        x, fixed = copula.sample(0, 500), {k: v for k, v in vars(copula).items() if k in ("f", "g")}
        with warnings.catch_warnings(action="ignore"):
            fit = jc.fit(family_of(name, copula), x, fixed=fixed)
        found = np.asarray(trained(copula, jc.pseudo_observations(x), 0.1))
        last = found[-1] if np.isfinite(found).all() else np.nan
        row(name, *(f"{value:.2f}" for value in (found[0], last, fit.log_likelihood)))
        jax.clear_caches()


def main():
    given = options(__doc__)
    print(machine())
    if chosen({"own": None}, given.only):
        own_family()
    training(given.only)


if __name__ == "__main__":
    main()
