"""Samples given values and ranges."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxcop as jc
from tests.support import UserGumbel, close

N = 4000
CORR = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])


def uniform(p):
    assert stats.kstest(p, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(
    ("corr", "values"),
    [
        (CORR, [0.9, 0.2]),
        (0.9 + 0.1 * np.eye(3), [0.01, 0.99]),
        (0.9 + 0.1 * np.eye(3), [1e-12, 1 - 1e-12]),
        (0.5 + 0.5 * np.eye(3), [1e-30, 1e-25]),
    ],
)
def test_gaussian_given_values_has_its_closed_form(corr, values):
    u = np.asarray(jc.Gaussian(corr).sample(0, N, given={2: values[1], 1: values[0]}))
    assert (u[:, 1:] == np.float32(values).clip(max=1 - 2**-24)).all()
    slope = np.linalg.solve(corr[1:, 1:], corr[0, 1:])
    law = stats.norm(slope @ special.ndtri(values), (1 - slope @ corr[0, 1:]) ** 0.5)
    uniform(law.cdf(special.ndtri(u[:, 0])))


def test_t_given_an_array_has_its_closed_form():
    first = np.logspace(-20, -0.5, N)
    u = np.asarray(jc.StudentT(0.99, 4).sample(0, N, given={0: first}), float)
    x, y = stats.t.ppf(first, 4), stats.t.ppf(u[:, 1], 4)
    uniform(stats.t.cdf((y - 0.99 * x) / np.sqrt((1 - 0.99**2) * (4 + x * x) / 5), 5))


def test_values_too_near_a_rotated_corner_for_one_minus_u():
    # Far out, Joe's law of V/U is 1 − (1 + r^θ)^(1/θ − 1).
    u = np.asarray(jc.rotate(jc.Joe(3), 180).sample(0, N, given={0: 1e-20}), float)
    uniform(1 - (1 + (u[:, 1] / 1e-20) ** 3) ** (-2 / 3))
    u = np.asarray(jc.Clayton(3, dim=3).sample(0, N, given={0: 0.999, 2: 1e-20}), float)
    uniform((1 + (1e-20 / u[:, 1]) ** 3) ** (-7 / 3))


REJECTION = {
    "one range": (lambda: jc.Frank(-5), {1: (0.1, 0.4)}),
    "two ranges": (lambda: jc.Gumbel(2, dim=3), {0: (0.8, 1), 2: (0.3, 0.9)}),
    "three ranges": (lambda: jc.Clayton(2, dim=3), {0: (0, 0.5), 1: (0.1, 0.9), 2: (0, 0.2)}),
    "a value and a range": (lambda: jc.StudentT(CORR, 4), {1: 0.7, 2: (0, 0.6)}),
    "not exchangeable": (lambda: jc.Tawn(4, 0.4, 0.9), {1: 0.7}),
    "khoudraji": (lambda: jc.khoudraji(jc.Gumbel(3), [0.4, 0.9]), {1: 0.7}),
    "singular": (lambda: jc.MarshallOlkin(0.5, 0.8), {0: (0.2, 0.6), 1: (0.4, 0.7)}),
    "mixture": (
        lambda: jc.mixture([jc.Clayton(5, 3), jc.Independence(3)]),
        {0: 0.3, 1: (0.2, 0.4)},
    ),
    "FGM": (lambda: jc.FGM(1, dim=3), {0: (0, 0.2), 2: (0, 0.3)}),
    "Plackett": (lambda: jc.Plackett(9), {0: 0.2}),
    "a user's": (lambda: UserGumbel(2), {0: (0, 0.3)}),
}


@pytest.mark.parametrize("name", REJECTION)
def test_conditional_samples_match_rejection(name):
    copula, given = REJECTION[name][0](), REJECTION[name][1]
    kept, u = np.asarray(copula.sample(1, 150_000)), np.asarray(copula.sample(0, N, given=given))
    for j, value in given.items():
        low, high = value if isinstance(value, tuple) else (value - 0.01, value + 0.01)
        kept = kept[(low < kept[:, j]) & (kept[:, j] < high)]
        assert ((np.float32(low) <= u[:, j]) & (u[:, j] <= np.float32(high))).all()
    free = [j for j in range(copula.dim) if not isinstance(given.get(j), float)]
    for weights in (*np.eye(len(free)), np.arange(len(free)) - 0.6):
        assert stats.ks_2samp(u[:, free] @ weights, kept[:, free] @ weights).pvalue > 1e-4


@pytest.mark.parametrize("p", [1e-3, 1e-12])
def test_rare_ranges_match_the_cdf(p):
    for copula in (jc.Gaussian(0.3), jc.rotate(jc.Clayton(2), 180)):
        u = np.asarray(copula.sample(0, 1000, given={0: (0, p), 1: (0, p)}))
        for j in range(2):
            below = copula.cdf(np.r_[np.where(np.arange(2) == j, u, p), [[p, p]]])
            uniform(below[:-1] / below[-1])


@pytest.mark.optimised
def test_ten_rare_ranges_match_the_gaussian_factor_form():
    copula, x = jc.Gaussian(0.3 + 0.7 * np.eye(10)), np.linspace(-12, 12, 601)
    u = np.asarray(copula.sample(0, N, given=dict.fromkeys(range(10), (0, 1e-3))), float)

    def below(p):  # given the common factor x
        return special.ndtr((special.ndtri(p)[..., None] - 0.3**0.5 * x) / 0.7**0.5)

    others = below(np.array(1e-3)) ** 9 * stats.norm.pdf(x)
    for j in (0, 5, 9):
        uniform(below(u[:, j]) @ others / (below(np.array(1e-3)) @ others))


def test_conditions_broadcast_against_a_batch_and_have_gradients(x64):
    key, theta, values = jax.random.key(0), np.array([1.0, 3.0]), np.array([[0.2, 0.7]])
    found = jc.Clayton(theta).sample(key, 3, given={0: values})
    for k in range(2):
        alone = jc.Clayton(theta[k]).sample(jax.random.fold_in(key, k), 3, given={0: values[0, k]})
        close(found[:, k], alone)

    def total(t):
        return jc.Clayton(2 + t).sample(0, 3, given={0: (0, 0.1 + t)}).sum()

    f = jax.jit(jax.value_and_grad(total))
    close(f(0.0)[1], (f(1e-6)[0] - f(-1e-6)[0]) / 2e-6, rtol=1e-6)
    assert np.isnan(f(1.0)[0])


def test_rectangles_keep_their_digits_however_narrow():
    low, high = np.array([[0.3, 0.6], [0.3001, 0.6001]])
    found = jax.jit(lambda *z: jc.Gumbel(2)._chain().log_rectangle(*z))(*special.logit([low, high]))
    close(found, jc.Gumbel(2).logpdf((low + high) / 2) + np.log(1e-8), atol=2e-3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({0: 1.0}, "strictly between"),
        ({0: [0.5, np.nan, 0.5]}, "strictly between"),
        ({0: (0.5, 1.5)}, r"in \[0, 1\]"),
        ({0: (0.5, 0.2)}, "low < high"),
        ({0: (0.1, 0.2, 0.3)}, "use a list"),
        ({0: [0.1, 0.2]}, r"shape \(3,\)"),
        ({0: (0, 0.01), 1: (0, 0.01)}, "cannot all hold"),
    ],
)
def test_mistakes_are_named(given, words):
    with pytest.raises(ValueError, match=words):
        jc.Clayton(-0.5).sample(0, 3, given=given)
