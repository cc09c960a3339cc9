"""`contrast_test`, with four hypotheses of one line each."""

import jaxcop as jc

from ..cells import Cell, varied
from ..studies import Level

HYPOTHESES = {
    "exchangeability": lambda C, u: C(u) - C(u[::-1]),
    "independence": lambda C, u: C(u) - u.prod(),
    "max-stability": lambda C, u: C(u**0.5) ** 2 - C(u),
    "mirror symmetry": lambda C, u: C(u) - (u.sum() - 1 + C(1 - u[::-1])),
}
CELLS = [Cell(50, 0.5), Cell(200, 0.5), Cell(1000, 0.2), Cell(200, 0.5, columns="10 values")]
TRUE_FOR = {"independence": {"tau": 0.0}, "max-stability": {"family": "Gumbel"}}


def test(contrast):
    return lambda seed, x, cell: jc.contrast_test(seed, contrast, x, n_resamples=19)


STUDIES = [
    Level(f"contrast_test, {name}", varied(CELLS, **TRUE_FOR.get(name, {})), test(f), most=3000)
    for name, f in HYPOTHESES.items()
]
