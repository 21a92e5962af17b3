"""Minimax (Chebyshev, ℓ∞) regression: the x that makes max |Cx − d| least, with a proof."""

from typing import TYPE_CHECKING, Any

from linfreg_reference.contract.parameters import Parameters
from linfreg_reference.contract.result import Certificate, Fit, FitWarning, Progress, Status

from . import maintenance, paper
from .filters.design import fir
from .filters.result import FilterDesign
from .fitting.functions import approximate
from .fitting.minimax_polynomial import MinimaxPolynomial
from .fitting.polynomials import polyfit
from .fitting.rational import MinimaxRational
from .many import Fits, solve_many
from .nonlinear.fit import NonlinearFit, curve_fit, solve_nonlinear
from .solver import solve
from .tables.piecewise import piecewise
from .trimmed import TrimmedFit, solve_trimmed
from .verification import Verdict, verify
from .zones.zone import MinimumZone, minimum_zone

if TYPE_CHECKING:
    from .fitting.estimator import ChebyshevRegressor as ChebyshevRegressor

__version__ = "0.1.0"

# ChebyshevRegressor is public too. Listing it would make `import *` need scikit-learn.
__all__ = [
    "Certificate",
    "FilterDesign",
    "Fit",
    "FitWarning",
    "Fits",
    "MinimaxPolynomial",
    "MinimaxRational",
    "MinimumZone",
    "NonlinearFit",
    "Parameters",
    "Progress",
    "Status",
    "TrimmedFit",
    "Verdict",
    "approximate",
    "curve_fit",
    "fir",
    "maintenance",
    "minimum_zone",
    "paper",
    "piecewise",
    "polyfit",
    "solve",
    "solve_many",
    "solve_nonlinear",
    "solve_trimmed",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name == "ChebyshevRegressor":
        from .fitting.estimator import ChebyshevRegressor

        return ChebyshevRegressor
    raise AttributeError(f"module 'linfreg' has no attribute {name!r}")
