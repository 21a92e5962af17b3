"""The interior point as a master for dense rows. It always ends on a settled candidate."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from linfreg.engine.by_rows import ByRows
from linfreg.engine.interior_point import InteriorPoint
from linfreg.engine.master import Candidate
from linfreg.engine.normal import ByColumns, DenseGram, Orthogonal
from linfreg.problem.coordinates import Coordinates

from .rows import DenseRows


def by_normal_equations(rows: DenseRows) -> Iterator[Candidate]:
    work = _with_enough_rows(rows).work
    if not work.is_flat and (rows.is_stiff or not work.coordinates.rank):
        return by_qr(rows)
    program = work.program(rows.x).for_interior(rows.implied)
    with np.errstate(all="ignore"):
        if work.is_flat:
            point = InteriorPoint(
                ByRows(program, np.zeros(len(program.A), dtype=bool), DenseGram), inside=False
            )
        else:
            point = InteriorPoint(ByColumns(program, DenseGram), partial(Orthogonal, program))
    return _steps(rows, point, work.coordinates)


def by_qr(rows: DenseRows) -> Iterator[Candidate]:
    """Slower, but it squares no condition number. With few rows and many bounds it cannot pay."""
    if _with_enough_rows(rows).work.is_flat:
        return by_normal_equations(rows)
    coordinates = rows.work.coordinates
    # Ill conditioned rows keep their coordinates: with scaling alone, each QR would round them
    # enough to move the optimum.
    if not rows.work.is_accurate(coordinates):
        coordinates = rows.exact_coordinates()
    with np.errstate(all="ignore"):
        point = InteriorPoint(
            Orthogonal(rows.work.program(rows.x, coordinates).for_interior(rows.implied))
        )
    return _steps(rows, point, coordinates)


def _with_enough_rows(rows: DenseRows) -> DenseRows:
    rows.work.restore_anchors()
    rows.work.take_all_if_few()
    return rows


def _steps(rows: DenseRows, point: InteriorPoint, coordinates: Coordinates) -> Iterator[Candidate]:
    for candidate in rows.interior_round(point, coordinates.lift):
        rows.level, rows.slots = candidate.level, None
        yield candidate
