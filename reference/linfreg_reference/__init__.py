"""The algorithms of Adil, Jiang and Kyng, as plainly as NumPy allows.

This package is the specification. It re-solves every ℓ2 system, and is not tuned for speed.
`contract/steps.py` is the glossary of the paper's symbols.
"""

from .algorithm import Algorithm
from .contract.parameters import Parameters
from .contract.result import Fit, FitWarning, Status
from .contract.steps import State, Step
from .solver import run, solve

__all__ = [
    "Algorithm",
    "Fit",
    "FitWarning",
    "Parameters",
    "State",
    "Status",
    "Step",
    "run",
    "solve",
]
