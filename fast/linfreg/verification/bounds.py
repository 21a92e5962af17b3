"""What a certificate's multipliers prove, as they are or with a correction that is sought here.

The box is x ± the larger of the certificate's reach and the least one. Each attempt ends in the
checker's inequality over that box, so a correction cannot make a false bound pass.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from linfreg.algebra import times
from linfreg.engine.sparse.corrector import SparseCorrector
from linfreg.engine.sparse.gram import Grams
from linfreg.problem.problem import Problem, Rows
from linfreg.problem.validation import DENSE_RESCUE
from linfreg.proof import checker
from linfreg.proof.dual import NO_PROOF, Proof
from linfreg.proof.prover import Prover, rounding_of
from linfreg_reference.contract.arrays import Indices, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

from .form import Offer

_LARGEST_IMBALANCE = 1e-2  # multipliers that miss Mᵀy = 0 by more are wrong, not just rounded

Attempt = tuple[Indices, Rows, Matrix, checker.Inequality]


def proved_bound(
    problem: Problem, offer: Offer, x: Vector | None, error: float, claimed: float
) -> Proof:
    """The first proof that reaches the claimed bound, or else the best. Nothing is taken off it."""
    kept = problem.column_mask(offer.columns)
    reach = np.maximum(checker.least_reach(problem, x, error, kept), offer.reach)
    box, best = checker.box_around(problem, x, reach), NO_PROOF
    x = problem.origin if x is None else x
    for keys, rows, words, found in _attempts(problem, offer, x, box, EPS * (claimed or error)):
        rounding, allowance = rounding_of(problem, keys, rows, words[0], x)
        if found.norm and found.bound >= -2 * allowance and max(found.bound, 0.0) >= best.bound:
            best = Proof(max(found.bound, 0.0), rounding, offer.dual)
            if best.bound >= claimed:
                break
    return best


def proved_conflict(problem: Problem, offer: Offer) -> Proof:
    """The full reach comes first, unless the certificate itself has the shorter one."""
    full = checker.conflict_reach(problem)
    offer = replace(offer, columns=np.arange(problem.width))
    is_short = bool(offer.reach.any()) and not (offer.reach >= full).all()
    for parallel in (is_short, not is_short):
        reach = checker.conflict_reach(problem, parallel=True) if parallel else full
        box = checker.box_around(problem, None, np.maximum(reach, offer.reach))
        for _, rows, words, found in _attempts(problem, offer, problem.origin, box, 0.0):
            is_enough = not parallel or checker.are_parallel(problem, rows, words, found.g)
            if found.norm == 0 and found.value > 0 and is_enough:
                return Proof(np.inf, 0.0, offer.dual, parallel=parallel)
    return NO_PROOF


def _attempts(
    problem: Problem, offer: Offer, x: Vector, box: checker.Box, negligible: float
) -> Iterator[Attempt]:
    dual = offer.dual
    keys, y = dual.on_rows(problem, offer.corrected)
    if not keys.size:
        return
    rows = problem.stored(keys)
    if offer.corrections is not None:
        words = np.vstack([y, np.zeros((len(offer.corrections), len(y)))])
        words[1:, np.searchsorted(keys, offer.corrected)] = offer.corrections
        yield keys, rows, words, checker.evaluate(problem, keys, rows, words, box, negligible / 16)
    if not _nearly_balance(problem, offer, keys, rows, y):
        return
    prover = Prover(problem, offer.columns, problem.unweighted_scales, 0.0)
    tries = []
    if problem.sparse:
        # A sparse correction spreads over all data rows, unless the proof is of a conflict.
        anchors = np.arange(problem.n if keys[0] < problem.n else 0)
        factorize = partial(SparseCorrector, grams=Grams(Counter()))
        sparse_prover = replace(prover, factorize=factorize, spreads=True)
        tries.append((sparse_prover, replace(dual, anchors=anchors)))
    if not problem.sparse or problem.width <= DENSE_RESCUE:
        tries.append((prover, dual))
    for its_prover, its_dual in tries:
        task, _, found = its_prover.refined(its_dual, x, box)
        if found is not None:
            yield task.keys, task.rows, found.words, found.inequality


def _nearly_balance(problem: Problem, offer: Offer, keys: Indices, rows: Rows, y: Vector) -> bool:
    """Refinement can find the right multipliers from any, and must not credit the fit with them."""
    terms = times(abs(rows.A).T, np.abs(y)) + problem.column_sizes * (keys[0] < problem.n)
    balanced = np.abs(times(rows.A.T, y)) <= _LARGEST_IMBALANCE * terms
    if problem.constraints is not None:
        balanced |= problem.constraints.bounded
    return bool(balanced[offer.columns].all())
