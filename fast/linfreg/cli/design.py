"""From the columns of a table to the problem that is solved."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from linfreg.algebra import triangle_of
from linfreg.fitting.bases import ChebyshevBasis, domain_of
from linfreg.problem.door import problem_of, require_working_memory
from linfreg.problem.problem import Problem
from linfreg.problem.sources import ArraySource, Source
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import rank_tolerance

from .reading.header import is_a_note
from .reading.options import FileError, quoted
from .reading.sheet import Sheet, Table

_WORTH_A_COPY = 2**24  # entries: the compiled loop needs C as one array


@dataclass(frozen=True)
class Roles:
    inputs: list[str]
    target: str
    weights: str | None

    @property
    def names(self) -> list[str]:
        return [*self.inputs, *([self.weights] if self.weights else []), self.target]


def choose_roles(
    sheet: Sheet, target: str | None, columns: str | None, weights: str | None
) -> Roles:
    """Names each column that is left out in the sheet's notes."""
    weights = weights and sheet.find(weights, "--weights names")
    target = sheet.find(target or _last_numbers(sheet, weights), "--target names")
    if target == weights:
        raise ValueError("--weights and --target name the same column.")
    others = [name for name in sheet.names if name not in (target, weights)]
    if columns is None:
        reasons = {name: sheet.why_not_numbers(name) for name in others}
        inputs = [name for name in others if not reasons[name]]
    else:
        listed = [columns] if columns in sheet.names else columns.split(",")
        found = dict.fromkeys(sheet.find(name.strip(), "--columns names") for name in listed)
        inputs = [name for name in found if name != target]
        reasons = {name: "not in --columns" for name in others if name not in found}
    if left_out := [f"{quoted(name)} ({why})" for name, why in reasons.items() if why]:
        sheet.notes.append(f"Columns left out: {', '.join(left_out)}.")
    if not inputs:
        raise FileError(
            sheet.name,
            f"there is no column of numbers to fit {quoted(target)} from. "
            "If the cells are split wrongly, use --delimiter.",
        )
    return Roles(inputs, target, weights)


def _last_numbers(sheet: Sheet, weights: str | None) -> str:
    for name in reversed([name for name in sheet.names if name != weights]):
        why_not = sheet.why_not_numbers(name)
        if not why_not:
            return name
        if why_not == "empty" and not is_a_note(name):
            problem = "this would be the target, but it is empty. Name another with --target."
            raise FileError(sheet.name, problem, column=name)
    return sheet.names[-1]


class TableSource(Source):
    """Some columns of a table, with a column of ones if asked for. Nothing is copied."""

    def __init__(self, table: Table, roles: Roles, intercept: bool, weights: Vector | None) -> None:
        self._values, self.weights, self._intercept = table.values, weights, intercept
        self._inputs = [table.places[name] for name in roles.inputs]
        self._target = table.places[roles.target]
        self.shape = len(table.values), intercept + len(self._inputs)

    def _whole(self, constant: float) -> ArraySource:
        """The residual is the whole table times a vector, less a constant."""
        return ArraySource(self._values, np.broadcast_to(constant, self.shape[0]), self.weights)

    def _arranged(self, table: Matrix, ones: Vector) -> tuple[Matrix, Vector]:
        inputs = table[:, self._inputs]
        return np.column_stack([ones, inputs]) if self._intercept else inputs, table[
            :, self._target
        ]

    def survey(self) -> tuple[Vector, float]:
        self.passes += 1
        sizes, one = self._whole(1.0).survey()
        columns, target = self._arranged(sizes[None], np.array([one]))
        return columns[0], float(target[0])

    def stored(self, ids: Indices | slice) -> tuple[Matrix, Vector]:
        return self._arranged(*self._whole(1.0).stored(ids))

    def scan(
        self, x: Vector, level: float, groups: int, target: bool = True
    ) -> tuple[float, Indices]:
        self.passes += 1
        whole = np.zeros(self._values.shape[1])
        whole[self._inputs], whole[self._target] = x[self._intercept :], -float(target)
        rows = self._whole(-x[0] if self._intercept else 0.0)
        if not target and self.weights is not None:
            rows.weights = (self.weights > 0).astype(float)
        return rows.scan(whole, level, groups)


def build_problem(
    file: str, table: Table, roles: Roles, intercept: bool, degree: int | None
) -> tuple[Problem, ChebyshevBasis | None]:
    weights = None if roles.weights is None else _weights(file, table, roles.weights)
    n = len(table.values)
    require_working_memory(n, 1 + (len(roles.inputs) if degree is None else degree))
    if degree is None:
        source: Source = TableSource(table, roles, intercept, weights)
        if table.values.size <= _WORTH_A_COPY:
            source = ArraySource(*source.stored(slice(None)), weights, None)
        return problem_of(source), None
    if len(roles.inputs) != 1:
        names = ", ".join(map(quoted, roles.inputs))
        raise FileError(
            file, f"--degree needs one input column. Pick it with --columns from {names}."
        )
    x = table[roles.inputs[0]].astype(float)
    basis = ChebyshevBasis(domain_of(x), degree)
    return problem_of(ArraySource(basis.matrix(x), table[roles.target], weights, None)), basis


def _weights(file: str, table: Table, name: str) -> Vector:
    weights = table[name].astype(float)
    for line in table.line(np.flatnonzero(weights < 0)[:1]):
        raise FileError(file, "this weight is negative. Use 0 to drop a row.", line, name)
    if not weights.any():
        raise FileError(file, "every weight is 0, so no row is left to fit.", column=name)
    return weights


def least_squares_error(problem: Problem) -> float:
    """The worst error of the least-squares fit, by QR on a block of rows at a time."""
    width, unit = problem.width, problem.target_size or 1.0
    blocks = (np.column_stack([A / problem.scales, b / unit]) for A, b in problem.source.blocks())
    rows = triangle_of(blocks, width + 1)
    cutoff = rank_tolerance(width) / math.sqrt(width)
    z = scipy.linalg.lstsq(rows[:, :-1], rows[:, -1], cond=cutoff, lapack_driver="gelsy")[0]
    return problem.source.scan(z * unit / problem.scales, np.inf, 1)[0]
