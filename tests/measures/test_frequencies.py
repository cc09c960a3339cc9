"""A table of counts against the table with its rows repeated."""

import jax
import numpy as np
import pytest

import jaxcop as jc
from jaxcop._ranks.gate import admit
from jaxcop._ranks.ties import Ties
from tests.support import close, table

COUNTS = np.random.default_rng(0).integers(4, size=30)
MEASURES = [jc.kendall_tau, jc.spearman_rho, jc.blomqvist_beta, jc.multivariate_rho]


def same(found, expected):
    assert np.array_equal(found.n, expected.n)
    close(found.value, expected.value, atol=1e-9)
    close(found.standard_error, expected.standard_error, atol=1e-9)
    close(found.confidence_interval(), expected.confidence_interval(), atol=1e-9)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_measure_is_that_of_the_repeated_rows(x64, measure):
    for tied in (False, True):
        x = table(30, tied=tied)
        found = measure(x, frequencies=COUNTS)
        same(found, measure(np.repeat(x, COUNTS, 0)))
        assert found.status == "ok"


def test_frequencies_go_with_weights_smooth_ranks_gaps_and_jit(x64):
    x, w = table(30, tied=True), np.random.default_rng(1).exponential(size=30)
    many, options = np.repeat(x, COUNTS, 0), {"temperature": 0.3}
    found = jax.jit(lambda x, f: jc.spearman_rho(x, frequencies=f, weights=w, **options))(x, COUNTS)
    same(found, jc.spearman_rho(many, weights=np.repeat(w, COUNTS), **options))
    x[:4, 0] = np.nan
    found = jc.spearman_rho(x, frequencies=COUNTS, nan_policy="pairwise")
    same(found, jc.spearman_rho(np.repeat(x, COUNTS, 0), nan_policy="pairwise"))


def test_ranks_and_ties_are_those_of_the_repeated_rows(x64):
    x = table(30)
    many = np.repeat(x, COUNTS, 0)
    u = jc.pseudo_observations(x, frequencies=COUNTS)
    close(np.repeat(u, COUNTS, 0), jc.pseudo_observations(many))
    counted, repeated = Ties(admit(x, frequencies=COUNTS).sample), Ties(admit(many).sample)
    close(counted.displacement, repeated.displacement)
    widths = np.repeat(counted.widths[:, :30], COUNTS, 1)
    close(widths, repeated.widths[:, : len(many)], atol=1e-9)


def test_a_billion_rows_in_four_cells_give_phi_and_its_error():
    cells, n = [[0, 0], [0, 1], [1, 0], [1, 1]], 10**9
    tau = jc.kendall_tau(cells, frequencies=np.array([4, 1, 1, 4]) * n // 10)
    assert tau.n == n
    close([tau.value[0, 1], tau.standard_error[0, 1]], [0.6, 0.8 / n**0.5], rtol=1e-5)


def test_a_few_heavy_tied_rows_are_heavy_ties():
    assert Ties(admit([[0, 0], [0, 1], [1, 0], [1, 1]], weights=[81, 9, 9, 1]).sample).heavy


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"frequencies": COUNTS / 2}, "whole numbers"),
        ({"frequencies": -COUNTS}, "not negative"),
        ({"frequencies": 0 * COUNTS}, "positive in at least"),
        ({"frequencies": 9 * (np.arange(30) == 0)}, "Column 0 .* constant in the rows"),
        ({"frequencies": COUNTS, "block_length": 3}, "no order"),
    ],
)
def test_bad_frequencies_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        jc.kendall_tau(table(30), **options)
