"""The same work in other libraries. Each function gives seconds, or None if its peer is absent."""

import functools
import importlib
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

from .common import best

SCALED = 20  # slow bootstraps run this many replicates, and their time is scaled to 1,000


def needs(module):
    def decorate(f):
        @functools.wraps(f)
        def timed(*arguments):
            try:
                peer = importlib.import_module(module)
            except ImportError:
                return None
            return f(peer, *arguments)

        return timed

    return decorate


@needs("rcopula")
def multiplier_test(rc, x):
    return best(lambda: rc.gof_test(rc.GumbelCopula(), x, simulation="mult"))


@needs("rcopula")
def parametric_test(rc, name, x):
    family = getattr(rc, f"{name}Copula")
    return best(lambda: rc.gof_test(family(), x, n_rep=SCALED), 1) * 1000 / (SCALED + 1)


@needs("rcopula")
def independence_test(rc, x):
    return best(lambda: rc.indep_test(x, n_rep=SCALED), 1) * 1000 / (SCALED + 1)


@needs("rcopula")
def comparison(rc, x):
    # A family rotated by 180° is that family on the negated data.
    one_sided = [rc.ClaytonCopula, rc.GumbelCopula, rc.JoeCopula]
    work = [(f, x) for f in (rc.GaussianCopula, rc.StudentCopula, rc.FrankCopula, *one_sided)]
    work += [(f, -x) for f in one_sided]
    return best(lambda: [rc.gof_test(f(), data, simulation="mult").pvalue for f, data in work])


@needs("rcopula")
def t_fit(rc, x):
    return best(lambda: rc.fit(rc.StudentCopula(dim=x.shape[1], dispstr="un"), rc.pseudo_obs(x)))


@needs("pyvinecopulib")
def pair_fit(pv, name, x):
    u = stats.rankdata(x, axis=0) / (len(x) + 1)
    return best(lambda: pv.Bicop(family=getattr(pv.BicopFamily, name)).fit(u))


@needs("pandas")
def kendall_matrix(pd, x):
    return best(lambda: pd.DataFrame(x).corr("kendall"))


def kendall(x):
    return best(lambda: stats.kendalltau(*x.T))


def spearman_bootstrap(x):
    def rho(a, b, axis):
        return stats.pearsonr(
            stats.rankdata(a, axis=axis), stats.rankdata(b, axis=axis), axis=axis
        )[0]

    options = {"paired": True, "vectorized": True, "n_resamples": 10_000, "method": "percentile"}
    return best(lambda: stats.bootstrap(tuple(x.T), rho, **options))


def in_r(call, x):
    """A call on the matrix `x`, with R's copula package."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "x"), x)
        script = f'library(copula); x <- as.matrix(read.table("x")); cat(system.time({call})[3])'
        run = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True)
    return float(run.stdout.split()[-1]) if run.returncode == 0 else None
