"""The lists of families that `compare` tries."""

from typing import Any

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
from .perturbed import FGM, KotzJohnson
from .plackett import Plackett
from .rotated import rotate
from .structured import structured
from .tawn import Tawn

_USUAL = (Gaussian, StudentT, Clayton, Gumbel, Frank, Joe)
_ONE_SIDED = (Clayton, Gumbel, Joe)
_TWO_COLUMNS = (BB1, BB6, BB7, BB8, Tawn, Galambos, HuslerReiss, StudentEV)
_MOST_TAU = {FGM: 2 / 9, KotzJohnson: 0.3, AMH: 1 / 3}


def usual_families(dim: int, tau: float) -> list[Any]:
    """Kendall's τ matters only for two columns."""
    angles = () if dim > 2 else (180,) if tau >= 0 else (90, 270)
    return [*_USUAL, *(rotate(family, angle) for family in _ONE_SIDED for angle in angles)]


def all_families(dim: int, tau: float, n: int) -> list[Any]:
    """Those with a density whose range of τ comes near the data's."""
    noise = 4 / 3 / n**0.5  # two standard errors, where τ is small
    weak = [family for family, most in _MOST_TAU.items() if abs(tau) - noise < most]
    lopsided = [*_ONE_SIDED, *[AMH] * (AMH in weak), mixture([Clayton, Gumbel])]
    symmetric = [Independence, Gaussian, StudentT, Frank]
    if dim > 2:
        structures = ("exchangeable", "ar1", "factor")[: 2 + (dim > 3)]
        reduced = [structured(family, s) for family in (Gaussian, StudentT) for s in structures]
        return [*symmetric, *reduced, *lopsided, *(rotate(f, 180) for f in (*_ONE_SIDED, Frank))]
    angles = (0, 180) * bool(tau > -noise) + (90, 270) * bool(tau < noise)
    both_tails = mixture([Gumbel, rotate(Gumbel, 180)])  # a half turn only swaps the components
    return [
        *symmetric,
        Plackett,
        *(family for family in weak if family is not AMH),
        mixture([Gaussian, Gaussian]),
        *(rotate(both_tails, angle) for angle in angles if angle < 180),
        *(rotate(family, angle) for family in (*lopsided, *_TWO_COLUMNS) for angle in angles),
    ]
