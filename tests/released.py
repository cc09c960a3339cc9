"""What users of each release can have stored. With a release installed, `write` stores it.

Format 1 is what commit aab69ee wrote, and format 2 what d48612c wrote.
"""

import pickle
import warnings
from pathlib import Path

import jax
import numpy as np
import numpyro
from scipy import stats

import jaxcop as jc

FORMATS = (1, 2)
X = np.random.default_rng(0).normal(size=(40, 3)).cumsum(1)
CORR = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]


def path(stored_format):
    return Path(__file__).parent / "reference" / f"format{stored_format}.pickle"


def bump(u):
    return u * (1 - u)


def point(copula):
    return np.array([0.3, 0.6, 0.8])[: copula.dim]


def copulas():
    kinds = ("ranks", "deheuvels", "beta", "checkerboard")
    return {
        "Independence": jc.Independence(3),
        "Comonotonic": jc.Comonotonic(),
        "Countermonotonic": jc.Countermonotonic(),
        "Gaussian": jc.Gaussian(CORR),
        "StudentT": jc.StudentT(0.5, 4),
        "Clayton": jc.Clayton(2, dim=3),
        "Gumbel": jc.Gumbel(2),
        "Frank": jc.Frank(-3),
        "Joe": jc.Joe(2),
        "AMH": jc.AMH(0.5),
        "BB1": jc.BB1(1, 2),
        "Plackett": jc.Plackett(4),
        "Galambos": jc.Galambos(1),
        "HuslerReiss": jc.HuslerReiss(1),
        "FGM": jc.FGM(0.5),
        "KotzJohnson": jc.KotzJohnson(0.5, 0.5),
        "RodriguezUbeda": jc.RodriguezUbeda(0.5, bump, bump),
        "rotated": jc.rotate(jc.Clayton(2), 90),
        "khoudraji": jc.khoudraji(jc.Gumbel(2), [0.5, 0.9]),
        "margin": jc.RodriguezUbeda(0.5, bump, bump)._margin((1, 0)),
        **{f"{s} Gaussian": jc.structured(jc.Gaussian, s)(0.5) for s in ("ar1", "exchangeable")},
        **{f"{s} t": jc.structured(jc.StudentT, s)(0.5, 4) for s in ("ar1", "exchangeable")},
        **{f"empirical {kind}": jc.empirical_copula(X[:, :2], kind=kind) for kind in kinds},
        "empirical, tied": jc.empirical_copula(X[:, :2].round(), kind="beta"),
    }


def families():
    return {
        "class": jc.Gumbel,
        "rotated": jc.rotate(jc.Gumbel, 180),
        "khoudraji": jc.khoudraji(jc.Gumbel, [0.9, 0.95]),
        "structured": jc.structured(jc.Gaussian, "ar1"),
    }


def results():
    x, few = {"a": X[:, 0], "b": X[:, 1]}, {"n_resamples": 19}
    tau = jc.kendall_tau(x)
    return {
        "batch": jax.vmap(jc.Gumbel)(np.array([2.0, 3.0])),
        "tails": jc.Gumbel(2).tail_dependence(),
        "estimate": tau,
        "interval": tau.confidence_interval(),
        "status": tau.status,
        "empirical tails": jc.tail_dependence(x),
        "fit": jc.fit(jc.Gumbel, x),
        "fixed fit": jc.fit(jc.StudentT, x, method="tau", fixed={"df": 4}),
        "boundary fit": jc.fit(jc.Gumbel, {"a": X[:, 0], "b": -X[:, 1]}),
        "z-estimate": jc.z_estimate(lambda u, theta: u[:1] * u[1:] - theta, x, np.ones(1)),
        "gof": jc.gof_test(0, jc.Gumbel, x, **few),
        "test": jc.independence_test(0, x, **few),
        "comparison": jc.compare(0, x, [jc.Gumbel, jc.rotate(jc.Gumbel, 180)], **few),
        "dependogram": jc.dependogram(0, X, **few),
        "band": jc.confidence_band(0, x, [[0.5, 0.5]], **few),
        "bootstrap": jc.bootstrap(0, jc.kendall_tau, x, **few),
        "bootstrap of a fit": jc.bootstrap(0, lambda x: jc.fit(jc.Gumbel, x), x, **few),
    }


