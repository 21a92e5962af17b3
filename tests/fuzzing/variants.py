"""The same problem in another form. Each returns C, d, the keywords, and the error's factor."""

import numpy as np
import scipy.sparse

_TALL = 2000  # rows


def _times(A, rows, columns):
    if scipy.sparse.issparse(A):
        return scipy.sparse.csr_array(A.multiply(rows[:, None]).multiply(columns))
    return A * rows[:, None] * columns


def _bounds(keywords, width):
    return np.broadcast_to(np.array(keywords["bounds"], dtype=float), (width, 2))


def permuted(rng, C, d, keywords):
    rows, columns, changed = rng.permutation(len(d)), rng.permutation(C.shape[1]), {}
    if "weights" in keywords:
        changed["weights"] = keywords["weights"][rows]
    if "bounds" in keywords:
        changed["bounds"] = _bounds(keywords, len(columns))[columns]
    for kind in (kind for kind in ("ub", "eq") if f"A_{kind}" in keywords):
        order = rng.permutation(len(keywords[f"b_{kind}"]))
        changed[f"A_{kind}"] = keywords[f"A_{kind}"][order][:, columns]
        changed[f"b_{kind}"] = keywords[f"b_{kind}"][order]
    return C[rows][:, columns], d[rows], keywords | changed, 1.0


def rescaled(rng, C, d, keywords):
    """Each column, each constraint and the target, by powers of two."""

    def powers(count):
        return 2.0 ** rng.integers(-30, 31, count)

    columns, (target,), changed = powers(C.shape[1]), powers(1), {}
    if "bounds" in keywords:
        changed["bounds"] = _bounds(keywords, len(columns)) * target / columns[:, None]
    for kind in (kind for kind in ("ub", "eq") if f"A_{kind}" in keywords):
        rows = powers(len(keywords[f"b_{kind}"]))
        changed[f"A_{kind}"] = _times(keywords[f"A_{kind}"], rows, columns)
        changed[f"b_{kind}"] = keywords[f"b_{kind}"] * rows * target
    return _times(C, np.ones(len(d)), columns), d * target, keywords | changed, target


def stored_otherwise(rng, C, d, keywords):
    def other(A):
        values = A.data if scipy.sparse.issparse(A) else A
        if not np.iscomplexobj(values):
            with np.errstate(all="ignore"):
                kinds = (bool, np.int8, np.int64, np.float32, np.longdouble)
                A = A.astype(next(kind for kind in kinds if (values.astype(kind) == values).all()))
        forms = [scipy.sparse.coo_array, scipy.sparse.csc_matrix, scipy.sparse.lil_array]
        if not scipy.sparse.issparse(A):
            forms += [np.asfortranarray, lambda A: np.repeat(A, 2, axis=1)[:, ::2]]
        return forms[rng.integers(len(forms))](A)

    changed = {name: other(keywords[name]) for name in ("A_ub", "A_eq") if name in keywords}
    return other(C), d.tolist(), keywords | changed, 1.0


def hidden(rng, C, d, keywords):
    """Among many rows that do not count, so that a sample misses most, and scans must find them.

    Those rows are 0, or if there are weights, noise of weight 0.
    """
    n, width = C.shape
    count = _TALL if width < _TALL // 100 else n
    order = rng.permutation(n + count)
    places = np.arange(count), rng.integers(width, size=count)
    noise = rng.standard_normal((2, count)) * 10.0 ** rng.integers(-9, 9) * ("weights" in keywords)
    padding = scipy.sparse.csr_array((noise[0], places), (count, width))
    if scipy.sparse.issparse(C):
        C = scipy.sparse.csr_array(scipy.sparse.vstack([C, padding]))
    else:
        C = np.vstack([C, padding.toarray()])
    if "weights" in keywords:
        keywords = keywords | {"weights": np.append(keywords["weights"], np.zeros(count))[order]}
    return C[order], np.append(d, noise[1])[order], keywords, 1.0


VARIANTS = (permuted, rescaled, stored_otherwise, hidden)


def disagreement(fit, other, factor):
    """Why two fits of one problem cannot both be right, if they cannot.

    Rounding decides the rank near its tolerance, and so what each bound is for. It also lets x gain
    a little from each constraint. So only fits that have proved their gap on all columns count.
    """
    statuses = {str(fit.status), str(other.status)}
    if statuses == {"infeasible", "optimal"}:
        return "one is infeasible"
    if statuses != {"optimal"} or min(fit.rank, other.rank) < len(fit.x):
        return None
    bound = max(fit.lower_bound * factor, other.lower_bound)
    if bound > min(fit.error * factor, other.error) * (1 + 2 * fit.rtol):
        return f"the error is {other.error / factor}, and not {fit.error}"
    return None
