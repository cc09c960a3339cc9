"""Rank-based copula inference in pure-functional JAX."""

from . import _stored, numpyro, plot
from ._cache import enable_cache
from ._compare import Comparison, compare
from ._copulas.amh import AMH
from ._copulas.archimedean import Archimedean
from ._copulas.basic import Comonotonic, Countermonotonic, Independence
from ._copulas.bb import BB6, BB7, BB8
from ._copulas.clayton import BB1, Clayton
from ._copulas.elliptical import Gaussian, StudentT
from ._copulas.empirical import empirical_copula
from ._copulas.extreme import ExtremeValue, Galambos, HuslerReiss, StudentEV
from ._copulas.frank import Frank
from ._copulas.gumbel import Gumbel
from ._copulas.joe import Joe
from ._copulas.khoudraji import khoudraji
from ._copulas.mixture import mixture
from ._copulas.nested import nested
from ._copulas.perturbed import FGM, KotzJohnson, RodriguezUbeda
from ._copulas.plackett import Plackett
from ._copulas.rotated import rotate
from ._copulas.skew import SkewT
from ._copulas.structured import structured
from ._copulas.tawn import MarshallOlkin, Tawn
from ._estimation.dynamics import DynamicFit
from ._estimation.equations import z_estimate
from ._estimation.fit import fit
from ._estimation.result import Fit
from ._estimation.validation import cross_validate
from ._hypotheses.archimedean import archimedean_test
from ._hypotheses.change_point import ChangePoint, change_point_test
from ._hypotheses.contrast import contrast_test
from ._hypotheses.density import density_test
from ._hypotheses.dependogram import Dependogram, dependogram, serial_independence_test
from ._hypotheses.equality import equality_test
from ._hypotheses.extreme_value import extreme_value_test
from ._hypotheses.gof import gof_test
from ._hypotheses.independence import independence_test
from ._hypotheses.quadrant import quadrant_dependence_test
from ._hypotheses.result import TestResult
from ._hypotheses.screening import PairwiseTests, pairwise_independence
from ._hypotheses.symmetry import exchangeability_test, radial_symmetry_test
from ._joint.fit import fit_joint
from ._joint.result import JointFit
from ._json import from_json, to_json
from ._measures.concordance import kendall_tau, spearman_rho
from ._measures.distance import distance_correlation
from ._measures.functionals import (
    hoeffding_delta,
    kendall_functional,
    schweizer_wolff,
    spearman_functional,
)
from ._measures.multivariate import multivariate_rho, rho_variance
from ._measures.pickands import pickands
from ._measures.quadrants import blomqvist_beta, tail_dependence
from ._measures.tree import learn_tree
from ._models.base import Copula, TailDependence
from ._models.joint import Joint
from ._models.parameters import Range
from ._models.training import unconstrain
from ._ranks.ranking import pseudo_observations, ranks
from ._resampling.band import Band, confidence_band, process_covariance
from ._resampling.bootstrap import bootstrap
from ._resampling.schemes import bootstrap_process
from ._results.bootstrap import BootstrapResult
from ._results.estimate import Estimate
from ._results.status import Status

_stored.restore_old_names()

__version__ = "0.1.0"

__all__ = [
    "AMH",
    "BB1",
    "BB6",
    "BB7",
    "BB8",
    "FGM",
    "Archimedean",
    "Band",
    "BootstrapResult",
    "ChangePoint",
    "Clayton",
    "Comonotonic",
    "Comparison",
    "Copula",
    "Countermonotonic",
    "Dependogram",
    "DynamicFit",
    "Estimate",
    "ExtremeValue",
    "Fit",
    "Frank",
    "Galambos",
    "Gaussian",
    "Gumbel",
    "HuslerReiss",
    "Independence",
    "Joe",
    "Joint",
    "JointFit",
    "KotzJohnson",
    "MarshallOlkin",
    "PairwiseTests",
    "Plackett",
    "Range",
    "RodriguezUbeda",
    "SkewT",
    "Status",
    "StudentEV",
    "StudentT",
    "TailDependence",
    "Tawn",
    "TestResult",
    "archimedean_test",
    "blomqvist_beta",
    "bootstrap",
    "bootstrap_process",
    "change_point_test",
    "compare",
    "confidence_band",
    "contrast_test",
    "cross_validate",
    "density_test",
    "dependogram",
    "distance_correlation",
    "empirical_copula",
    "enable_cache",
    "equality_test",
    "exchangeability_test",
    "extreme_value_test",
    "fit",
    "fit_joint",
    "from_json",
    "gof_test",
    "hoeffding_delta",
    "independence_test",
    "kendall_functional",
    "kendall_tau",
    "khoudraji",
    "learn_tree",
    "mixture",
    "multivariate_rho",
    "nested",
    "numpyro",
    "pairwise_independence",
    "pickands",
    "plot",
    "process_covariance",
    "pseudo_observations",
    "quadrant_dependence_test",
    "radial_symmetry_test",
    "ranks",
    "rho_variance",
    "rotate",
    "schweizer_wolff",
    "serial_independence_test",
    "spearman_functional",
    "spearman_rho",
    "structured",
    "tail_dependence",
    "to_json",
    "unconstrain",
    "z_estimate",
]
