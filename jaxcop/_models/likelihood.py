"""What a family offers if it knows a faster way to its pseudo-likelihood fit than autodiff."""

import abc

from jax import Array

from .._numerics.newton import Solution
from .._ranks.sample import Sample


class OwnLikelihood:
    """The likelihood of some free parameters θ at points u (d, size), weighted as a sample is.

    If u is `ranked`, a row also acts through the margins. The results need no derivatives of their
    own: those come from the plain solver.
    """

    def reflected(self) -> "OwnLikelihood | None":
        """The same for the law of 1 − U, if that is known."""
        return None


class OwnDerivatives(OwnLikelihood, abc.ABC):
    """Closed forms for the plain solver and the plain sandwich."""

    @abc.abstractmethod
    def prepare(self, u: Array) -> Array:
        """The points, in the form that the other methods take."""

    @abc.abstractmethod
    def second_order(self, points: Array, sample: Sample, theta: Array, /) -> tuple[Array, ...]:
        """The mean log density, its gradient (p,) and its Hessian (p, p)."""

    @abc.abstractmethod
    def expand(
        self, points: Array, sample: Sample, theta: Array, ranked: bool, /
    ) -> tuple[Array, Array]:
        """Each row's term (p, size) in the gradient, and the Hessian."""


class OwnSolver(OwnLikelihood, abc.ABC):
    """The whole fit, for parameters too many to have a Hessian."""

    @abc.abstractmethod
    def maximum(self, u: Array, sample: Sample, start: Array | None) -> Solution:
        """θ, and as the value, minus the mean log density there."""

    @abc.abstractmethod
    def influence(
        self, u: Array, sample: Sample, theta: Array, held: Array, ranked: bool
    ) -> tuple[Array, Array]:
        """The centred influence (p, size), and whether θ is identified."""
