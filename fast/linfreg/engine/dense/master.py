"""Which master follows which on dense rows.

A round that brings in new rows is repeated. One that brings none, and ends without a proof, is
followed by the next of `ROUNDS`. Each starts from the x that the last one found, so it also refines
that. Within a round, a master that gives up hands over to the one after it. The last round is run
only once, and a run has at most 200 rounds in all.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from linfreg.engine.master import Candidate, Start
from linfreg.problem.problem import Problem
from linfreg.tolerances import FEW_COLUMNS

from .interior import by_normal_equations, by_qr
from .long_digits import long_simplex
from .rows import DenseRows
from .simplex import simplex

# Up to 40 columns; fewer than 90 independent ones; and more
SMALL, NARROW, WIDE = "small", "narrow", "wide"


class Round(NamedTuple):
    name: str
    sizes: tuple[str, ...]  # of the problems that get it
    masters: tuple[Callable[[DenseRows], Iterator[Candidate]], ...]
    coordinate_slack: float | None = None  # if it first chooses new coordinates: see `reframe`


_strict = partial(simplex, strict=True)
_patient = partial(simplex, strict=True, patient=True)
_exact = partial(long_simplex, relaxed=False)

ROUNDS = (
    Round("simplex", (SMALL, NARROW, WIDE), (simplex, by_normal_equations)),
    Round("strict simplex", (SMALL, NARROW, WIDE), (_strict, by_qr)),
    Round("new coordinates", (SMALL, NARROW), (_patient, by_qr), 1.0),
    Round("long digits", (SMALL,), (long_simplex, by_qr)),
    Round("exact constraints", (SMALL,), (_exact, by_qr)),
    Round("patient simplex", (NARROW,), (_patient, by_qr)),
    Round("QR", (NARROW, WIDE), (by_qr,)),
    Round("QR again", (NARROW,), (by_qr,)),
    Round("tight coordinates", (NARROW,), (_patient, by_qr), 1e-6),
    Round("tight coordinates", (WIDE,), (_patient, by_normal_equations), 1e-3),
    Round("last simplex", (NARROW,), (_patient, by_qr)),
    Round("last simplex", (WIDE,), (_patient, by_normal_equations)),
)


class DenseMaster(DenseRows):
    """To the loop it is one master. Each of those in `ROUNDS` is a function of its rows."""

    def __init__(
        self, problem: Problem, rtol: float, start: Start, first_round: str = "simplex"
    ) -> None:
        super().__init__(problem, rtol, start)
        size = WIDE if self.is_wide else SMALL if problem.width <= FEW_COLUMNS else NARROW
        self._schedule = [each for each in ROUNDS if size in each.sizes]
        del self._schedule[: [each.name for each in self._schedule].index(first_round)]
        self.attempts = len(self._schedule)

    def _solve(self) -> Iterator[Candidate]:
        this = self._schedule[self.attempt]
        self.at_vertex, self.note = False, f" The last method tried was: {this.name}."
        if this.coordinate_slack is not None and not self.work.is_flat:
            self.choose_coordinates(this.coordinate_slack)
        for master in this.masters:
            yield from master(self)
