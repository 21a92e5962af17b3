"""A model that is a formula of columns and parameters, and its fit."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from linfreg.cli.reading.options import FileError, quoted
from linfreg.cli.reading.sheet import Table
from linfreg.formulas.derivatives import derivatives
from linfreg.formulas.formula import Formula
from linfreg.nonlinear.fit import NonlinearFit, fitted
from linfreg.nonlinear.linearization import LinearConstraints
from linfreg.nonlinear.residuals import Residuals
from linfreg_reference.contract.arrays import Matrix, Vector
from linfreg_reference.contract.options import Limits

from .terms import Term


class ModelFormula:
    """`columns` are those that it uses. `match` finds a column in another letter case."""

    def __init__(
        self,
        text: str,
        parameters: Sequence[str],
        names: Sequence[str],
        match: Callable[[str], str | None] | None = None,
    ) -> None:
        for name in parameters:
            if name in names:
                raise ValueError(f"{quoted(name)} is both a column and a parameter. Rename one.")
        term = Term(
            f"({text})" if text in (*parameters, *names) else text, [*parameters, *names], match
        )
        assert term.formula is not None
        self.text, self.parameters, self._formula = term.text, list(parameters), term.formula
        self.columns = [name for name in term.columns if name not in parameters]
        self._variables = {name: f"_{j}_" for j, name in enumerate(term.columns)}
        for name in parameters:
            if name not in self._variables:
                raise ValueError(f"The model does not use the parameter {quoted(name)}.")
        if not self.columns:
            raise ValueError(f"The model {text!r} uses no column.")

    def _values(self, table: Table, x: Any) -> dict[str, Any]:
        given = {name: table[name].astype(float) for name in self.columns}
        given |= dict(zip(self.parameters, np.array(x, dtype=float), strict=True))
        return {self._variables[name]: value for name, value in given.items()}

    def __call__(self, table: Table, x: Any) -> Vector:
        return self._formula(self._values(table, x))

    def jacobian(self, table: Table, x: Vector) -> Matrix:
        names = [self._variables[name] for name in self.parameters]
        columns = derivatives(self._formula, self._values(table, x), names)
        return np.array([np.broadcast_to(column, len(table.values)) for column in columns]).T

    def source(self, names: Mapping[str, str], language: str) -> str:
        """With these names for its columns and parameters."""
        return self._formula.source(
            {v: names[name] for name, v in self._variables.items()}, language
        )


def starting_values(text: str) -> dict[str, float]:
    """From a list like b1=500,b2=1e-4."""
    found: dict[str, float] = {}
    for item in text.split(","):
        name, _, value = (part.strip() for part in item.partition("="))
        if not name.isidentifier() or not value or name in found:
            raise ValueError(
                f"--start takes each parameter once, like b1=500,b2=1e-4, not {item!r}."
            )
        found[name] = float(Formula(value)({}))
        if not math.isfinite(found[name]):
            raise ValueError(f"The start of {name} must be a finite number, not {value!r}.")
    return found


def fit_of(
    formula: ModelFormula,
    start: Mapping[str, float],
    file: str,
    table: Table,
    y: Vector,
    weights: Vector | None,
    rtol: float | None,
    limits: Limits,
) -> NonlinearFit:
    x0, unbounded = np.array([*start.values()]), np.full(len(start), np.inf)
    is_bad = ~np.isfinite(formula(table, x0)) & (True if weights is None else weights > 0)
    if is_bad.any():
        problem = "at the start, the model has no finite value on this line. Change --start."
        raise FileError(file, problem, int(table.line(np.array(is_bad.argmax()))))
    residuals = Residuals(
        lambda x: formula(table, x) - y,
        lambda x: formula.jacobian(table, x),
        *(x0, weights, -unbounded, unbounded),
    )
    return fitted(residuals, LinearConstraints(), x0, rtol, limits)
