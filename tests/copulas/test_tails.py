"""Probabilities far into the corners, against mpmath; tail coefficients; Kendall's function."""

import functools
import itertools
import math

import jax
import mpmath
import numpy as np
import pytest
from mpmath import exp, log, mpf
from scipy import integrate, special, stats

import jaxcop as jc
from tests.support import UserGumbel, close, ecdf, table


def archimedean(psi, phi):
    return lambda u: psi(sum(map(phi, u)))


def clayton(theta):
    def cdf(u):
        return max(sum(v**-theta - 1 for v in u) + 1, mpf(0)) ** (-1 / mpf(theta))

    return lambda u: cdf(u) if min(u, default=1) > 0 else 0


def gumbel(theta):
    return archimedean(lambda t: exp(-(t ** (1 / mpf(theta)))), lambda u: (-log(u)) ** theta)


def joe(theta):
    return lambda u: 1 - (1 - math.prod(1 - (1 - v) ** theta for v in u)) ** (1 / mpf(theta))


def frank(theta):
    scale = mpmath.expm1
    return lambda u: (
        -log(1 + scale(-theta) * math.prod(scale(-theta * v) / scale(-theta) for v in u)) / theta
    )


def plackett(u, theta=4):
    middle = 1 + (theta - 1) * sum(u)
    return (middle - (middle**2 - 4 * theta * (theta - 1) * u[0] * u[1]) ** 0.5) / (2 * theta - 2)


def skewed(cdf, shapes):
    def of(u):
        inner = [v**a for v, a in zip(u, shapes, strict=True)]
        return math.prod(u) / math.prod(inner) * cdf(inner)

    return of


def galambos(u):
    return u[0] * u[1] * exp(sum((-log(v)) ** -2 for v in u) ** -0.5) if max(u) < 1 else min(u)


def bump(u):
    return u * (1 - u)


def corner(cdf, sides, upper):
    """The probability of a corner, by inclusion and exclusion with 400 digits."""
    with mpmath.workdps(400):
        choices = [
            [(1, mpf(1)), (-1, 1 - mpf(p))] if high else [(1, mpf(p))]
            for p, high in zip(sides, upper, strict=True)
        ]
        terms = (zip(*chosen, strict=True) for chosen in itertools.product(*choices))
        return float(sum(math.prod(signs) * cdf(u) for signs, u in terms))


PAIRS = {
    "Clayton": (lambda: jc.Clayton(2), clayton(2)),
    "Clayton, negative": (lambda: jc.Clayton(-0.5), clayton(-0.5)),
    "Gumbel": (lambda: jc.Gumbel(3), gumbel(3)),
    "Gumbel, weak": (lambda: jc.Gumbel(1 + 2**-16), gumbel(1 + 2**-16)),
    "Joe": (lambda: jc.Joe(2.5), joe(2.5)),
    "Frank": (lambda: jc.Frank(-20), frank(-20)),
    "AMH": (lambda: jc.AMH(0.5), lambda u: u[0] * u[1] / (1 - (1 - u[0]) * (1 - u[1]) / 2)),
    "BB7": (
        lambda: jc.BB7(2, 1.5),
        lambda u: 1 - (1 - clayton(1.5)([1 - (1 - v) ** 2 for v in u])) ** 0.5,
    ),
    "Plackett": (lambda: jc.Plackett(4), plackett),
    "Galambos": (lambda: jc.Galambos(2), galambos),
    "Tawn": (lambda: jc.Tawn(3, 0.5, 1), skewed(gumbel(3), [0.5, 1])),
    "MarshallOlkin": (lambda: jc.MarshallOlkin(0.5, 0.25), skewed(min, [0.5, 0.25])),
    "FGM": (lambda: jc.FGM(-1), lambda u: u[0] * u[1] - bump(u[0]) * bump(u[1])),
    "KotzJohnson": (
        lambda: jc.KotzJohnson(0.5, 0.5),
        lambda u: u[0] * u[1] + bump(u[0]) * bump(u[1]) * (2 + u[0] * u[1]) / 4,
    ),
    "RodriguezUbeda": (
        lambda: jc.RodriguezUbeda(0.5, bump, bump),
        lambda u: u[0] * u[1] + bump(u[0]) * bump(u[1]) / 2,
    ),
    "Comonotonic": (jc.Comonotonic, min),
    "khoudraji": (
        lambda: jc.khoudraji(jc.Clayton(2), [0.5, 0.75]),
        skewed(clayton(2), [0.5, 0.75]),
    ),
    "mixture": (
        lambda: jc.mixture([jc.Frank(3), jc.Independence()]),
        lambda u: (frank(3)(u) + u[0] * u[1]) / 2,
    ),
}
SIDES = np.array(
    [
        [1e-4, 1e-4],
        [1e-9, 3e-9],
        [1e-12, 0.3],
        [0.3, 1e-12],
        [0.999, 1e-6],
        [0.02, 0.03],
        [0.4, 0.7],
    ]
)


