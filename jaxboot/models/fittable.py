"""What the solver, the profile and the refits ask of a likelihood."""

from collections.abc import Callable
from typing import ClassVar, Self

from jaxboot.calling import Array
from jaxboot.models.sweep import Sweep
from jaxboot.numerics.loops import dot


class Fittable:
    """A pytree that holds a sample, ready to be fitted at any weights, in working parameters `theta`.

    Where `weights` has a last axis of replicates, so have the results.
    """

    costly_hessian: ClassVar[bool] = False
    """Whether a Hessian costs many gradients. Refits then take quasi-Newton steps, and it must be concave."""

    @property
    def sloped(self) -> bool:
        """Whether `theta[1]` must stay positive."""
        return False

    @property
    def flat(self) -> float:
        """The curvature, for each death, that counts as none; 0 unless the likelihood is concave."""
        return 0.0

    @property
    def concave(self) -> bool:
        """Whether the likelihood is known to be concave in `theta`, so that a search needs only its derivatives."""
        return self.flat > 0

    def start(self, weights: Array) -> Array:
        raise NotImplementedError

    def deaths(self, weights: Array) -> Array:
        """The weight of the terms that the likelihood has, by which tolerances are scaled."""
        raise NotImplementedError

    def possible(self, weights: Array) -> Array:
        """False where no solving is needed to see that there is no maximum."""
        raise NotImplementedError

    def kernel(self, theta: Array, weights: Array) -> Array:
        """The log-likelihood, but for a constant."""
        raise NotImplementedError

    def slopes(self, theta: Array, weights: Array, deaths: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of minus the kernel."""
        raise NotImplementedError

    def scores(self, theta: Array, weights: Array) -> Array:
        """The gradient of each row's part of the kernel, with rows last."""
        raise NotImplementedError

    def gradient_at(self, weights: Array) -> Callable[[Array], Array]:
        """The gradient of minus the kernel, as a function of `theta`."""
        return lambda theta: -dot(self.scores(theta, weights), weights)

    def carried(self, theta: Array, weights: Array, information: Array) -> Array:
        """For each named parameter, about how much one subject of each row tells of it, in any unit. Rows lie last."""
        raise NotImplementedError

    def linear_map(self) -> Array | None:
        """If all named parameters are linear in `theta`, the matrix with a column for each."""
        return None

    # With a costly Hessian

    def near(self, information: Array, weights: Array) -> Self:
        """The model for fits that lie near one with this information."""
        return self

    def shareable(self, theta: Array) -> tuple[Self, Array] | None:
        """The concrete likelihood in a shape that others share, and `theta` with zeros for any further parameters."""
        return None

    def sweep(self, weights: Array) -> Sweep | None:
        """The likelihood at these weights in a form whose Hessian is cheap, where there is one."""
        return None

    def rough_inverse(self) -> Array:
        """A guess at the inverse of the Hessian for each death."""
        raise NotImplementedError

    # Where sums are differences, and can lose their digits

    @property
    def may_cancel(self) -> bool:
        return False

    def rounding_errors(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        """For each sum, its relative error up to 1, and the weight of the deaths that use it."""
        raise NotImplementedError

    def steadied(self) -> Self:
        """The same concrete model, with slower sums in which nothing cancels."""
        raise NotImplementedError
