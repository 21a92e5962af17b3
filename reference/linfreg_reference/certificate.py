"""A lower bound from multipliers y, and the worst error of x, both safe from rounding.

Let P project on the range of C, and ρ = Cx − d. Then y − Py is an exact dual, so

    OPT ≥ (yᵀρ − ‖Py‖₂‖ρ‖₂) / (‖y‖₁ + √n‖Py‖₂).
"""

import math

import numpy as np

from .contract.arrays import Matrix, Vector
from .least_squares import Regression, back_substitute

_ERROR_DIGITS = 1e-9  # the share of the error that plain float64 may get wrong
# ‖Py‖ is taken this many times over for each column, since a checker may bound it less sharply.
_LEAK_MARGIN = 64


def exact_products(A: Matrix, v: Vector) -> Vector:
    """A v as if in twice the precision: Dekker's products, added by `math.fsum`."""

    def halves(a: Vector) -> tuple[Vector, Vector]:
        fraction, exponent = np.frexp(a)
        head = np.ldexp(np.round(fraction * 2**26), exponent - 26)
        return head, a - head

    v_head, v_tail = halves(v)
    sums = []
    for a in A:
        head, tail = halves(a)
        lost = ((head * v_head - a * v) + head * v_tail + tail * v_head) + tail * v_tail
        sums.append(math.fsum([*(a * v).tolist(), lost.sum()]))
    return np.array(sums)


def worst_error(problem: Regression, x: Vector) -> float:
    error = float(np.abs(problem.C @ x - problem.d).max())
    if problem.floor(x) > max(problem.exact_error, _ERROR_DIGITS * error):
        # With a large x, residuals can round to much less than they are.
        residuals = exact_products(np.column_stack([problem.C, problem.d]), np.append(x, -1))
        return max(error, float(np.abs(residuals).max()))
    return error


def lower_bound(problem: Regression, x: Vector, y: Vector) -> tuple[float, Vector]:
    """The bound, and the y that proves it: the given one, projected and scaled to ‖y‖₁ = 1."""
    transposed = (problem.C[:, problem.columns] / problem.scales).T

    def in_range(y: Vector) -> Vector:
        return back_substitute(problem.R, exact_products(transposed, y), transposed=True)

    y = y - problem.Q @ (problem.Q.T @ y)
    for refinements_left in range(4, -1, -1):
        if not y.any():
            return 0.0, y
        y = y / np.abs(y).sum()
        Py = in_range(y)
        leak = _LEAK_MARGIN * len(Py) * math.sqrt(len(y)) * float(np.linalg.norm(Py))
        if leak < 1e-7 or not refinements_left:
            break
        y = y - problem.Q @ Py
    rho = problem.C @ x - problem.d
    bound = (math.fsum(y * rho) - leak * float(np.abs(rho).max())) / (1 + leak)
    # One floor is for the rounding of ρ here, and one for that of the error.
    return max(bound - 2 * problem.floor(x), 0.0), y
