from dataclasses import replace

import numpy as np
import pytest

import linfreg
from linfreg import Status

RNG = np.random.default_rng(0)
C, D = RNG.standard_normal((60, 4)), RNG.standard_normal(60)
FIT = linfreg.solve(C, D)
PROOF = FIT.certificate


def with_proof(fit=FIT, **changes):
    return replace(fit, certificate=replace(fit.certificate, **changes))


def least_squares_called_optimal():
    x = np.linalg.lstsq(C, D, rcond=None)[0]
    return replace(FIT, x=x, error=np.abs(C @ x - D).max())


def a_column_left_out():
    smaller = linfreg.solve(C[:, :3], D)
    return replace(smaller, x=np.append(smaller.x, 0))


def a_dual_that_is_one_row():
    fit = least_squares_called_optimal()
    residual = C @ fit.x - D
    row = np.abs(residual).argmax(keepdims=True)
    fit = replace(fit, lower_bound=fit.error * (1 - 1e-9))
    return with_proof(fit, rows=row, multipliers=np.sign(residual[row]))


TAMPERED = {
    "x": lambda: replace(FIT, x=FIT.x + 1e-7),
    "short x": lambda: replace(FIT, x=FIT.x[:3]),
    "NaN in x": lambda: replace(FIT, x=FIT.x * np.nan),
    "smaller error": lambda: replace(FIT, error=FIT.error * 0.999, lower_bound=FIT.error * 0.999),
    "NaN error": lambda: replace(FIT, error=np.nan),
    "bound": lambda: replace(FIT, lower_bound=FIT.error * (1 + 1e-9)),
    "NaN bound": lambda: replace(FIT, lower_bound=np.nan),
    "no bound, but optimal": lambda: replace(FIT, lower_bound=0.0),
    "signs": lambda: with_proof(multipliers=-PROOF.multipliers),
    "order of multipliers": lambda: with_proof(multipliers=PROOF.multipliers[::-1]),
    "scaled dual": lambda: with_proof(multipliers=2 * PROOF.multipliers),
    "rows": lambda: with_proof(rows=np.arange(5)),
    "rows beyond the end": lambda: with_proof(rows=PROOF.rows + 60),
    "no dual": lambda: with_proof(rows=PROOF.rows[:0], multipliers=PROOF.multipliers[:0]),
    "rank": lambda: replace(FIT, rank=3),
    "infeasible": lambda: replace(FIT, x=None, status=Status.INFEASIBLE),
    "least squares": least_squares_called_optimal,
    "a column left out": a_column_left_out,
    "a dual that is one row": a_dual_that_is_one_row,
}


def test_an_honest_fit_passes_with_a_reason():
    verdict = linfreg.verify(C, D, FIT)
    assert verdict
    assert repr(FIT.lower_bound) in verdict.reason


@pytest.mark.parametrize("what", TAMPERED)
def test_tampering_is_rejected(what):
    verdict = linfreg.verify(C, D, TAMPERED[what]())
    assert not verdict
    assert verdict.reason


def test_other_data_are_rejected():
    assert not linfreg.verify(C, D + np.eye(60)[FIT.support[0]] * 1e-6, FIT)
    assert not linfreg.verify(C[:-1], D[:-1], FIT)


@pytest.mark.parametrize("size", [2.0**53, 1e14, 1e300])
def test_a_huge_x_does_not_excuse_a_false_error(size):
    doubled = np.column_stack([C[:, 0], C[:, 1], C[:, 1]])
    fit = linfreg.solve(doubled, D)
    assert not linfreg.verify(doubled, D, replace(fit, x=np.array([0, size, -size])))


def test_a_proof_holds_only_with_its_own_constraints():
    bounds = (-0.01, 0.01)
    fit = linfreg.solve(C, D, bounds=bounds)
    assert linfreg.verify(C, D, fit, bounds=bounds)
    for other in (None, (-1, 1), (-0.001, 0.001)):
        assert not linfreg.verify(C, D, fit, bounds=other)
    flipped = with_proof(fit, lower=-fit.certificate.upper, upper=-fit.certificate.lower)
    assert "negative" in linfreg.verify(C, D, flipped, bounds=bounds).reason


def test_infeasibility_is_checked():
    rows = {"A_ub": [[1, 1, 0, 0], [-1, -1, 0, 0]]}
    fit = linfreg.solve(C, D, **rows, b_ub=[1, -2])
    assert (fit.status, fit.x) == ("infeasible", None)
    assert linfreg.verify(C, D, fit, **rows, b_ub=[1, -2])
    assert not linfreg.verify(C, D, fit, **rows, b_ub=[2, -2])
