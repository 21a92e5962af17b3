"""General LP solvers on the minimax problem, in each of its usual forms.

    level:      min t,   −t ≤ Cx − d ≤ t           2n rows
    two-sided:  max s,   −1 ≤ Cz − sd ≤ 1          n rows, and x = z/s
    dual:       max dᵀy, Cᵀy = 0, ‖y‖₁ ≤ 1         k + 1 rows

Each function sets up the arrays, which is not timed, and returns the solve, which is.
"""

from functools import partial

import highspy
import numpy as np
import scipy.sparse

TOLERANCE = 1e-8


def _form(name, C, d):
    """Cost, rows, their lower and upper ends, and the way back to x."""
    n, last = len(d), np.eye(C.shape[1] + 1)[-1]
    if name == "two-sided":
        return -last, np.column_stack([C, -d]), -np.ones(n), np.ones(n), lambda z: z[:-1] / z[-1]
    A = np.column_stack([np.vstack([C, -C]), -np.ones(2 * n)])
    return last, A, np.full(2 * n, -1e30), np.append(d, -d), lambda z: z[:-1]


def daqp_peer(C, d, form):
    import daqp

    cost, A, lower, upper, back = _form(form, C, d)
    sense = np.zeros(len(A), dtype=np.intc)
    options = {"primal_tol": TOLERANCE, "iter_limit": 10**7}
    return lambda: back(daqp.solve(None, cost, A, upper, lower, sense, **options)[0])


def piqp_peer(C, d, form):
    import piqp

    cost, A, lower, upper, back = _form(form, C, d)
    A, P = np.asfortranarray(A), np.zeros((len(cost), len(cost)), order="F")

    def solve():
        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = TOLERANCE
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = TOLERANCE
        solver.setup(P, cost, None, None, A, lower if form == "two-sided" else None, upper)
        solver.solve()
        return back(np.array(solver.result.x))

    return solve


def _highs(cost, least, **options):
    highs = highspy.Highs()
    tolerances = {f"{kind}_feasibility_tolerance": TOLERANCE for kind in ("primal", "dual")}
    for name, value in {
        "output_flag": False,
        "presolve": "off",
        "threads": 1,
        **tolerances,
        **options,
    }.items():
        highs.setOptionValue(name, value)
    highs.addVars(len(cost), np.full(len(cost), least), np.full(len(cost), np.inf))
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    return highs


def _add_rows(highs, A, lower, upper):
    highs.addRows(A.shape[0], lower, upper, A.nnz, A.indptr[:-1], A.indices, A.data)


def highs_peer(C, d, form, solver):
    if form == "dual":
        cost, ends = np.append(-d, d), np.eye(C.shape[1] + 1)[-1]
        A, lower, upper = np.vstack([np.hstack([C.T, -C.T]), np.ones(2 * len(d))]), ends, ends
    else:
        cost, A, lower, upper, back = _form(form, C, d)
    A = scipy.sparse.csr_array(A)

    def solve():
        highs = _highs(cost, 0.0 if form == "dual" else -np.inf, solver=solver)
        _add_rows(highs, A, lower, upper)
        highs.run()
        found = highs.getSolution()
        return -np.array(found.row_dual[:-1]) if form == "dual" else back(np.array(found.col_value))

    return solve


def clarabel_peer(C, d, form):
    import cvxpy as cp

    def solve():
        x = cp.Variable(C.shape[1])
        cp.Problem(cp.Minimize(cp.norm_inf(C @ x - d))).solve(solver="CLARABEL", max_threads=1)
        return x.value

    return solve


def row_generation_peer(C, d, form):
    """What an expert would write: HiGHS on the worst rows so far, warm started each round."""
    n, size = len(d), C.shape[1] + 1

    def solve():
        highs = _highs(-np.eye(size)[-1], -np.inf, solver="simplex")
        rows, taken = (
            np.unique(np.linspace(0, n - 1, 3 * size).astype(int)),
            np.zeros(n, dtype=bool),
        )
        while rows.size:
            taken[rows] = True
            A = scipy.sparse.csr_array(np.column_stack([C[rows], -d[rows]]))
            _add_rows(highs, A, -np.ones(len(rows)), np.ones(len(rows)))
            highs.run()
            z = np.array(highs.getSolution().col_value)
            sizes = np.abs(C @ z[:-1] - z[-1] * d)
            rows = np.flatnonzero((sizes > 1 + TOLERANCE) & ~taken)
            if len(rows) > 2 * size:  # the worst of each stretch, which suits smooth errors too
                rows = np.array(
                    [part[sizes[part].argmax()] for part in np.array_split(rows, 2 * size)]
                )
        return z[:-1] / z[-1]

    return solve


def _forms(peer, *forms, **options):
    return {form: partial(peer, form=form, **options) for form in forms}


EXPERT = "HiGHS, row generation"
PEERS = {
    "PIQP": _forms(piqp_peer, "two-sided", "level"),
    "DAQP": _forms(daqp_peer, "two-sided", "level"),
    "HiGHS simplex": _forms(highs_peer, "two-sided", "dual", "level", solver="simplex"),
    "HiGHS interior point": _forms(highs_peer, "two-sided", "dual", "level", solver="ipm"),
    "CVXPY, Clarabel": _forms(clarabel_peer, "level"),
    EXPERT: _forms(row_generation_peer, "two-sided"),
}