def later_copulas():
    """Those that format 2 added, like the families, joint laws and results below."""
    pair = [jc.Clayton(1), jc.rotate(jc.Gumbel(2), 180)]
    return {
        "BB6": jc.BB6(1.5, 2),
        "BB7": jc.BB7(1.5, 2),
        "BB8": jc.BB8(3, 0.8),
        "Tawn": jc.Tawn(2, 0.6, 0.8),
        "MarshallOlkin": jc.MarshallOlkin(0.5, 0.8),
        "StudentEV": jc.StudentEV(0.5, 4),
        "mixture": jc.mixture(pair, [0.3, 0.7]),
        "factor Gaussian": jc.structured(jc.Gaussian, "factor")([0.5, 0.6, 0.7]),
        "factor t": jc.structured(jc.StudentT, "factor")([0.5, 0.6, 0.7], 4),
        "rotated t": jc.rotate(jc.StudentT(CORR, 4), 180),
        "empirical, weighted": jc.empirical_copula(X[:, :2], kind="beta", weights=1 + X[:, 2] ** 2),
    }


def later_families():
    return {
        "mixture": jc.mixture([jc.Clayton, jc.Gumbel(2.0)], [0.3, 0.7]),
        "factor": jc.structured(jc.Gaussian, "factor"),
    }


def joints():
    copula = jc.Gumbel(2)
    return {
        "data": jc.Joint(copula, {"a": X[:, 0], "b": X[:, 1].round()}),
        "SciPy": jc.Joint(copula, [stats.norm(0, 2), stats.poisson(3)]),
        "NumPyro": jc.Joint(copula, {"a": numpyro.distributions.Normal(0.0, 2.0), "b": X[:, 1]}),
    }


def later_results():
    x, few = {"a": X[:, 0], "b": X[:, 1]}, {"n_resamples": 19}
    tied, time = X[:, :2].round(), np.linspace(0, 1, len(X))
    fit, trend = jc.fit(jc.Gumbel, x), jc.fit(jc.Gaussian, x, covariates={"time": time})
    return {
        "fit with covariates": trend,
        "fit with ties": jc.fit(jc.Frank, tied, ties="interval"),
        "fit with weights": jc.fit(jc.Frank, x, weights=1 + time, block_length=3),
        "t fit": jc.fit(jc.StudentT, X),
        "mixture fit": jc.fit(later_families()["mixture"], x),
        "propagated": fit.propagate(lambda copula: copula.kendall_tau()),
        "propagated array": trend.propagate(lambda copula: copula.kendall_tau(), at=[0.2, 0.8]),
        "tau matrix": jc.kendall_tau(X),
        "rho": jc.spearman_rho(*tied.T),
        "beta": jc.blomqvist_beta(x),
        "delta": jc.hoeffding_delta(x),
        "sigma": jc.schweizer_wolff(x),
        "multivariate rho": jc.multivariate_rho(X),
        "pickands": jc.pickands(x, [0.3, 0.5]),
        "held out": jc.cross_validate(0, jc.Gumbel, x, folds=4),
        "pairwise gof": jc.gof_test(0, jc.Clayton, X, statistic="pairwise", **few),
        "change point": jc.change_point_test(0, x, **few),
        "screen": jc.pairwise_independence(0, X),
    }


def numbers(result):
    """A result's public fields that hold numbers."""
    fields = result._asdict() if isinstance(result, tuple) else vars(result)
    public = {k: v for k, v in fields.items() if not k.startswith("_")}
    return {k: np.asarray(v).tolist() for k, v in public.items() if isinstance(v, jax.Array)}


def intervals(results):
    found = {k: r for k, r in results.items() if isinstance(r, jc.Fit | jc.Estimate)}
    return {k: np.asarray(r.confidence_interval()).tolist() for k, r in found.items()}


def write(stored_format):
    """Each object is a pickle of its own, beside what it held or computed."""
    with warnings.catch_warnings(action="ignore"):
        made = copulas(), families(), results()
        if stored_format > 1:
            later = later_copulas(), later_families(), later_results()
            made = [a | b for a, b in zip(made, later, strict=True)]
        stored = {
            "copulas": {
                name: (pickle.dumps(c), repr(c), float(c.cdf(point(c))))
                for name, c in made[0].items()
            },
            "families": {name: pickle.dumps(family) for name, family in made[1].items()},
            "results": {name: (pickle.dumps(r), numbers(r)) for name, r in made[2].items()},
        }
        if stored_format > 1:
            stored["intervals"] = intervals(made[2])
            stored["verdict"] = made[2]["comparison"].verdict
            stored["joints"] = {
                name: (pickle.dumps(j), j.columns, float(j.cdf([0.5, 1.0])))
                for name, j in joints().items()
            }
    path(stored_format).write_bytes(pickle.dumps(stored))
