import jax
import numpy as np
import pytest

from jaxcop._ranks.gate import admit
from jaxcop._ranks.ties import Ties
from tests.support import close, table


@pytest.mark.parametrize(("steps", "heavy"), [(1, True), (10, False)])
def test_the_summary_follows_from_the_counts_of_equal_values(steps, heavy):
    x = np.round(steps * table(500))
    counts = [np.unique(column, return_counts=True)[1] for column in x.T]

    def summary(x):
        ties = Ties(admit(x).sample)
        return ties.displacement, ties.attenuation, ties.heavy

    correction = max(np.sum(t**3 - t) / 12 for t in counts)
    kept = 1 - np.mean([np.sum(t**3 - t) for t in counts]) / 500**3
    for found in (summary(x), jax.jit(summary)(x)):
        close(found, [correction**0.5 / 500, kept, heavy], rtol=1e-5)


def test_one_repeat_in_a_long_column_is_negligible():
    x = table(1000)
    x[0] = x[1]
    assert not admit(x).has_ties
    assert admit(x.round(2)).has_ties
