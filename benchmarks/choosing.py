"""Whether `compare(families="all")` finds the right family, and what the larger catalogue costs.

`--only` picks among "recovery", "fits", "first" and "table". The last needs `--table`, the path
of a CSV file of numbers, and sets each pair of its columns against pyvinecopulib's choice.
"""

import functools
import itertools
import subprocess
import sys
import warnings

import jax
import numpy as np
from scipy import stats

import jaxcop as jc
from jaxcop._copulas.candidates import all_families
from jaxcop._copulas.rotated import RotatedFamily

from .common import best, chosen, duration, header, machine, options, row

OTHER_PARAMETERS = {
    "StudentT": {"df": 4},
    "BB1": {"delta": 1.5},
    "BB6": {"delta": 1.4},
    "BB7": {"delta": 1.2},
    "BB8": {"delta": 0.8},
    "Tawn": {"psi1": 0.65, "psi2": 0.95},
    "StudentEV": {"df": 3},
}
FLIPS = {0: [1, 1], 90: [-1, 1], 180: [-1, -1], 270: [1, -1]}


def member(name):
    return getattr(jc, name).from_tau(0.5, **OTHER_PARAMETERS.get(name, {}))


def members():
    """Each family at τ = 0.5, or as near as it reaches. Rotations follow by symmetry."""
    names = "Gaussian StudentT Frank Plackett Clayton Gumbel Joe Galambos HuslerReiss StudentEV"
    gumbel = jc.Gumbel(2.0)
    return [
        *map(member, f"{names} BB1 BB6 BB7 BB8 Tawn".split()),
        jc.mixture([jc.Gaussian(0.35), jc.Gaussian(0.92)]),
        jc.mixture([jc.Clayton(2.0), gumbel]),
        jc.mixture([gumbel, jc.rotate(gumbel, 180)]),
        jc.AMH(0.999),
        jc.FGM(1.0),
        jc.KotzJohnson(1.0, 1.0),
        jc.Independence(),
    ]


@jax.jit(static_argnums=0)
def _aic(family, x):
    fit = jc.fit(family, x, nan_policy="omit")
    return jax.numpy.where(fit.converged, fit.aic, np.inf)


def criteria(x):
    """The AICs of `compare(key, x, "all", ties="average")`, without the tests, which take time."""
    padded = np.pad(x, ((0, -len(x) % 1000), (0, 0)), constant_values=np.nan)  # to compile once

    def aic(family):
        base, angle = vars(family).values() if isinstance(family, RotatedFamily) else (family, 0)
        return float(_aic(base, padded * FLIPS[angle]))

    families = all_families(2, stats.kendalltau(*x.T).statistic, len(x))
    return {family._template(2)._label(): aic(family) for family in families}


def recovery(given):
    header("true family", f"within 4 points, of {given.samples}", "most often ahead by more")
    for copula in members():
        x = np.asarray(copula.sample(0, 1000 * given.samples), float).reshape(-1, 1000, 2)
        tables, name = [criteria(sample) for sample in x], copula._label()
        ahead = [min(t, key=t.get) for t in tables if t.get(name, np.inf) > min(t.values()) + 4]
        row(name, given.samples - len(ahead), max(ahead, key=ahead.count, default=""))


def fits(_):
    import pyvinecopulib as pv

    header("warm fit, n = 10,000", "jaxcop", "pyvinecopulib", "ratio")
    for name in ("BB6", "BB7", "BB8", "Tawn"):
        x = np.asarray(member(name).sample(0, 10_000), float)
        u, kind = stats.rankdata(x, axis=0) / (len(x) + 1), getattr(pv.BicopFamily, name.lower())
        own = functools.partial(jc.fit, getattr(jc, name), x)
        own()
        times = best(own), best(lambda u=u, kind=kind: pv.Bicop(family=kind).fit(u))
        row(name, *map(duration, times), f"{times[1] / times[0]:.1f}×")


FIRST = """
import time, jax, numpy as np, jaxcop as jc
jax.config.update("jax_enable_compilation_cache", False)
x = np.random.default_rng(0).normal(size=(1000, 2)) @ [[1, 0.7], [0, 0.7]]
for _ in range(2):
    began = time.perf_counter()
    result = jc.compare(0, x, {!r})
    compared = time.perf_counter()
    result.verdict
    print(compared - began, time.perf_counter() - compared)
"""


def first(_):
    header("families, n = 1,000", "first call", "its verdict", "warm call", "its verdict")
    for families in (None, "all"):
        output = subprocess.check_output([sys.executable, "-c", FIRST.format(families)])
        row(families or "default", *(duration(float(word)) for word in output.split()))


def table(given):
    if not given.table:
        return
    import pandas as pd
    import pyvinecopulib as pv

    frame = pd.read_csv(given.table).select_dtypes("number")
    controls = pv.FitControlsBicop(
        family_set=pv.families.parametric, selection_criterion="aic", preselect_families=False
    )
    header("columns", "jaxcop", "AIC", "pyvinecopulib", "AIC", "difference")
    for pair in itertools.combinations(frame, 2):
        own = criteria(x := frame[list(pair)].to_numpy(float))
        u = stats.rankdata(x, axis=0) / (len(x) + 1)
        peer = pv.Bicop.from_data(u, controls=controls)
        ours, theirs = min(own.values()), peer.aic(u)
        name = f"{peer.family.name} {peer.rotation}°"
        cells = min(own, key=own.get), f"{ours:.2f}", name, f"{theirs:.2f}", f"{ours - theirs:+.2f}"
        row(", ".join(pair), *cells)


def main():
    given = options(__doc__, samples=40, table="")
    print(machine())
    warnings.simplefilter("ignore", RuntimeWarning)
    for part in chosen(
        {f.__name__: f for f in (recovery, fits, first, table)}, given.only
    ).values():
        part(given)


if __name__ == "__main__":
    main()
