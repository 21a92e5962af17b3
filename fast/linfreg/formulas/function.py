"""A formula of x as the function to fit, with values that cancellation has not spoilt."""

from typing import Any

import numpy as np

from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.tolerances import EPS

from .formula import Formula
from .precision import has_flint, require_mpmath

_TRUSTED = 8 * EPS  # a value whose estimated error is a larger share of it is made again in Arb
_LARGEST_EXPONENT = 1e15  # many digits of a higher power take too long


class FormulaFunction:
    """It takes an array, or an mpmath number. `tree` is for Arb, if python-flint is installed."""

    def __init__(self, text: str, digits: int | None = None) -> None:
        self.text, self._formula, self.tree = text, Formula(text, ["x"]), None
        if digits and not self._formula.largest_exponent <= _LARGEST_EXPONENT:
            raise ValueError(
                f"With digits, an exponent must be at most {_LARGEST_EXPONENT:g}, and "
                f"{text[:60]!r} has one of {self._formula.largest_exponent:.3g}."
            )
        if has_flint():
            from .balls import for_arb

            self.tree = for_arb(self._formula.tree)
        self.accuracy = _TRUSTED * has_flint()
        self.harmless = 0.0  # an absolute error of its values that the fit cannot see
        self._stand_ins: dict[float, Any] = {}
        self._made_again: dict[float, float] = {}

    def stand_in(self, x: Any) -> None:
        """Lets the nearest float64 have the value at this `fmpq`, as that of a cusp beside it."""
        self._stand_ins[float(x)] = x
        self._made_again.pop(float(x), None)

    def __call__(self, x: Any) -> Any:
        if isinstance(x, np.ndarray):
            return self._in_float64(x)
        mp = require_mpmath()
        if self.tree is None:
            return self._formula.in_mpmath(mp, x)
        found = self._in_arb(float(x), mp.mp.prec, np.isfinite(self._formula({"x": np.float64(x)})))
        if not abs(float(found)) < np.inf:
            return mp.nan
        return mp.ldexp(*map(int, found.man_exp()))

    def _in_float64(self, x: Vector) -> Vector:
        y, errors = self._formula.with_rounding(x)
        if self.tree is None:
            return y
        is_doubtful = ~(errors <= _TRUSTED * np.abs(y) + self.harmless) | np.isinf(y)
        if self._stand_ins:
            is_doubtful |= np.isin(x, list(self._stand_ins))
        for i in np.flatnonzero(is_doubtful).tolist():
            if (point := float(x[i])) not in self._made_again:
                self._made_again[point] = float(self._in_arb(point, 56, np.isfinite(y[i])))
            if np.isfinite(found := self._made_again[point]):
                y[i] = found
            elif not np.isfinite(y[i]):
                break  # the caller refuses it
        return y

    def in_arb(self, x: Vector) -> Vector:
        """The values, right to the last bit or so. NaN where Arb has none."""
        return np.array([float(self._in_arb(point, 56, True)) for point in x.tolist()])

    def _in_arb(self, x: float, bits: int, is_defined: bool) -> Any:
        from .values import exactly, value

        assert self.tree is not None
        return value(self.tree, self._stand_ins.get(x) or exactly(x), bits, is_defined)
