"""`polyfit`: the minimax polynomial through data."""

from typing import Any

from linfreg.solver import solve
from linfreg_reference.contract.inputs import checked_weights, finite_vector, real_array
from linfreg_reference.contract.options import checked_count

from .bases import ChebyshevBasis, domain_of
from .minimax_polynomial import MinimaxPolynomial, Samples


def polyfit(
    x: Any, y: Any, degree: int, *, weights: Any = None, rtol: float | None = None
) -> MinimaxPolynomial:
    """The polynomial of at most this degree with the least worst error at the points (x, y).

    It is a `numpy.polynomial.Chebyshev` on the range of x, so years and timestamps are safe. It
    also has `error`, `lower_bound`, `proof` and `powers()`.
    """
    degree, x = checked_count("degree", degree), real_array("x", x)
    if x.size == 0 or x.ndim == 0:
        raise ValueError(f"x must be a list of at least one number, but its shape is {x.shape}.")
    x, y = finite_vector("x", x, len(x), "x"), finite_vector("y", y, len(x), "x")
    weights = checked_weights(weights, len(x))
    basis = ChebyshevBasis(domain_of(x), degree)
    fit = solve(basis.matrix(x), y, weights=weights, rtol=rtol)
    samples = Samples(x.copy(), y.copy(), None if weights is None else weights.copy())
    return MinimaxPolynomial(basis, samples, fit, fit.error, fit.message)