def agree(found, expected, tolerance):
    close(found, expected, rtol=tolerance, atol=1e3 * np.finfo(found.dtype).tiny)


ACROSS = ["Clayton", "Clayton, negative", "Gumbel", "Joe", "Frank", "Plackett", "Tawn", "khoudraji"]


@pytest.mark.parametrize(
    ("name", "degrees", "double"),
    [(name, 180, False) for name in PAIRS]
    + [(name, 180, True) for name in PAIRS if name.startswith(("Clayton", "Gumbel", "Galambos"))]
    + [(name, 90, False) for name in ACROSS]
    + [("Joe", 270, True)],
)
def test_corners_of_a_pair_match_mpmath(name, degrees, double):
    make, cdf = PAIRS[name]
    expected = [corner(cdf, p, (degrees != 270, degrees != 90)) for p in SIDES]
    with jax.enable_x64(double):
        agree(jc.rotate(make(), degrees).cdf(SIDES), expected, 1e-7 if double else 1e-3)


def test_a_rotated_corner_does_not_cancel():
    close(jc.rotate(jc.Clayton(2), 180).cdf([1e-4, 1e-4]), 2.9994e-8, rtol=1e-4)


@pytest.mark.parametrize(
    ("family", "cdf", "dim", "double"),
    [(jc.Clayton, clayton, 3, True), (jc.Gumbel, gumbel, 4, False), (jc.Frank, frank, 3, False)],
)
def test_survival_in_more_columns_matches_mpmath(family, cdf, dim, double):
    u = 1 - np.array([[1e-6] * 4, [0.3, 1e-9, 1e-3, 0.9], [0.5] * 4, [1, 1e-9, 1e-8, 1]])[:, :dim]
    for theta in (1.25, 6):
        expected = [corner(cdf(theta), 1 - v, [True] * dim) for v in u]
        with jax.enable_x64(double):
            agree(family(theta, dim).survival(u), expected, 1e-6 if double else 1e-3)


def test_survival_in_thirty_columns_matches_mpmath():
    def expected(u):
        with mpmath.workdps(200):
            return float(
                sum((-1) ** k * math.comb(30, k) * clayton(2)([mpf(u)] * k) for k in range(31))
            )

    agree(
        jc.Clayton(2, 30).survival([[0.5] * 30, [0.9] * 30]), [expected(0.5), expected(0.9)], 1e-3
    )


@pytest.mark.parametrize("df", [None, 4.0])
def test_elliptical_corners_match_quadrature(bits, df):
    law, given_one = (stats.norm, stats.norm) if df is None else (stats.t(df), stats.t(df + 1))

    @functools.cache
    def exact(r, small, large):
        s = np.exp(t := np.linspace(-45, 0, 3001)) * small
        x = law.ppf(s)
        scale = (1 - r * r) * (1 if df is None else (df + x * x) / (df + 1))
        terms = s * given_one.cdf((law.ppf(large) - r * x) / scale**0.5)
        return integrate.simpson(terms, x=t)

    for r in (-0.3, 0.1, 0.9):
        copula = jc.Gaussian(r) if df is None else jc.StudentT(r, df)
        sides = 1 - (1 - SIDES)
        expected = [exact(r, *sorted(p)) for p in sides]
        agree(copula.survival(1 - sides), expected, 1e-5 if bits == 64 else 1e-3)


