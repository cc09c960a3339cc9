"""What to try when an estimate lies on the edge of its range."""

from collections.abc import Sequence

import numpy as np

from .._models.parameters import Range

_MOST_NAMED = 4


def edge_advice(
    names: Sequence[str],
    ranges: Sequence[Range],
    dim: int,
    params: np.ndarray,
    errors: np.ndarray,
    log_likelihood: float,
) -> str:
    """A df at the top of its range has a flag of its own, and gets none here."""
    lines, held, bound = [], {}, []
    for name, within, value, error in zip(names, ranges, params, errors, strict=True):
        low, high = np.isclose(value, within.box, rtol=1e-4, atol=1e-6)
        if np.isnan(error) and (low or (high and not within.normal_limit)):
            lines.append(f"{name} is at the {'low' if low else 'high'} end of its range.")
            held[name] = float(f"{value:.7g}")
        elif np.isnan(error) and not high:
            bound.append(name)
    if log_likelihood < np.count_nonzero(errors):  # by AIC, as independence has 0
        other = "rotate the family by 90 or 270 degrees" if dim == 2 else "use Gaussian or StudentT"
        way_out = f"The fit is no better than independence. For the other sign, {other}."
    elif held:
        way_out = (
            f"fixed={held} gives the same fit with fewer parameters. If the data need more than "
            "this family can give, try another."
        )
    elif bound:
        way_out = (
            f"{bound[0]} is at the limit that the other parameters set. In a tree, that is its "
            "parent's theta: the data do not show that group, so take its brackets out."
        )
    else:
        return ""
    return " ".join([*lines[:_MOST_NAMED], way_out])
