"""The saved model: the JSON of a fit."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from linfreg.fitting.bases import ChebyshevBasis
from linfreg_reference.contract.arrays import Vector

from .reading.decoding import read_bytes
from .reading.options import FileError
from .reading.sheet import Table

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Model:
    """With a `basis`, the coefficients are those of T1 and up, and the intercept that of T0."""

    target: str
    coefficients: dict[str, float]
    intercept: float
    ranges: dict[str, tuple[float, float]]  # of each input column
    basis: ChebyshevBasis | None
    weights: str | None
    error: float

    @property
    def inputs(self) -> list[str]:
        return list(self.ranges)

    def predict(self, table: Table) -> Vector:
        with np.errstate(over="ignore", invalid="ignore"):
            if self.basis is not None:
                coefficients = np.array([self.intercept, *self.coefficients.values()])
                return self.basis.values(coefficients, table[self.inputs[0]].astype(float))
            total = np.full(len(table.values), self.intercept)
            for name, coefficient in self.coefficients.items():
                total += coefficient * table[name].astype(float)
            return total

    def fields(self) -> dict[str, Any]:
        basis: dict[str, Any] = {"kind": "linear"}
        if self.basis is not None:
            basis = {
                "kind": "chebyshev",
                "column": self.inputs[0],
                "degree": self.basis.degree,
                "domain": self.basis.domain,
            }
        return {
            "format_version": FORMAT_VERSION,
            "target": self.target,
            "basis": basis,
            "intercept": self.intercept,
            "coefficients": self.coefficients,
            "ranges": self.ranges,
            "weights": self.weights,
            "error": self.error,
        }


def load_model(path: str) -> Model:
    advice = "Save one with: linfreg fit FILE --save MODEL"
    try:
        fields = json.loads(read_bytes(path, path))
    except json.JSONDecodeError as error:
        raise FileError(path, f"this is not a model. {advice}", error.lineno, error.colno) from None
    except (UnicodeDecodeError, RecursionError):
        fields = None
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if type(version) is not int or version < 1:
        raise FileError(path, f"this is not a model: it has no format_version. {advice}")
    if version > FORMAT_VERSION:
        raise FileError(path, f"this model has format {version}, which needs a newer linfreg.")
    try:
        return _from_fields(fields)
    except KeyError as error:
        raise FileError(path, f"this model is damaged: {error} is missing.") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise FileError(path, f"this model is damaged: {error}.") from None


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{value!r} is not a finite number")
    return float(value)


def _from_fields(fields: dict[str, Any]) -> Model:
    described, basis = fields["basis"], None
    names = list(fields["coefficients"])
    inputs = names
    if described["kind"] == "chebyshev":
        low, high = map(_number, described["domain"])
        if not low < high or described["degree"] != len(names):
            raise ValueError("its domain or its degree does not match the rest")
        basis, inputs = ChebyshevBasis((low, high), len(names)), [described["column"]]
        names = [f"T{j + 1}" for j in range(len(names))]
    elif described["kind"] != "linear" or not names:
        raise ValueError("its basis is unknown or empty")
    ranges = {name: fields["ranges"][name] for name in inputs}
    if not isinstance(fields["target"], str) or not isinstance(fields["weights"], str | None):
        raise ValueError("a column's name is not text")
    return Model(
        target=fields["target"],
        coefficients={name: _number(fields["coefficients"][name]) for name in names},
        intercept=_number(fields["intercept"]),
        ranges={name: (_number(low), _number(high)) for name, (low, high) in ranges.items()},
        basis=basis,
        weights=fields["weights"],
        error=_number(fields["error"]),
    )
