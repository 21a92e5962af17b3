"""Independent optima for the tests: exact rational arithmetic, and HiGHS."""

from fractions import Fraction

import numpy as np
from scipy.optimize import linprog


def rational_optimum(C, d):
    """The exact optimum: the simplex method with Bland's rule on max dᵀy, Cᵀy = 0, ‖y‖₁ ≤ 1."""
    n = len(d)
    signed = [[Fraction(float(v)) for v in column] for column in np.vstack([C, -C]).T]
    tableau = [[*row, Fraction(0), Fraction(0)] for row in signed]
    tableau.append([Fraction(1)] * (2 * n + 2))
    tableau.append([*(Fraction(float(v)) for v in np.append(-d, d)), Fraction(0), Fraction(0)])
    basis = {len(signed): 2 * n}

    def pivot(i, j):
        tableau[i] = top = [v / tableau[i][j] for v in tableau[i]]
        for other, row in enumerate(tableau):
            if other != i and row[j]:
                tableau[other] = [a - row[j] * b for a, b in zip(row, top, strict=True)]
        basis[i] = j

    for i in range(len(signed)):
        if (j := next((j for j, v in enumerate(tableau[i]) if v), None)) is not None:
            pivot(i, j)
    stuck = 0
    while min(costs := tableau[-1][:-1]) < 0:
        j = next(j for j, v in enumerate(costs) if v < 0) if stuck > 50 else costs.index(min(costs))
        rows = [i for i in basis if tableau[i][j] > 0]
        i = min(rows, key=lambda i: (tableau[i][-1] / tableau[i][j], basis[i]))
        stuck = stuck + 1 if tableau[i][-1] == 0 else 0
        pivot(i, j)
    return tableau[-1][-1]


def rational_error(C, d, x):
    x = [Fraction(v) for v in x]
    return max(
        abs(sum(Fraction(float(a)) * v for a, v in zip(row, x, strict=True)) - Fraction(float(b)))
        for row, b in zip(C, d, strict=True)
    )


def highs_optimum(C, d, bounds=None, A_ub=None, b_ub=None, A_eq=None, b_eq=None):
    """The optimum, or None if the constraints are infeasible. For well scaled data only."""
    n, k = C.shape
    rows, ends = [np.c_[C, -np.ones(n)], np.c_[-C, -np.ones(n)]], [d, -d]
    if A_ub is not None:
        rows.append(np.c_[A_ub, np.zeros(len(A_ub))])
        ends.append(b_ub)
    result = linprog(
        np.append(np.zeros(k), 1),
        np.vstack(rows),
        np.concatenate(ends),
        None if A_eq is None else np.c_[A_eq, np.zeros(len(A_eq))],
        b_eq,
        [*(bounds or [(None, None)] * k), (0, None)],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    assert result.status in (0, 2), result.message
    return result.fun if result.status == 0 else None
