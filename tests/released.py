"""What users of version 0.1.0 can have stored. With that version installed, `write()` stores it."""

import pickle
import warnings
from pathlib import Path

import jax
import numpy as np

import jaxcop as jc

PATH = Path(__file__).parent / "reference" / "released.pickle"
X = np.random.default_rng(0).normal(size=(40, 3)).cumsum(1)
CORR = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]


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


def numbers(result):
    """A result's public fields that hold numbers."""
    fields = result._asdict() if isinstance(result, tuple) else vars(result)
    return {k: np.asarray(v).tolist() for k, v in fields.items() if isinstance(v, jax.Array)}


def write():
    """Each object is a pickle of its own, beside what it held or computed."""
    assert jc.__version__ == "0.1.0"
    with warnings.catch_warnings(action="ignore"):
        stored = {
            "copulas": {
                name: (pickle.dumps(c), repr(c), float(c.cdf(point(c))))
                for name, c in copulas().items()
            },
            "families": {name: pickle.dumps(family) for name, family in families().items()},
            "results": {name: (pickle.dumps(r), numbers(r)) for name, r in results().items()},
        }
    PATH.write_bytes(pickle.dumps(stored))
