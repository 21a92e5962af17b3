"""What a table was fitted to, kept so that its code can be judged later."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linfreg.fitting.target import Samples, called
from linfreg.formulas.function import FormulaFunction
from linfreg_reference.contract.arrays import Vector

from .readings import DataReadings, FunctionReadings, Readings


@dataclass(frozen=True)
class Truth:
    """`data`, or f and its weight. Each of those is a formula's text, or a function.

    A value of f is right to within `accuracy` of itself, plus `blur`. A function is not pickled,
    as it may be a lambda, so f may be None.
    """

    data: Samples | None
    accuracy: float
    blur: float = 0.0
    f: Any = None
    weight: Any = None
    relative: bool = False

    @classmethod
    def of(cls, readings: Readings) -> "Truth":
        if isinstance(readings, DataReadings):
            return cls(readings.samples, readings.accuracy)
        assert isinstance(readings, FunctionReadings)
        target = readings.target
        f, weight = (
            g.text if isinstance(g, FormulaFunction) else g for g in (target.f, target.weight)
        )
        return cls(None, readings.accuracy, readings.blur, f, weight, target.relative)

    def __getstate__(self) -> dict[str, Any]:
        has_functions = callable(self.f) or callable(self.weight)
        return vars(replace(self, f=None, weight=None) if has_functions else self)

    def at(self, x: Vector) -> Samples:
        """At a zero of f the weight is huge, so any value but 0 counts as a huge error."""
        f, weight = (FormulaFunction(g) if isinstance(g, str) else g for g in (self.f, self.weight))
        if isinstance(f, FormulaFunction):
            f.harmless = self.blur
        y = called(f, x, "f")
        weights = np.ones(len(x)) if weight is None else called(weight, x, "weight")
        return Samples(x, y, weights / np.maximum(np.abs(y), 1e-300) if self.relative else weights)
