"""The interior point as a master for dense rows. It always ends on a settled candidate."""

from collections.abc import Iterator

import numpy as np

from linfreg.engine.interior_point import InteriorPoint, Normal
from linfreg.engine.master import Candidate
from linfreg.engine.normal import ByColumns, ByRows, DenseGram, Orthogonal
from linfreg.problem.coordinates import Coordinates

from .rows import DenseRows


def by_normal_equations(rows: DenseRows) -> Iterator[Candidate]:
    work = _with_enough_rows(rows).work
    if not work.is_flat and not work.coordinates.rank:
        return by_qr(rows)
    program = work.program(rows.x).without_far_bounds()
    if work.is_flat:
        normal: Normal = ByRows(program, np.zeros(len(program.A), dtype=bool), DenseGram)
    else:
        normal = ByColumns(program, DenseGram)
    return _steps(rows, normal, work.coordinates)


def by_qr(rows: DenseRows) -> Iterator[Candidate]:
    """Slower, but it squares no condition number. With few rows and many bounds it cannot pay."""
    if _with_enough_rows(rows).work.is_flat:
        return by_normal_equations(rows)
    coordinates = rows.exact_coordinates()
    return _steps(rows, Orthogonal(rows.work.program(rows.x, coordinates)), coordinates)


def _with_enough_rows(rows: DenseRows) -> DenseRows:
    rows.work.restore_anchors()
    rows.work.take_all_if_few()
    return rows


def _steps(rows: DenseRows, normal: Normal, coordinates: Coordinates) -> Iterator[Candidate]:
    for candidate in rows.interior_round(InteriorPoint(normal), coordinates.lift):
        rows.level, rows.slots = candidate.level, None
        yield candidate
