"""Fits: plain, with ties, blocks, weights, covariates or censoring; and what follows from them."""

import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

import jaxcop as jc

from ..cells import CONTINUOUS, SERIAL, TIED, Cell, varied
from ..studies import Coverage, FitCoverage

COEFFICIENTS = np.array([0.6, 0.4, -0.2])


def parameters(cell):
    return np.asarray(cell.copula._params())


def selected(cell, count, part):
    """Rows that are kept the more often the larger they are, and then the weight of each."""
    u = cell._replace(n=3 * cell.n).draw(count, part)
    chance = 0.2 + 0.8 * u.mean(2, keepdims=True)
    kept = np.random.default_rng(part).random(chance.shape) < chance
    return np.array(
        [rows[k[:, 0]][: cell.n] for rows, k in zip(np.dstack([u, 1 / chance]), kept, strict=True)]
    )


def regressed(cell, count, part):
    """Two columns, and then a normal and a binary covariate. The cell's τ plays no part."""
    rng, shape = np.random.default_rng(part), (count, cell.n)
    z = np.dstack([rng.normal(size=shape), rng.integers(2, size=shape)])
    predictor = COEFFICIENTS[0] + z @ COEFFICIENTS[1:]
    if cell.family == "Gaussian":
        (a, b), r = rng.normal(size=(2, *shape)), np.tanh(predictor)
        return np.dstack([ndtr(a), ndtr(r * a + np.sqrt(1 - r * r) * b), z])
    (u, w), t = rng.random((2, *shape)), np.exp(predictor)
    return np.dstack([u, (1 + u**-t * (w ** (-t / (1 + t)) - 1)) ** (-1 / t), z])


def censored(columns):
    def draw(cell, count, part):
        """Two columns and their flags. An independent limit hides 30% of each chosen column."""
        u = cell.draw(count, part)
        limits = np.where(columns, np.random.default_rng(part).random(u.shape) ** (3 / 7), 1)
        return np.dstack([np.minimum(u, limits), u > limits])

    return draw


def derived(copula):
    tails = copula.tail_dependence()
    return jnp.stack([copula.kendall_tau(), tails.upper, copula.survival([0.95, 0.95])])


def fit(seed, x, cell):
    return jc.fit(cell.model, x, **cell.options)


def study(name, cells, call=fit, truth=parameters, **options):
    return FitCoverage(name, cells, call, truth, most=2000, **options)


def tied_family(cell):
    return "Frank" if cell.tau < 0 else "Clayton" if cell.n <= 100 else "Gumbel"


STUDIES = [
    study(
        "fit",
        [
            *varied(CONTINUOUS, family=["Frank", "Clayton", "Gumbel", "Gaussian"]),
            Cell(30, 0.05),
            Cell(30, 0.05, family="Clayton"),
            Cell(100, 0.9, family="Joe"),
            Cell(300, 0.5, family="StudentT"),
            Cell(30, 0.05, 5),
            Cell(100, 0.9, 5, family="Clayton"),
            Cell(30, 0.9, 30, family="Gumbel"),
            Cell(30, 0.5, 30, family="Frank"),
            Cell(30, 0.2, 5, family="Clayton"),
            Cell(30, 0.5, 30, family="Clayton"),
            Cell(100, 0.05, 30, family="Clayton"),
            Cell(100, 0.9, 30, family="Clayton"),
            Cell(100, 0.2, 5),
            Cell(100, 0.2, family="StudentT"),
            Cell(100, 0.2, 5, family="StudentT"),
        ],
    ),
    study(
        "fit, exchangeable",
        varied(
            [Cell(30, 0.9, 5), Cell(100, 0.2, 30), Cell(100, 0.95, 30), Cell(300, 0.5, 5)],
            family=["Gaussian", "StudentT"],
        ),
        lambda seed, x, cell: jc.fit(jc.structured(cell.model, "exchangeable"), x),
        lambda cell: parameters(cell)[[0, -1] if cell.family == "StudentT" else [0]],
    ),
    study(
        "fit, df alone",
        [Cell(30, 0.01, 30, family="StudentT")],
        lambda seed, x, cell: jc.fit(jc.structured(cell.model, "exchangeable"), x),
        lambda cell: [np.nan, parameters(cell)[-1]],
    ),
    study(
        "fit, ties",
        [
            *(cell._replace(family=tied_family(cell)) for cell in TIED),
            Cell(300, 0.5, columns="zeros", family="Gumbel"),
            Cell(300, 0.5, columns="capped", family="Gumbel"),
            Cell(300, 0.5, 5, "5 values", family="Gumbel"),
        ],
    ),
    study("fit, blocks", varied(SERIAL, family="Gumbel")),
    study(
        "fit, weights",
        [Cell(500, 0.5, family="Gumbel"), Cell(500, 0.2)],
        lambda seed, x, cell: jc.fit(cell.model, x[:, :2], weights=x[:, 2]),
        draw=selected,
    ),
    study(
        "fit, covariates",
        varied([Cell(500, 0.4)] * 2, family=["Gaussian", "Clayton"]),
        lambda seed, x, cell: jc.fit(cell.model, x[:, :2], covariates=x[:, 2:]),
        lambda cell: COEFFICIENTS,
        draw=regressed,
    ),
    *(
        study(
            f"fit, {name} censored",
            [Cell(300, 0.5, family="Gumbel"), Cell(300, 0.5, family="Clayton")],
            lambda seed, x, cell: jc.fit(cell.model, x[:, :2], censored=x[:, 2:]),
            draw=censored(columns),
        )
        for name, columns in (("one column", [True, False]), ("both columns", [True, True]))
    ),
    Coverage(
        "Fit.propagate",
        [Cell(500, 0.5, family="Gumbel")],
        lambda seed, x, cell: fit(seed, x, cell).propagate(derived),
        lambda cell: derived(cell.copula),
        most=2000,
    ),
]
