"""Writes one of each result type, as the linfreg that is installed saves it.

Run it on a release, with the name of its commit: python write_pickles.py 226f063
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import linfreg
import linfreg_reference

T = np.linspace(0, 1, 21)
C, D = np.vander(T, 3), np.exp(T)
_PATH = scipy.sparse.csr_array(np.diff(np.eye(100), axis=0))
_GRAPH = scipy.sparse.vstack([_PATH, _PATH[1:] + _PATH[:-1]], "csr"), np.sin(np.arange(197.0) ** 2)

# C, d and the keywords that `verify` needs too
PROBLEMS = {
    "plain": (C, D, {}),
    "weighted": (C, D, {"weights": 10 ** (9 * T)}),
    "bounded": (C, D, {"bounds": (0, 0.9)}),
    "constrained": (C, D, {"A_ub": C, "b_ub": D, "A_eq": C[:1], "b_eq": D[:1]}),
    "infeasible": (C, D, {"A_ub": [[1, 1, 0], [-3, -3, 0]], "b_ub": [1, -4]}),
    "dependent": (np.c_[C, C[:, 0] + C[:, 1]], D, {}),
    "exact": (C, T**2, {}),
    "sparse": (*_GRAPH, {}),
    "complex": (np.vander(np.exp(2j * T), 3), D, {}),
    "complex with a real x": (np.vander(np.exp(2j * T), 3), D, {"real": True}),
}


def objects():
    """What an early release cannot make is left out."""
    makers = {
        **{
            name: lambda C=C, d=d, keywords=keywords: linfreg.solve(C, d, **keywords)
            for name, (C, d, keywords) in PROBLEMS.items()
        },
        "monotone": lambda: linfreg.solve(C, D, method="monotone"),
        "reference": lambda: linfreg_reference.solve(C, D),
        "fits": lambda: linfreg.solve_many(C, np.array([D, np.sin(T), T**2])),
        "verdict": lambda: linfreg.verify(C, D, linfreg.solve(C, D)),
        "progress": lambda: linfreg.Progress(1, 2.0, 0.5),
        "parameters": lambda: linfreg.Parameters.practical("monotone", C.shape),
        "polyfit": lambda: linfreg.polyfit(T, D, 3),
        "polynomial": lambda: linfreg.approximate(np.exp, (0, 1), 3),
        "rational": lambda: linfreg.approximate(np.exp, (0, 1), (2, 2)),
        "filter": lambda: linfreg.fir(21, [0, 0.2, 0.3, 0.5], [1, 0]),
        "estimator": lambda: linfreg.ChebyshevRegressor().fit(C[:, :2], D),
    }
    found = {}
    for name, make in makers.items():
        try:
            found[name] = make()
        except (AttributeError, TypeError, ValueError) as error:
            print(f"No {name}: {error}")
    return found


if __name__ == "__main__":
    Path(__file__).with_name(f"{sys.argv[1]}.pickle").write_bytes(pickle.dumps(objects(), 4))
