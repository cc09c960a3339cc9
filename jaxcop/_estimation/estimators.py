"""The estimators by name, and the choice among them."""

from .._models.family import Model
from .._ranks.gate import Data
from .._ranks.ties import Ties
from .._results.options import choice
from .distance import CramerVonMises, Hellinger, KolmogorovSmirnov
from .interval_likelihood import NARROW, IntervalLikelihood
from .likelihood import PseudoLikelihood
from .moments import Inversion
from .problem import Estimator

ESTIMATORS: dict[str, Estimator] = {
    "pseudo_likelihood": PseudoLikelihood(),
    "tau": Inversion("tau"),
    "rho": Inversion("rho"),
    "cvm": CramerVonMises(),
    "ks": KolmogorovSmirnov(),
    "hellinger": Hellinger(),
}


def choose(
    method: str, ties: str, data: Data, model: Model | None = None, by_folds: bool = False
) -> Estimator:
    """The estimator for these options. A traced sample shows no ties, and gets average ranks.

    If the rows will be fitted `by_folds`, their runs of ties may be shorter than the data's.
    """
    choice("method", method, ESTIMATORS)
    choice("ties", ties, ("auto", "average", "interval"))
    if ties == "interval" and method != "pseudo_likelihood":
        raise ValueError(f"ties='interval' needs 'pseudo_likelihood', not {method!r}.")
    if ties == "auto" and method == "pseudo_likelihood":
        pairs_known = not (model and model.template._by_density and model.template.dim > 2)
        ties = "interval" if pairs_known and Ties(data.sample).heavy is True else ties
    if ties == "interval":
        return IntervalLikelihood(boxes=not by_folds and Ties(data.sample).least_width > NARROW)
    return ESTIMATORS[method]


def estimator_of(name: str, ties: str) -> Estimator:
    """The one that a `Fit` names."""
    named = {estimator.name: estimator for estimator in ESTIMATORS.values()}
    return IntervalLikelihood() if ties == "interval" else named[name]
