"""One margin, by maximum likelihood."""

from typing import NamedTuple

import numpy as np

from .._models.observed import Values, namespace
from .._numerics.arrays import eps
from .._numerics.linalg import eigenpairs
from .._runtime.trees import is_traced
from .families import Jet, Parametric, difference_step
from .solver import maximise
from .starts import started

_WIDEST = 10  # steps: a standard error beyond this means that the likelihood is flat


class Column(NamedTuple):
    x: Values  # (size,)
    flags: Values | None  # if it is censored
    shares: Values  # each row's part in a mean


class Fitted(NamedTuple):
    member: Parametric
    own: Jet  # each row's log-likelihood
    converged: Values
    at_end: bool = False  # whether loc was set from the least value


def means(jet: Jet, shares: Values) -> tuple[Values, Values, Values]:
    value, slope, curvature = ((part * shares).sum(-1) for part in jet)
    return value, slope, curvature


def _expansion(steps: Values, given: tuple[Parametric, Column]) -> tuple[Values, ...]:
    member, (x, flags, shares) = given
    return means(member.moved(steps).jets(x, flags, odds=False)[0], shares)


def _regular(member: Parametric, own: Jet, shares: Values) -> Values:
    """Whether the maximum is a smooth peak: neither level, as on the way to a limit, nor a kink."""
    xp, information = namespace(own, shares), -means(own, shares)[2]
    if not len(information):
        return np.True_
    information = xp.nan_to_num(information, posinf=0, neginf=0)
    least = (np.linalg.eigh if xp is np else eigenpairs)(information)[0][0]
    sharpness = abs(own.curvature.diagonal().T)
    kink = sharpness > xp.maximum(0.1 / difference_step(np), 100 * own.slope**2)
    return (least > xp.maximum(shares.max() / _WIDEST**2, 1e-6)) & ~kink.any()


def _climbed(member: Parametric, column: Column) -> Fitted:
    (x, flags, shares), k = column, len(member.free)
    precision, far = np.finfo(float).eps if member.on_host else eps(), np.full(k, np.inf)
    steps, converged = maximise(_expansion, (member, column), np.zeros(k), -far, far, precision)
    member = member.moved(steps).rescaled(x, shares)
    own = member.jets(x, flags, odds=False)[0]
    with np.errstate(all="ignore"):
        return Fitted(member, own, converged & _regular(member, own, shares))


def _threshold(member: Parametric, x: np.ndarray) -> float | None:
    """Robson and Whitlock's (1964) estimate of loc, if the support starts there, at the data."""
    if not member.on_host or "loc" not in (member.names[k] for k in member.free):
        return None
    (*_, loc, scale), (least, second) = member.values, np.unique(x)[:2]
    pressed = member.margin().law.support()[0] == loc and least - loc < 0.01 * scale
    return 2 * least - second if pressed else None


def fit_margin(family: Parametric, column: Column, label: str) -> Fitted:
    x, flags, shares = column
    member = started(family, x, shares, label)
    value = member.jets(x, flags, odds=False)[0].value
    if not is_traced(value) and not np.isfinite(value).all():
        raise ValueError(
            f"{label} has values, from {x.min():.6g} to {x.max():.6g}, that its margin cannot "
            "give: they lie outside its support or on an end, or a held parameter is out of "
            "range. Use another family, or None for the data's own law."
        )
    fitted = _climbed(member, column)
    if is_traced(fitted) or fitted.converged or (loc := _threshold(fitted.member, x)) is None:
        return fitted
    member = started(family.holding("loc", loc), x, shares, label)
    return _climbed(member, column)._replace(at_end=True)
