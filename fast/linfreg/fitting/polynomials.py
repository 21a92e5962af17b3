"""`polyfit`: the minimax polynomial through data."""

from typing import Any

from linfreg.solver import DEFAULT_RTOL, solve
from linfreg_reference.contract.inputs import checked_weights, finite_vector, real_array
from linfreg_reference.contract.options import checked_rtol

from .bases import ChebyshevBasis, domain_of
from .functions import checked_degree
from .minimax_polynomial import MinimaxPolynomial
from .rational_fit import rational_through
from .target import Samples


def polyfit(x: Any, y: Any, degree: Any, *, weights: Any = None, rtol: float | None = None) -> Any:
    """The polynomial of at most this degree with the least worst error at the points (x, y).

    It is a `numpy.polynomial.Chebyshev` on the range of x, so years and timestamps are safe. It
    also has `error`, `lower_bound`, `proof` and `powers()`. A pair (m, n) for the degree gives a
    `MinimaxRational`.

    `weights` multiply each point's error, and `rtol` is the gap to prove.
    """
    degree, x = checked_degree(degree), real_array("x", x)
    if x.size == 0 or x.ndim == 0:
        raise ValueError(f"x must be a list of at least one number, but its shape is {x.shape}.")
    x, y = finite_vector("x", x, len(x), "x"), finite_vector("y", y, len(x), "x")
    weights = checked_weights(weights, len(x))
    samples = Samples(x.copy(), y.copy(), None if weights is None else weights.copy())
    if isinstance(degree, tuple):
        return rational_through(samples, degree, checked_rtol(rtol, DEFAULT_RTOL))
    basis = ChebyshevBasis(domain_of(x), degree)
    fit = solve(basis.matrix(x), y, weights=weights, rtol=rtol)
    assert fit.x is not None
    return MinimaxPolynomial._of(basis, fit.x, samples, fit, fit.error, fit.message)
