"""The usual fit, checked in the compiled kernel at the cost of one pass over C."""

import math
from typing import Any

from linfreg import kernel
from linfreg.engine.compiled import suits
from linfreg.problem.constraints import bound_pairs
from linfreg.problem.sources import SLAB_ENTRIES
from linfreg.tolerances import ERROR_DIGITS, NORM_SLACK
from linfreg_reference.contract.result import Certificate, Fit, Status

_OPTIMAL = Status.OPTIMAL


def is_confirmed(C: Any, d: Any, fit: Fit, weights: Any, bounds: Any) -> bool:
    """False says only that the kernel cannot tell. It checks the type and length of each array."""
    proof = fit.certificate
    try:
        n, width = C.shape
        is_usual = (
            suits(n, width)
            and n * width <= SLAB_ENTRIES  # a longer scan is shared among threads
            and fit.status is _OPTIMAL
            and type(fit.error) is type(fit.lower_bound) is type(fit.rtol) is float
            and fit.gap <= fit.rtol < math.inf
            and type(proof) is Certificate
            and type(fit.rank) is type(proof.n_rows) is int
            and (proof.n_rows, fit.rank) == (n, width)
            and proof.anchors.shape == (0,)
            and (proof.ub is None or proof.ub.shape == (0,))
            and (proof.eq is None or proof.eq.shape == (0,))
            and (bounds is None or (bounds := bound_pairs(bounds)) is not None)
        )
        return is_usual and kernel.native.confirm(
            C, d, weights, bounds, fit.x, proof.rows, proof.multipliers, proof.corrected,
            proof.corrections, proof.columns, proof.reach, proof.lower, proof.upper,
            fit.error, fit.lower_bound, fit.rtol, ERROR_DIGITS, NORM_SLACK,
        )  # fmt: skip
    except (AttributeError, TypeError, ValueError, BufferError):
        return False
