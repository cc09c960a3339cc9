"""Every built-in copula as the public call that makes it, which is how a file holds it.

Files outlive releases, so a name or a keyword here may be added, but never changed.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._models.base import Copula, Margin
from .._models.parameters import Numbers
from .amh import AMH
from .basic import Comonotonic, Countermonotonic, Independence
from .bb import BB6, BB7, BB8
from .clayton import BB1, Clayton
from .elliptical import Gaussian, StudentT, _Cholesky
from .empirical import Empirical, empirical_copula
from .extreme import Galambos, HuslerReiss, StudentEV, _Swapped
from .factor import _Factor
from .frank import Frank
from .gumbel import Gumbel
from .joe import Joe
from .khoudraji import Khoudraji, khoudraji
from .mixture import Mixture, mixture
from .nested import Nested, nested
from .perturbed import FGM, KotzJohnson, RodriguezUbeda
from .plackett import Plackett
from .rotated import AnyRotation, Rotated, rotate
from .skew import SkewT
from .structured import _Structured, structured
from .tawn import MarshallOlkin, Tawn

Recipe = tuple[str, dict[str, object]]  # a name in `MAKERS`, and its keywords

_FAMILIES: dict[str, type[Copula]] = {
    family.__name__: family
    for group in (
        (Independence, Comonotonic, Countermonotonic, Gaussian, StudentT, SkewT),
        (AMH, BB1, BB6, BB7, BB8, Clayton, Frank, Gumbel, Joe),
        (Galambos, HuslerReiss, MarshallOlkin, StudentEV, Tawn),
        (FGM, KotzJohnson, Plackett, RodriguezUbeda),
    )
    for family in group
}


def _family(name: str) -> Any:
    if name not in _FAMILIES:
        raise ValueError(f"base must name a built-in family; got {name!r}.")
    return _FAMILIES[name]


def _structured(base: str, structure: str, factors: int | None = None, **values: Numbers) -> Copula:
    return structured(_family(base), structure, factors=factors)(**values)


def _empirical(
    kind: str, ranks: Numbers, weights: Numbers | None = None, frequencies: Numbers | None = None
) -> Copula:
    if kind == "beta" and frequencies is not None:  # which could ask for any number of rows
        raise ValueError("A stored beta copula lists each of its rows, and has no frequencies.")
    return empirical_copula(np.asarray(ranks), kind=kind, weights=weights, frequencies=frequencies)


MAKERS: dict[str, Callable[..., object]] = {
    **_FAMILIES,
    "Gaussian.from_cholesky": Gaussian.from_cholesky,
    "StudentT.from_cholesky": StudentT.from_cholesky,
    "structured": _structured,
    "nested": lambda base, tree, thetas: nested(_family(base), tree, thetas),
    "rotate": lambda copula, degrees: rotate(copula, degrees),
    "khoudraji": lambda copula, shapes: khoudraji(copula, shapes),
    "mixture": lambda components, weights: mixture(components, weights),
    "marginal": lambda copula, columns: Copula.marginal(copula, columns),
    "empirical_copula": _empirical,
}


def keywords(copula: Copula) -> dict[str, object]:
    """The arguments of a copula's class, which it keeps as attributes of the same names."""
    names = inspect.signature(type(copula)).parameters
    if missing := [name for name in names if not hasattr(copula, name)]:
        raise TypeError(
            f"{type(copula).__name__} can be stored only if it keeps each argument of its "
            f"constructor as an attribute. It has no {missing[0]}."
        )
    return {name: getattr(copula, name) for name in names}


def _of_elliptical(copula: Any) -> Recipe:
    base = "StudentT" if isinstance(copula, StudentT) else "Gaussian"
    scalars = {name: getattr(copula, name) for name in copula.ranges}
    if isinstance(copula, _Cholesky):
        return f"{base}.from_cholesky", {"factor": copula.factor, **scalars}
    if isinstance(copula, _Factor):
        own = {"structure": "factor", "factors": copula.loadings.shape[-1]}
        return "structured", {"base": base, **own, "loadings": copula.loadings, **scalars}
    structure = "ar1" if copula._serial else "exchangeable"
    return "structured", {"base": base, "structure": structure, **scalars, "dim": copula.dim}


def _of_empirical(copula: Empirical) -> Recipe:
    if copula.batch_shape:
        raise ValueError("A batch of empirical copulas cannot be stored. Store each of them.")
    sample = copula.ranks
    columns = {"ranks": sample.low.T + 1}
    if sample.weights is not None:
        columns["weights"] = sample.single_weights
    if sample.frequencies is not None:
        columns["frequencies"] = sample.frequencies
    rows = {name: np.asarray(column)[: int(sample.n)] for name, column in columns.items()}
    return "empirical_copula", {"kind": copula.kind, **rows}


def recipe(copula: Copula) -> Recipe | None:
    """How to make this copula again; None if its class is a user's."""
    if type(copula) in _FAMILIES.values():
        return type(copula).__name__, keywords(copula)
    if not type(copula).__module__.startswith("jaxcop."):
        return None
    match copula:
        case AnyRotation():
            return recipe(copula.plain)
        case Rotated():
            return "rotate", {"copula": copula.base, "degrees": copula.degrees}
        case Khoudraji():
            return "khoudraji", {"copula": copula.base, "shapes": copula.shapes}
        case Mixture():
            return "mixture", {"components": copula.components, "weights": copula.weights}
        case Margin():
            return "marginal", {"copula": copula.base, "columns": copula.columns}
        case _Swapped():
            return "marginal", {"copula": copula.base, "columns": (1, 0)}
        case Nested():
            base = copula.family.__name__
            return "nested", {"base": base, "tree": copula.tree, "thetas": copula.thetas}
        case _Cholesky() | _Factor() | _Structured():
            return _of_elliptical(copula)
        case Empirical():
            return _of_empirical(copula)
    return None
