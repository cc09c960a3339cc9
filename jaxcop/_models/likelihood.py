"""What a family offers if it knows a faster way to its pseudo-likelihood fit than autodiff."""

import abc

from jax import Array

from .._numerics.newton import Solution
from .._ranks.sample import Sample


class OwnLikelihood(abc.ABC):
    """The likelihood of some free parameters θ at points u (d, size), weighted as a sample is.

    Its results need no derivatives: those come from the plain solver.
    """

    @abc.abstractmethod
    def maximum(self, u: Array, sample: Sample, start: Array | None) -> Solution:
        """θ, and as the value, minus the mean log density there."""

    @abc.abstractmethod
    def influence(
        self, u: Array, sample: Sample, theta: Array, held: Array, ranked: bool
    ) -> tuple[Array, Array]:
        """The centred influence (p, size), and whether θ is identified.

        If u is `ranked`, a row also acts through the margins.
        """

    def reflected(self) -> "OwnLikelihood | None":
        """The same for the law of 1 − U, if that is known."""
        return None
