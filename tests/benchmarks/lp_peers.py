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


def _form(name, C, d, weights=None, bounds=None, A_ub=None, b_ub=None, A_eq=None, b_eq=None):
    """Cost, rows, their lower and upper ends, the variables' ends, and the way back to x."""
    (n, k), sparse = C.shape, scipy.sparse.issparse(C)
    if weights is not None:
        C, d = scipy.sparse.diags_array(weights) @ C, weights * d
    last, ends = np.append(np.zeros(k), 1), np.full((k + 1, 2), [-np.inf, np.inf])
    if name == "two-sided":
        blocks = [(C, -d, -np.ones(n), np.ones(n))]
        for A, b, low in ((A_ub, b_ub, -np.inf), (A_eq, b_eq, 0.0)):
            blocks += [] if A is None else [(A, -b, np.full(len(b), low), 0 * b)]
        if bounds == (0, None):
            ends[:k, 0] = 0
        elif bounds is not None:
            one = scipy.sparse.eye_array(k) if sparse else np.eye(k)
            blocks += [
                (sign * one, np.full(k, -sign * end), np.full(k, -np.inf), np.zeros(k))
                for sign, end in zip((-1, 1), bounds, strict=True)
            ]
    else:
        blocks = [(sign * C, -np.ones(n), np.full(n, -np.inf), sign * d) for sign in (1, -1)]
        blocks += [] if A_ub is None else [(A_ub, 0 * b_ub, b_ub - np.inf, b_ub)]
        blocks += [] if A_eq is None else [(A_eq, 0 * b_eq, b_eq, b_eq)]
        if bounds is not None:
            ends[:k] = np.where(np.isnan(pair := np.array(bounds, float)), ends[0], pair)
    rows, column, lower, upper = zip(*blocks, strict=True)
    column = np.concatenate(column)[:, None]
    if sparse:
        A = scipy.sparse.hstack([scipy.sparse.vstack(rows), column], "csr")
    else:
        A = np.hstack([np.vstack(rows), column])
    back = (lambda z: z[:-1] / z[-1]) if name == "two-sided" else (lambda z: z[:-1])
    cost = -last if name == "two-sided" else last
    return cost, A, np.concatenate(lower), np.concatenate(upper), ends.T.copy(), back


def daqp_peer(C, d, form, **keywords):
    import daqp

    cost, A, lower, upper, ends, back = _form(form, C, d, **keywords)
    if np.isfinite(ends).any():
        lower, upper = np.append(ends[0], lower), np.append(ends[1], upper)
    lower, upper = np.maximum(lower, -1e30), np.minimum(upper, 1e30)
    sense = np.where(lower == upper, 5, 0).astype(np.intc)
    options = {"primal_tol": TOLERANCE, "iter_limit": 10**7}
    return lambda: back(daqp.solve(None, cost, A, upper, lower, sense, **options)[0])


def piqp_peer(C, d, form, kkt=None, **keywords):
    import piqp

    cost, A, lower, upper, ends, back = _form(form, C, d, **keywords)
    sparse, equal, size = scipy.sparse.issparse(A), lower == upper, len(cost)
    store = scipy.sparse.csc_matrix if sparse else np.asfortranarray
    P = store((size, size)) if sparse else np.zeros((size, size), order="F")
    equalities = (store(A[equal]), upper[equal]) if equal.any() else (None, None)
    lower = lower[~equal] if np.isfinite(lower[~equal]).any() else None
    rows = (store(A[~equal]), lower, upper[~equal], *(ends if np.isfinite(ends).any() else ()))

    def solve():
        solver = piqp.SparseSolver() if sparse else piqp.DenseSolver()
        if kkt:
            solver.settings.kkt_solver = getattr(piqp.KKTSolver, kkt)
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = TOLERANCE
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = TOLERANCE
        solver.setup(P, cost, *equalities, *rows)
        solver.solve()
        return back(np.array(solver.result.x))

    return solve


def _highs(cost, ends, **options):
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
    highs.addVars(len(cost), *(np.zeros(len(cost)) + end for end in ends))
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    return highs


def _add_rows(highs, A, lower, upper):
    highs.addRows(A.shape[0], lower, upper, A.nnz, A.indptr[:-1], A.indices, A.data)


def highs_peer(C, d, form, solver, **keywords):
    if form == "dual":
        cost, ends = np.append(-d, d), (0, np.inf)
        C, lower = scipy.sparse.csr_array(C), np.append(np.zeros(C.shape[1]), 1)
        A = scipy.sparse.vstack([scipy.sparse.hstack([C.T, -C.T]), np.ones((1, 2 * len(d)))])
        upper = lower
    else:
        cost, A, lower, upper, ends, back = _form(form, C, d, **keywords)
    A = scipy.sparse.csr_array(A)
    presolve = "on" if A.nnz < 0.1 * A.shape[0] * A.shape[1] and form != "dual" else "off"

    def solve():
        highs = _highs(cost, ends, solver=solver, presolve=presolve)
        _add_rows(highs, A, lower, upper)
        highs.run()
        found = highs.getSolution()
        return -np.array(found.row_dual[:-1]) if form == "dual" else back(np.array(found.col_value))

    return solve


def clarabel_peer(C, d, form, **keywords):
    import clarabel

    cost, A, lower, upper, ends, back = _form(form, C, d, **keywords)
    A = scipy.sparse.vstack([scipy.sparse.csr_array(A), scipy.sparse.eye_array(len(cost))], "csr")
    lower, upper = np.append(lower, ends[0]), np.append(upper, ends[1])
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    A = scipy.sparse.csc_matrix(scipy.sparse.vstack([A[equal], A[above], -A[below]]))
    b = np.concatenate([upper[equal], upper[above], -lower[below]])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(b) - equal.sum())]
    settings, P = clarabel.DefaultSettings(), scipy.sparse.csc_matrix((len(cost), len(cost)))
    settings.verbose, settings.max_threads = False, 1
    return lambda: back(np.array(clarabel.DefaultSolver(P, cost, A, b, cones, settings).solve().x))


def row_generation_peer(C, d, form):
    """What an expert would write: HiGHS on the worst rows so far, warm started each round."""
    n, size = len(d), C.shape[1] + 1

    def solve():
        highs = _highs(-np.eye(size)[-1], (-np.inf, np.inf), solver="simplex")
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
    "Clarabel": _forms(clarabel_peer, "two-sided", "level"),
    EXPERT: _forms(row_generation_peer, "two-sided"),
}

_CONDENSED = {"sparse_ldlt_ineq_cond": "inequalities condensed", "sparse_ldlt_cond": "condensed"}


def peers_for(C, keywords):
    """Each peer that takes this problem, with the forms that do."""
    peers = {name: dict(forms) for name, forms in PEERS.items()}
    if scipy.sparse.issparse(C):
        del peers["DAQP"], peers[EXPERT]
        for kkt, label in _CONDENSED.items():
            forms = _forms(piqp_peer, "two-sided", "level", kkt=kkt)
            peers["PIQP"] = {f"{form}, {label}": f for form, f in forms.items()} | peers["PIQP"]
    if keywords:
        peers.pop(EXPERT, None)
    return {
        name: [
            partial(f, **keywords) for form, f in forms.items() if not keywords or form != "dual"
        ]
        for name, forms in peers.items()
    }
