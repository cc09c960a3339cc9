"""Independence between groups of columns."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import jaxcop as jc
from tests.support import close, pseudo, table


def covariance(u, v):
    centring = np.eye(len(u)) - 1 / len(u)
    return np.sum(centring @ cdist(u, u) @ centring * cdist(v, v)) / len(u)


def test_the_statistic_sets_each_group_against_the_later_ones():
    x = table(45, 5, tied=True)
    u, frame = pseudo(x), pd.DataFrame(x, columns=list("abcde"))
    result = jc.independence_test(0, frame, groups=[["e", 0], [2], ["b"]], n_resamples=16)
    expected = covariance(u[:, [4, 0]], u[:, [2, 1]]) + covariance(u[:, [2]], u[:, [1]])
    close(result.statistic, expected, rtol=1e-3)
    again = jax.jit(lambda x: jc.independence_test(0, x, **result.options))(x)
    close(again.null_distribution, result.null_distribution, rtol=1e-3)


def test_the_p_value_matches_an_enumeration_that_moves_a_group_whole(x64):
    x = np.round(table(6, 4, rho=0.6), 0)
    u, v = np.split(pseudo(x), 2, 1)
    each = [covariance(u, v[rows,]) for rows in itertools.permutations(range(6))]
    result = jc.independence_test(0, x, groups=[[0, 1], [2, 3]], n_resamples=4000)
    close(result.pvalue, np.mean(np.array(each) >= each[0] - 1e-12), atol=0.025)
    close(result.null_distribution.std(), np.std(each), rtol=0.05)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"groups": [0, 1]}, TypeError, "lists of columns"),
        ({"groups": [[0, 1, 2]]}, ValueError, "two lists"),
        ({"groups": [[0], []]}, ValueError, "at least one"),
        ({"groups": [[0, 1], [1, 2]]}, ValueError, "twice"),
        ({"groups": [[0], [3]]}, ValueError, "does not have"),
        ({"groups": [[0], [1]], "statistic": "ks"}, ValueError, "of its own"),
        ({"groups": [[0], [1]], "method": "asymptotic"}, ValueError, "permutation"),
    ],
)
def test_mistakes_are_named(options, error, words):
    with pytest.raises(error, match=words):
        jc.independence_test(0, table(20, 3), **options)
