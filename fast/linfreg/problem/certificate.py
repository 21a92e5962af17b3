"""From multipliers to a lower bound that survives rounding.

Let M be the rows, ρ = M x − b their residuals at any x, and m the multipliers: y on data rows,
λ ≥ 0 on inequalities, ν on equalities. Rounding leaves g = Mᵀm a little off 0. Solve Mᵀz = g.
Then m − z is an exact dual, as long as |z| ≤ λ on the inequalities, and so

    OPT ≥ (mᵀρ − |z|ᵀ|ρ|) / (‖y‖₁ + ‖z‖₁).

g and mᵀb are computed in extra precision. z need not be accurate: it is taken several times over.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from linfreg.algebra import accurate_times, inner, largest, power_of_two_above, times
from linfreg_reference.contract.arrays import NO_INDICES, NO_VALUES, Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS, rank_tolerance

from .problem import Problem
from .sources import column_sizes

# How many times over z is taken. Solvers claim less than `verify` will grant.
CHECKER_SAFETY, SOLVER_SAFETY = 2.0, 8.0

_WORTH_REFINING = 1e-11  # a larger z is subtracted from the multipliers
_REFINEMENTS = 3


@dataclass(frozen=True)
class Proof:
    """Multipliers on ascending row numbers, and the bound they prove.

    With no multiplier on a data row, a positive `bound` proves the constraints infeasible.
    """

    bound: float
    ids: Indices
    values: Vector
    anchors: Indices


NO_PROOF = Proof(0.0, NO_INDICES, NO_VALUES, NO_INDICES)


class _Corrector:
    """Solves Mᵀz = g, preferring the rows that `room` says can take a correction."""

    def __init__(self, M: Matrix, room: Vector | None) -> None:
        self._room = np.ones(len(M)) if room is None else room
        self._M = M if room is None else M * room[:, None]
        self._lu = None
        m, width = M.shape
        self.rows = np.arange(m)
        if m >= width > 0:
            lu, swaps, singular = lapack.dgetrf(self._M)
            smallest = np.abs(np.diagonal(lu)).min()
            if not singular and (room is None or smallest > rank_tolerance(width)):
                order = list(range(m))
                for i, j in enumerate(swaps.tolist()):
                    order[i], order[j] = order[j], order[i]
                self._lu, self.rows = lu, np.array(order[:width])

    def solve(self, g: Vector, size: float) -> Vector | None:
        z = np.zeros(len(self._M))
        if self._lu is not None:
            half = lapack.dtrtrs(self._lu, g, trans=1)[0]  # reads the square at the top
            z[self.rows] = lapack.dtrtrs(self._lu, half, lower=1, trans=1, unitdiag=1)[0]
        elif g.any():
            # The rows leave some direction free. Along it, g must be within the rank tolerance.
            tolerance = rank_tolerance(len(g))
            z = scipy.linalg.lstsq(self._M.T, g, cond=tolerance, lapack_driver="gelsy")[0]
            if largest(times(self._M.T, z) - g) > tolerance * size:
                return None
        return z * self._room if np.isfinite(z).all() else None


def prove(
    problem: Problem,
    x: Vector,
    columns: Indices,
    claim: Proof,
    *,
    checking: bool = False,
    worth_refining: float = _WORTH_REFINING,
) -> Proof:
    """What the multipliers of `claim` prove. A solver gets them back scaled and refined."""
    if not claim.values.any():
        return NO_PROOF
    ids = np.union1d(claim.ids, claim.anchors)
    m = np.zeros(len(ids))
    m[np.searchsorted(ids, claim.ids)] = claim.values
    in_support, is_data = m != 0, ids < problem.n
    is_inequality = ~is_data & (ids < problem.inequality_end)
    about_data = m[is_data].any()
    normed = is_data if about_data else in_support
    if not checking:
        m /= np.abs(m[normed]).sum()

    A, b = problem.rows(ids)
    floor = problem.floor(x) if about_data else 0.0
    scales = problem.scales if about_data else power_of_two_above(column_sizes(A))
    if len(columns) < problem.width:
        A, x, scales = A[:, columns], x[columns], scales[columns]
    M, z_of_x = A / scales, x * scales
    b_unit = power_of_two_above(np.abs(b[in_support]).max())
    b_row = (np.where(in_support, b, 0.0) / b_unit)[None]
    sizes = np.abs(times(M, z_of_x) - b) + floor
    room = None if is_data.all() else np.where(is_inequality, np.maximum(m, 0) / largest(m), 1.0)
    corrector = _Corrector(M, room)
    safety = CHECKER_SAFETY if checking else SOLVER_SAFETY

    best = NO_PROOF
    for _ in range(1 if checking else 1 + _REFINEMENTS):
        g = accurate_times(M.T, m)
        z = corrector.solve(g, np.abs(m).sum())
        if z is None:
            break
        leak = safety * np.abs(z)
        value = inner(g, z_of_x) - accurate_times(b_row, m)[0] * b_unit - inner(leak, sizes)
        if about_data:
            value /= (np.abs(m) + leak)[is_data].sum() * (1 + safety * EPS)
        if value > best.bound and (leak <= m)[is_inequality].all():
            anchors = corrector.rows[~in_support[corrector.rows]]
            best = Proof(float(value), ids[in_support], m[in_support], np.sort(ids[anchors]))
        if leak.sum() < worth_refining:
            break
        m = m - z * in_support
        if not m[normed].any():
            break
        m /= np.abs(m[normed]).sum()
    return best


def prove_infeasible(problem: Problem, claim: Proof, *, checking: bool = False) -> Proof:
    """The same for multipliers on constraints alone. They must contradict by more than rounding."""
    origin = np.zeros(problem.width)
    proof = prove(problem, origin, np.arange(problem.width), claim, checking=checking)
    if proof.bound > 0:
        size = inner(np.abs(proof.values), np.abs(problem.rows(proof.ids)[1]))
        safety = CHECKER_SAFETY if checking else SOLVER_SAFETY
        if proof.bound > safety * rank_tolerance(problem.width) * size:
            return proof
    return NO_PROOF
