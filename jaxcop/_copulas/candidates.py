"""The lists of families that `compare` tries."""

from collections.abc import Sequence
from typing import Any

from .._models.base import Copula
from .._models.family import Family
from .amh import AMH
from .basic import Independence
from .bb import BB6, BB7, BB8
from .clayton import BB1, Clayton
from .elliptical import Gaussian, StudentT
from .extreme import Galambos, HuslerReiss, StudentEV
from .frank import Frank
from .gumbel import Gumbel
from .joe import Joe
from .mixture import mixture
from .nested import nested
from .perturbed import FGM, KotzJohnson
from .plackett import Plackett
from .rotated import AnyRotation, RotatedFamily, rotate
from .skew import SkewT
from .structured import structured
from .tawn import Tawn

_USUAL = (Gaussian, StudentT, Clayton, Gumbel, Frank, Joe)
_ONE_SIDED = (Clayton, Gumbel, Joe)
_TWO_COLUMNS = (BB1, BB6, BB7, BB8, Tawn, Galambos, HuslerReiss, StudentEV)
_MOST_TAU = {FGM: 2 / 9, KotzJohnson: 0.3, AMH: 1 / 3}


def usual_families(dim: int, tau: float) -> list[Family]:
    """Kendall's τ matters only for two columns."""
    angles = () if dim > 2 else (180,) if tau >= 0 else (90, 270)
    return [*_USUAL, *(rotate(family, angle) for family in _ONE_SIDED for angle in angles)]


def all_families(dim: int, tau: float, n: int, tree: Sequence[Any] = ()) -> list[Family]:
    """Those with a density whose range of τ comes near the data's. `tree` groups the columns."""
    margin = 4 / 3 / n**0.5  # two standard errors, where τ is small
    weak = [family for family, most in _MOST_TAU.items() if abs(tau) - margin < most]
    lopsided = [*_ONE_SIDED, *[AMH] * (AMH in weak), mixture([Clayton, Gumbel])]
    symmetric = [Independence, Gaussian, StudentT, Frank]
    if dim > 2:
        structures = ("exchangeable", "ar1", "factor")[: 2 + (dim > 3)]
        reduced = [structured(family, s) for family in (Gaussian, StudentT) for s in structures]
        plain, grouped = (*_ONE_SIDED, Frank), 0 < len(tree) < dim  # a flat tree has no groups
        trees = [nested(family, tree) for family in plain if grouped]
        reflected = [rotate(family, 180) for family in (*plain, *trees[:2])]
        return [*symmetric, SkewT, *reduced, *lopsided, *trees, *reflected]
    angles = (0, 180) * bool(tau > -margin) + (90, 270) * bool(tau < margin)
    both_tails = mixture([Gumbel, rotate(Gumbel, 180)])  # a half turn only swaps the components
    return [
        *symmetric,
        Plackett,
        *(family for family in weak if family is not AMH),
        mixture([Gaussian, Gaussian]),
        *(rotate(both_tails, angle) for angle in angles if angle < 180),
        *(rotate(family, angle) for family in (*lopsided, *_TWO_COLUMNS) for angle in angles),
    ]


def shares_rotations(family: Family, families: Sequence[Family]) -> bool:
    """Whether a rotation of the same base is among the families."""
    base = family.base if isinstance(family, RotatedFamily) else family
    return base in [other.base for other in families if isinstance(other, RotatedFamily)]


def with_angle_as_data(copula: Copula) -> Copula:
    """The same copula, in a form whose programs serve all four rotations."""
    return AnyRotation.of(copula)


def with_fixed_angle(copula: Copula) -> Copula:
    return copula.plain if isinstance(copula, AnyRotation) else copula
