"""Measures of dependence."""

import jaxcop as jc

from ..cells import CONTINUOUS
from ..studies import Coverage

STUDIES = [
    Coverage(
        "Kendall's τ", CONTINUOUS, lambda seed, x, cell: jc.kendall_tau(*x.T), lambda cell: cell.tau
    )
]
