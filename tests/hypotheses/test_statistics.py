"""Each statistic against a transcription of its definition."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from tests.support import close, ecdf, pseudo, table

both = pytest.mark.parametrize("tied", [False, True])
FEW = {"n_resamples": 2}


def weight(u):
    return 1 + 2 * u


def independence_statistics(x):
    n, d = x.shape
    u, high = pseudo(x), stats.rankdata(x, "max", axis=0)
    product = np.array(list(itertools.product(*high.T)))
    # Cₙ is constant on these cells, so Gauss's rule on each is exact.
    cells = 2 * (n + 1)
    middles = np.array(list(itertools.product((np.arange(cells) + 0.5) / cells, repeat=d)))
    offsets = np.array(list(itertools.product((-1, 1), repeat=d))) / cells / 2
    flat = ecdf(u, middles)
    lebesgue = np.mean([(flat - (middles + o / 3**0.5).prod(1)) ** 2 for o in offsets], 0)

    def margins(at):
        return (ecdf(high, at) - (at / n).prod(1)) ** 2, at / (n + 1)

    squares = {
        ("sample", "margins"): margins(high),
        ("product", "margins"): margins(product),
        ("sample", "uniform"): ((ecdf(u, u) - u.prod(1)) ** 2, u),
        ("product", "uniform"): (lebesgue, middles),
    }
    for (measure, centre), (square, at) in squares.items():
        options = {"measure": measure, "centre": centre}
        yield options, n * square.mean()
        yield (
            options | {"statistic": "ad", "weight": weight},
            n * np.mean(square * weight(at).prod(1)),
        )
    yield {"statistic": "ks"}, (n * margins(product)[0].max()) ** 0.5
    yield (
        {"statistic": "ks", "centre": "uniform"},
        n**0.5 * max(abs(flat - (middles + o).prod(1)).max() for o in offsets),
    )


@pytest.mark.parametrize(("d", "tied"), [(2, False), (3, True)])
def test_ten_independence_statistics(x64, d, tied):
    x = table(11, d, tied)
    for options, expected in independence_statistics(x):
        found = (
            jc.independence_test(0, x, null_distribution=[0.0], **options)
            if not tied
            else jc.independence_test(0, x, **options, **FEW)
        )
        close(found.statistic, expected, rtol=1e-9, err_msg=str(options))


def moebius(u, subset):
    edges = (np.arange(2 * len(u) + 2) + 0.5) / (2 * len(u) + 2)
    centred = [(below := 1.0 * (u[:, j, None] <= edges)) - below.mean(0) for j in subset]
    return np.prod([c @ c.T / len(edges) for c in centred], 0).sum() / len(u)


@both
def test_dependogram_and_its_serial_form(x64, tied):
    x = table(15, 3, tied)
    result = jc.dependogram(0, x, **FEW)
    close(result.statistics, [moebius(pseudo(x), s) for s in result.subsets])
    result = jc.serial_independence_test(0, x[:, 0], **FEW)
    lagged = pseudo(np.transpose([np.roll(x[:, 0], lag) for lag in range(3)]))
    assert result.subsets == ((0, 1), (0, 2), (0, 1, 2))
    close(result.statistics, [moebius(lagged, s) for s in result.subsets])


@both
def test_goodness_of_fit_statistics(x64, tied):
    x, copula = table(20, tied=tied), jc.Clayton(1.0)
    u, e = pseudo(x, "max"), np.asarray(copula.rosenblatt(pseudo(x)))
    cdf = 1 / ((1 / u).sum(1) - 1)
    gap = ecdf(u, u) - cdf
    rosenblatt = (
        20 / 9 - (1 - e**2).prod(1).sum() / 2 + (1 - np.maximum(e[:, None], e)).prod(2).sum() / 20
    )
    for options, expected in (
        ({}, gap @ gap),
        ({"statistic": "ks"}, 20**0.5 * abs(gap).max()),
        ({"statistic": "ad"}, gap**2 @ (1 / (cdf * (1 - cdf) + 0.05))),
        ({"statistic": "ad", "weight": jnp.sum}, gap**2 @ u.sum(1)),
        ({"statistic": "rosenblatt"}, rosenblatt),
    ):
        close(jc.gof_test(0, copula, x, **options, **FEW).statistic, expected)


@pytest.mark.parametrize(("d", "tied"), [(2, False), (2, True), (3, True)])
def test_symmetry_extreme_value_and_equality_statistics(x64, d, tied):
    x, y, options = table(20, d, tied), table(15, d, tied, seed=1), {"method": "multiplier", **FEW}
    u, v = pseudo(x), pseudo(y)
    own, orders = ecdf(u, u), [[1, 0]] if d == 2 else [[1, 0, 2], [1, 2, 0]]
    close(
        jc.exchangeability_test(0, x, **options).statistic,
        sum(np.sum((own - ecdf(u, u[:, o])) ** 2) for o in orders),
    )
    close(jc.radial_symmetry_test(0, x, **options).statistic, np.sum((own - ecdf(1 - u, u)) ** 2))
    shrink = 20 / 20.85
    expected = sum(
        np.sum(((shrink * ecdf(u, u ** (1 / r))) ** r - shrink * own) ** 2) for r in (3, 4, 5)
    )
    close(jc.extreme_value_test(0, x, **options).statistic, expected)
    pooled = np.r_[u, v]
    close(
        jc.equality_test(0, x, y, **options).statistic,
        300 / 35 * np.mean((ecdf(u, pooled) - ecdf(v, pooled)) ** 2),
    )


@both
def test_quadrant_and_archimedean_statistics(x64, tied):
    x = table(23, tied=tied) * [1, -1]
    x[:6] += 20  # an ordinal sum, whose diagonal touches the identity
    u, grid = pseudo(x), np.array(list(itertools.product(np.arange(1, 20) / 20, repeat=2)))
    margins = (u[None] <= grid[:, None]).mean(1).prod(1)
    close(
        jc.quadrant_dependence_test(0, x, **FEW).statistic,
        23**0.5 * (margins - ecdf(u, grid)).max(),
    )

    def c(a, b):
        return ecdf((stats.rankdata(x, "min", axis=0) - 1) / 23, np.c_[a, b] - 1e-9)

    a, b, z = np.transpose(list(itertools.product((np.arange(10) + 0.5) / 10, repeat=3)))
    result = jc.archimedean_test(0, x, method="multiplier")
    associativity = 23 * np.mean((c(a, c(b, z)) - c(c(a, b), z)) ** 2)
    t = np.arange(23) / 23
    diagonal = (t * (1 - t))[np.isclose(c(t, t), t)].max()
    penalty = np.quantile(result.null_distribution, 0.05) * 23**0.25 * (4 * diagonal) ** 2
    assert diagonal > 0.15
    close(result.statistic, associativity + penalty)


@pytest.mark.parametrize(("d", "product"), [(2, False), (3, False), (2, True)])
def test_density_statistic_centre_and_scale(x64, d, product):
    n, b, g = 7, 0.4, 32 if d == 2 else 16
    u, copula = pseudo(table(n, d)), jc.Independence() if product else jc.FGM(0.8, d)
    t = np.array(list(itertools.product((np.arange(g) + 0.5) / g, repeat=d)))
    k = 0.75 * np.maximum(1 - ((t[:, None] - u) / b) ** 2, 0)  # (points, rows, columns)
    joint, w = k.prod(2), t.sum(1)
    h, omega = joint.mean(1) / b**d, (joint**2).mean(1) / b**d
    if product:
        f = k.mean(1) / b
        expected = density = f.prod(1)
        by_column = sum((joint * k[..., r]).mean(1) / b**2 * f[:, 1 - r] for r in range(2))
    else:
        rows, columns = np.array(list(itertools.permutations(range(n), d))), np.arange(d)
        terms = k[:, rows, columns].prod(2) * (1 + 0.8 * (1 - 2 * u[rows, columns]).prod(1))
        expected, density = terms.mean(1) / b**d, h
        by_column = sum((joint[:, rows[:, r]] * terms).mean(1) for r in range(d)) / b ** (2 * d - 1)
    statistic = np.mean((h - expected) ** 2 * w)
    centre = np.mean(omega * w) / (n * b**d) - np.mean(by_column * w) / (n * b)
    scale = (2 * np.mean((density * w) ** 2) * (167 / 385) ** d) ** 0.5 / (n * b ** (d / 2))
    result = jc.density_test(0, copula, u, bandwidth=b, weight=jnp.sum, method="asymptotic")
    close([result.statistic, result.details["centre"]], [statistic, centre])
    close(
        [result.details["scale"], result.pvalue],
        [scale, stats.norm.sf((statistic - centre) / scale)],
        rtol=1e-3,
    )