def test_a_gaussian_corner_in_three_columns_matches_its_factor_form():
    sides, x = np.array([0.4, 1e-3, 1e-8]), np.linspace(-12, 12, 2001)
    given = special.ndtr((special.ndtri(sides)[:, None] - 0.5**0.5 * x) / 0.5**0.5)
    expected = integrate.simpson(given.prod(0) * stats.norm.pdf(x), x=x)
    agree(jc.Gaussian((1 + np.eye(3)) / 2).survival(1 - sides), expected, 1e-3)


def test_survival_on_edges_in_batches_and_under_grad(x64):
    close(
        jc.Clayton(2).survival([[0, 0.3], [1, 0.3], [0, 0], [0, 1 - 2**-40]]), [0.7, 0, 1, 2**-40]
    )
    theta, p = np.array([[1.0], [3.0]]), np.array([2**-30, 0.25])
    found = jc.Clayton(theta).survival(1 - np.c_[p, p])
    close(found, [[corner(clayton(t), [q, q], [True] * 2) for q in p] for t in (1, 3)], rtol=1e-8)
    slope = jax.grad(lambda t: jc.Clayton(t).survival(1 - p[[0, 0]]))(2.0)
    close(slope, 2**-60, rtol=1e-6)  # the density at (1, 1) is 1 + θ


def test_survival_of_a_users_family_and_of_an_empirical_copula(x64):
    u = np.array([[0.3, 0.6], [1 - 1e-6, 1 - 2e-6]])
    close(UserGumbel(2).survival(u), jc.Gumbel(2).survival(u), rtol=1e-7)
    ranks = stats.rankdata(x := table(30), axis=0) / 31
    close(jc.empirical_copula(x).survival(u), (ranks[None] > u[:, None]).all(2).mean(1), atol=1e-12)


@pytest.mark.parametrize(
    ("base", "cdf"),
    [
        (lambda: jc.Clayton(2), clayton(2)),
        (lambda: jc.Joe(2.5), joe(2.5)),
        (lambda: jc.Galambos(2), galambos),
        (
            lambda: jc.rotate(jc.Clayton(2), 180),
            lambda u: sum(u) - 1 + clayton(2)([1 - v for v in u]),
        ),
    ],
)
def test_khoudraji_tail_coefficients_are_the_limits(x64, base, cdf):
    for shapes in ([0.99, 0.99], [1, 0.5], [1, 1]):
        lower, upper = jc.khoudraji(base(), shapes).tail_dependence()
        close(lower, base().tail_dependence().lower if shapes == [1, 1] else 0)
        close(upper, corner(skewed(cdf, shapes), [1e-7] * 2, [True] * 2) / 1e-7, atol=1e-6)


def test_khoudraji_tail_of_a_t_copula_is_the_limit(x64):
    copula = jc.khoudraji(jc.StudentT(0.5, 2), [0.4, 0.9])
    close(copula.tail_dependence().upper, copula.survival([1 - 2**-36] * 2) * 2**36, rtol=1e-6)


T = np.array([0, 0.01, 0.2, 0.5, 0.9, 1])


@pytest.mark.parametrize(
    "make",
    [
        lambda: jc.Clayton(-0.4),
        lambda: jc.Gumbel(2, dim=4),
        lambda: jc.Tawn(3, 0.5, 0.9),
        lambda: jc.Independence(3),
        lambda: jc.rotate(jc.Clayton(2), 90),
        lambda: jc.rotate(jc.Clayton(2, dim=3), 180),
    ],
)
def test_kendall_function_matches_a_sample(x64, make):
    copula = make()
    values = np.asarray(copula._cdfs(copula.sample(0, 20_000).T))
    close(copula.kendall_cdf(T), ecdf(values[:, None], T[:, None]), atol=0.014)  # four errors


def test_kendall_function_by_quadrature_matches_closed_forms(x64):
    close(UserGumbel(3).kendall_cdf(T), T - special.xlogy(T, T) / 3, atol=1e-8)
    close(UserGumbel(3, dim=3).kendall_cdf(T), jc.Gumbel(3, dim=3).kendall_cdf(T), atol=2e-3)
    close(jc.Clayton([[1], [2]]).kendall_cdf(T), [T + T * (1 - T**k) / k for k in (1, 2)])
    close(jc.Countermonotonic().kendall_cdf(T), 1)
