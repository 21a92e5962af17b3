"""From the columns of a table to the problem that is solved."""

import math

import numpy as np
import scipy.linalg

from linfreg.algebra import triangle_of
from linfreg.cli.reading.options import FileError, quoted
from linfreg.cli.reading.sheet import Table
from linfreg.fitting.bases import domain_of
from linfreg.problem.matrices import dense, scaled
from linfreg.problem.problem import Problem
from linfreg.problem.sources import ArraySource, Keys, Source
from linfreg.problem.validation import problem_of, require_working_memory
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.memory import require_memory
from linfreg_reference.contract.tolerances import rank_tolerance

from .roles import Roles
from .terms import Polynomial, Term

_WORTH_A_COPY = 2**24  # entries: the compiled loop needs C as one array


class TableSource(ArraySource):
    """Some columns of a table, with a column of ones if asked for. Nothing is copied."""

    def __init__(self, table: Table, roles: Roles, intercept: bool, weights: Vector | None) -> None:
        values, self._intercept = table.values, intercept
        super().__init__(values, values[:, table.places[roles.target.text]], weights)
        self._inputs = [table.places[name] for name in roles.inputs]
        self._target = table.places[roles.target.text]
        self.shape = len(values), intercept + len(self._inputs)
        # A NaN in a column that is not used would spoil a product with the whole table.
        with np.errstate(over="ignore", invalid="ignore"):
            self._every_size = self._whole(1.0)._sizes()
        self._is_clean = bool(np.isfinite(self._every_size).all())

    def _sizes(self) -> Vector:
        self.passes += 1
        return self._every_size[[*[-1] * self._intercept, *self._inputs, self._target]]

    def _compiled(self) -> bool:
        return False

    def _whole(self, constant: float) -> ArraySource:
        """The residual is the whole table times a vector, less a constant."""
        return ArraySource(self.C, np.broadcast_to(constant, self.shape[0]), self.weights)

    def stored(self, keys: Keys) -> tuple[Matrix, Vector]:
        rows, ones = self._whole(1.0).stored(keys)
        inputs = rows[:, self._inputs]
        return np.column_stack([ones, inputs]) if self._intercept else inputs, rows[:, self._target]

    def scan(
        self, x: Vector, level: float, groups: int, target: bool = True
    ) -> tuple[float, Indices]:
        if not self._is_clean:
            return super().scan(x, level, groups, target)
        self.passes += 1
        whole = np.zeros(self.C.shape[1])
        whole[self._inputs] = x[self._intercept :]
        whole[self._target] -= float(target)
        rows = self._whole(-x[0] if self._intercept else 0.0)
        if not target and self.weights is not None:
            rows.weights = (self.weights > 0).astype(float)
        return rows.scan(whole, level, groups)


def term_values(file: str, table: Table, term: Term) -> Vector:
    values = term(table)
    if (rows := np.flatnonzero(~np.isfinite(values))).size:
        row, line = rows[0], int(table.line(rows)[0])
        given = " and ".join(f"{quoted(name)} is {table[name][row]:g}" for name in term.columns)
        problem = f"{quoted(term.text)} has no finite value where {given}."
        raise FileError(file, f"{problem} Mend it, or use --skip-lines {line}.", line)
    return values


def build_problem(
    file: str,
    table: Table,
    roles: Roles,
    intercept: bool,
    degree: int | None,
    weights: Vector | None,
) -> tuple[Problem, Polynomial | None]:
    n, count = len(table.values), len(roles.terms)
    width = intercept + count if degree is None else math.comb(degree + count, count)
    if width > max(n, 10_000):
        model = "the model" if degree is None else f"--degree {degree}"
        raise ValueError(f"{model} has far more coefficients than the {n:,} rows.")
    require_working_memory(n, width)
    if degree is None and not any(term.formula for term in (*roles.terms, roles.target)):
        source: Source = TableSource(table, roles, intercept, weights)
        if table.values.size <= _WORTH_A_COPY:
            source = ArraySource(*source.stored(slice(None)), weights, None)
        return problem_of(source), None
    require_memory(2.0 * n * width, (n, width), "The basis")
    values = [term_values(file, table, term) for term in roles.terms]
    polynomial = None if degree is None else Polynomial(degree, [*map(domain_of, values)])
    C = np.ones((n, width))
    for j, column in enumerate(polynomial.columns(values) if polynomial else values, intercept):
        C[:, j] = column
    d = term_values(file, table, roles.target)
    return problem_of(ArraySource(C, d, weights, None)), polynomial


def row_weights(file: str, table: Table, roles: Roles) -> Vector | None:
    for clock in (name for name in table.conventions.clocks if name not in roles.inputs):
        raise FileError(file, "dates and times can only be inputs. See --target.", column=clock)
    name = roles.weights
    weights = None if name is None else table[name].astype(float)
    if weights is not None:
        for line in table.line(np.flatnonzero(weights < 0)[:1]):
            raise FileError(file, "this weight is negative. Use 0 to drop a row.", line, name)
        if not weights.any():
            raise FileError(file, "every weight is 0, so no row is left to fit.", column=name)
    if not roles.relative:
        return weights
    sizes, given = (
        np.abs(term_values(file, table, roles.target)),
        1.0 if weights is None else weights,
    )
    with np.errstate(all="ignore"):
        weights = np.where(given, given / sizes, 0.0)
    for line in table.line(np.flatnonzero(np.isinf(weights))[:1]):
        problem = f"the target is 0, so it has no relative error. Use --skip-lines {line}."
        raise FileError(file, problem, line, roles.target.text)
    return weights


def least_squares_error(problem: Problem) -> float:
    """The worst error of the least-squares fit, by QR on a block of rows at a time."""
    width, unit = problem.width, problem.target_size or 1.0
    blocks = (
        scaled(np.column_stack([dense(A), b]), w, 1 / np.append(problem.scales, unit))
        for _, A, b, w in problem.source.stored_blocks()
    )
    rows = triangle_of(blocks, width + 1)
    cutoff = rank_tolerance(width) / math.sqrt(width)
    z = scipy.linalg.lstsq(rows[:, :-1], rows[:, -1], cond=cutoff, lapack_driver="gelsy")[0]
    return problem.source.scan(z * unit / problem.scales, np.inf, 1)[0]
