"""Too large for an exact optimum: 100 to 300 columns dense or complex, and up to 3,000 sparse."""

import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.interpolate import BSpline
from scipy.optimize import linprog

from linfreg_conformance.optimum import theorem
from linfreg_conformance.problems.awkward import SHAPES, awkward_problem

_PEER_SECONDS = 1.0
_DENSE_BASES = ("chebyshev", "spline", "gaussian", "whole numbers", "radial")


def _size(rng, least, most):
    return round(least * (most / least) ** rng.random() ** 2)


def _dense(rng):
    basis, shape, k = rng.choice(_DENSE_BASES), rng.choice([*SHAPES, "free"]), _size(rng, 100, 300)
    n = int(k * rng.choice([1.2, 2, 4]))
    return *awkward_problem(rng, basis, shape, n, k, rng.random() < 0.5), f"{basis}, {shape}"


def _complex(rng):
    k, is_real = _size(rng, 100, 300), rng.random() < 0.6
    n, name = int(k * rng.choice([1.5, 3])), rng.choice(["gaussian", "antennas"])
    C, d = (rng.standard_normal((*shape, 2)).view(complex)[..., 0] for shape in ((n, k), (n,)))
    if name == "antennas":
        angles = np.linspace(-1, 1, n, endpoint=False)
        C, d = (
            np.exp(1j * np.pi * np.outer(angles, np.arange(k) - k // 3)),
            np.abs(angles) ** 0.5 + 0j,
        )
    keywords = {"real": True} if is_real else {}
    if rng.random() < 0.3:
        keywords["weights"] = 10 ** rng.uniform(0, 3, n)
    if rng.random() < 0.3:
        keywords |= {"A_eq": C[:1], "b_eq": d[:1]}
    elif is_real and rng.random() < 0.5:
        keywords |= {"bounds": (-0.05, 0.05), "A_ub": np.ones((1, k)), "b_ub": -np.ones(1) / 4}
    return C, d, keywords, f"complex {name}"


def _differences(heads, tails, k):
    rows = np.arange(len(heads)).repeat(2)
    places = rows, np.column_stack([heads, tails]).ravel()
    return scipy.sparse.csr_array((np.tile([1.0, -1.0], len(heads)), places), (len(heads), k))


def _sparse(rng):
    k, name = _size(rng, 100, 3000), rng.choice(["spline", "graph", "random", "identity"])
    n, line = 3 * k, np.arange(k - 1)
    if name == "spline":
        t, degree = np.linspace(0, 1, n), int(rng.integers(1, 4))
        knots = np.concatenate([[0] * degree, np.linspace(0, 1, k - degree + 1), [1] * degree])
        C, d = BSpline.design_matrix(t, knots, degree), np.sqrt(t) + 0.1 * rng.standard_normal(n)
    elif name == "graph":
        tails = rng.integers(k, size=n)
        C = _differences((tails + rng.integers(1, rng.choice([4, k]), n)) % k, tails, k)
        d = rng.standard_normal(n)
    elif name == "random":
        places = np.arange(n).repeat(4), rng.integers(k - 5, size=4 * n)
        C = scipy.sparse.csr_array((rng.integers(1, 6, 4 * n) * 1.0, places), (n, k - 5))
        C, d = scipy.sparse.hstack([C, C[:, :5] + 3 * C[:, 5:10]]), rng.integers(-3, 4, n) * 1.0
    else:
        C, d = scipy.sparse.identity(k), np.arange(k) / k + rng.standard_normal(k)
    falls = _differences(line, line + 1, k)
    shapes = {
        "free": {},
        "positive": {"bounds": (0, None)},
        "box": {"bounds": (-0.3, 0.5)},
        "rising": {"A_ub": falls, "b_ub": np.zeros(k - 1)},
        "pinned": {"A_eq": falls[::7], "b_eq": np.full(len(line[::7]), 0.25)},
        "conflicting": {"A_ub": falls, "b_ub": np.full(k - 1, -2 / k), "bounds": (0, 1)},
    }
    shape = rng.choice(list(shapes))
    keywords = shapes[shape] | (
        {"weights": 10 ** rng.uniform(0, 3, len(d))} if rng.random() < 0.3 else {}
    )
    return scipy.sparse.csr_array(C), d, keywords, f"sparse {name}, {shape}"


def _shaped_spline(rng):
    k, order = _size(rng, 100, 3000), int(rng.integers(1, 4))
    t = rng.random(int(rng.choice([3, 6, 20]) * k))
    C = BSpline.design_matrix(t, np.r_[0, 0, 0, np.linspace(0, 1, k - 2), 1, 1, 1], 3)
    curve = (np.abs(t - 0.3) ** 0.5, np.exp(2 * t), np.sin(6 * t))[rng.integers(3)]
    D = scipy.sparse.identity(k, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    d = curve + 10 ** rng.uniform(-4, -1) * rng.standard_normal(len(t))
    keywords = {"A_ub": scipy.sparse.csr_array(-D), "b_ub": np.zeros(k - order)}
    return scipy.sparse.csr_array(C), d, keywords, f"differences of order {order}"


def _uneven_flow(rng):
    """On a connected network, with costs over up to eight orders."""
    nodes, orders = _size(rng, 100, 1500), rng.uniform(0, 4)
    others = rng.integers(nodes, size=nodes)
    parents = np.maximum(np.arange(1, nodes) - rng.integers(1, 6, nodes - 1), 0)
    tails = np.append(np.arange(1, nodes), others)
    heads = np.append(parents, (others + rng.integers(1, 12, nodes)) % nodes)
    need = rng.integers(-3, 4, nodes) * 1.0
    need[0] -= need.sum()
    C = scipy.sparse.csr_array(scipy.sparse.diags(10 ** rng.uniform(-orders, orders, len(tails))))
    keywords = {"A_eq": scipy.sparse.csr_array(_differences(tails, heads, nodes).T), "b_eq": need}
    if rng.random() < 0.4:
        keywords["bounds"] = tuple(rng.uniform(2, 40) * np.array([-1, 1]))
    return C, np.zeros(len(tails)), keywords, "flow"


def _deconvolution(rng):
    k = _size(rng, 100, 200)
    lags = np.subtract.outer(np.linspace(0, 1, 2 * k), np.linspace(0, 1, k))
    C = np.exp(-((rng.uniform(5, 40) * lags) ** 2))
    d = C @ (rng.random(k) < 0.05) + rng.choice([0, 1e-6, 1e-2]) * rng.standard_normal(2 * k)
    return C, d, {"bounds": (0, None)}, "deconvolution"


def _runaway(rng):
    """Families in which the weights of an interior point run away."""
    family = (_shaped_spline, _shaped_spline, _uneven_flow, _deconvolution, _sparse)[
        rng.integers(5)
    ]
    C, d, keywords, name = family(rng)
    if family is _sparse or rng.random() < 0.2:
        keywords["weights"] = np.ones(len(d))
        keywords["weights"][rng.integers(len(d), size=rng.integers(1, 4))] = 1e12
        name += ", heavy rows"
    if "A_eq" not in keywords and family is not _sparse and rng.random() < 0.2:
        # The middle is above both ends, or a coefficient that must be positive is not.
        A = scipy.sparse.lil_array((3, C.shape[1]))
        A[[0, 1, 2], [0, C.shape[1] // 2, -1]] = 1
        keywords |= {"A_eq": A.tocsr(), "b_eq": np.array([-0.5, 10 ** rng.uniform(-3, 0), 0])}
        name += ", pinned"
    return C, d, keywords, name


def problem(seed):
    rng = np.random.default_rng([2, seed])
    family = (_dense, _sparse, _runaway, _dense, _sparse, _runaway, _complex)[seed % 7]
    C, d, keywords, name = family(rng)
    return C, d, keywords, f"{name}, {C.shape[0]}×{C.shape[1]}"


class Peer(NamedTuple):
    x: Any
    is_solved: bool  # it found an optimum or a conflict
    seconds: float


def peer(C, d, keywords):
    """HiGHS, or Clarabel for complex data. Either gets a second."""
    w, k = keywords.get("weights", np.ones(len(d))), C.shape[1]
    if np.iscomplexobj(C):
        return _clarabel(C * w[:, None], d * w, keywords)

    def with_level(A, column=0.0):
        return scipy.sparse.hstack([scipy.sparse.csr_array(A), np.full((A.shape[0], 1), column)])

    W = scipy.sparse.csr_array(C).multiply(w[:, None])
    A_ub = [
        with_level(W, -1.0),
        with_level(-W, -1.0),
        with_level(keywords.get("A_ub", W.tocsr()[:0])),
    ]
    start = time.process_time()
    found = linprog(
        np.append(np.zeros(k), 1),
        scipy.sparse.vstack(A_ub),
        np.concatenate([w * d, -w * d, keywords.get("b_ub", [])]),
        with_level(keywords["A_eq"]) if "A_eq" in keywords else None,
        keywords.get("b_eq"),
        [keywords.get("bounds", (None, None))] * k + [(0, None)],
        method="highs-ipm",
        options={"time_limit": _PEER_SECONDS},
    )
    x = found.x[:-1] if found.status == 0 else None
    return Peer(x, found.status in (0, 2), time.process_time() - start)


def _clarabel(C, d, keywords):
    import cvxpy as cp

    x = cp.Variable(C.shape[1], complex=not keywords.get("real"))
    given = [keywords["A_eq"] @ x == keywords["b_eq"]] if "A_eq" in keywords else []
    if "bounds" in keywords:
        lower, upper = keywords["bounds"]
        given += [x >= lower, x <= upper, keywords["A_ub"] @ x <= keywords["b_ub"]]
    try:
        with warnings.catch_warnings(action="ignore"):
            task = cp.Problem(cp.Minimize(cp.max(cp.abs(C @ x - d))), given)
            task.solve(solver="CLARABEL", time_limit=_PEER_SECONDS)
    except cp.SolverError:
        return Peer(None, False, _PEER_SECONDS)
    is_solved = task.status in ("optimal", "infeasible")
    return Peer(
        x.value if task.status == "optimal" else None, is_solved, task.solver_stats.solve_time
    )


def beaten_by(x, C, d, keywords, fit):
    """Whether a peer's x has an error well below the fit's bound, and meets the constraints."""
    if x is None or (fit.x is not None and fit.rank < len(x)):
        return False
    if "bounds" in keywords:
        x = np.clip(x, *keywords["bounds"])
    rows = theorem.stacked(C, d, keywords)
    G, h, parts = rows.M[rows.data_end :], rows.b[rows.data_end :], rows.real_x(x)
    excess, first_equality = G @ parts - h, rows.counts[1] * (1 + rows.is_complex)
    excess[first_equality:] = np.abs(excess[first_equality:])
    if (excess > 1e-14 * (abs(G) @ np.abs(parts) + np.abs(h))).any():
        return False
    # The rounding of a huge x can hide a true conflict, which the right sides' own cannot.
    if fit.status == "infeasible" and excess.max(initial=0) > 1e-9 * np.abs(h).max(initial=0):
        return False
    rounding = 1e-13 * (abs(C) @ np.abs(x) + np.abs(d))
    error = (keywords.get("weights", 1) * (np.abs(C @ x - d) + rounding)).max()
    return error * (1 + 1e-6) < fit.lower_bound and "parallel" not in fit.message
