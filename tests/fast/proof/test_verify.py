import ctypes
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


LINE, HEIGHTS = np.c_[np.arange(6.0), np.ones(6)], np.array([0, 1, 3, 2, 5, 4.0])


def test_a_huge_coefficient_excuses_no_constraint_that_it_is_not_in():
    C, falling = np.c_[LINE, np.zeros(6)], {"A_ub": [[1, 0, 0]], "b_ub": [0]}
    free = linfreg.solve(C, HEIGHTS)
    forged = with_proof(
        replace(free, x=free.x + np.array([0, 0, 1e13]), rank=3), columns=np.arange(3)
    )
    assert "breaks a constraint" in linfreg.verify(C, HEIGHTS, forged, **falling).reason


@pytest.mark.parametrize(
    ("given", "multipliers"),
    [
        ({"bounds": [(0, 0), (1, None)]}, {"lower": [1e16, 1], "upper": [1e16, 0]}),
        ({"A_ub": [[1, -1], [-1, 1], [-1, 0]], "b_ub": [0, 0, -1]}, {"ub": [1e16, 1e16, 1]}),
        ({"A_ub": [[1, -1], [-1, 1], [-1, 0]], "b_ub": [0, 0, -1]}, {"ub": [1e40, 1e40, 1]}),
    ],
)
def test_huge_multipliers_that_cancel_prove_no_conflict(given, multipliers):
    fit = linfreg.solve(LINE, HEIGHTS, **given)
    fit = replace(fit, x=None, error=np.inf, lower_bound=np.inf, status=Status.INFEASIBLE)
    assert not linfreg.verify(
        LINE, HEIGHTS, with_proof(fit, rows=[], multipliers=[], **multipliers), **given
    )


@pytest.mark.parametrize("bounds", [None, (-1e18, 1e18)])
@pytest.mark.parametrize("x", [(100, 100, 0), (1.001, 0, 0), (0, 2.0**56, -(2.0**56))])
def test_a_poor_x_is_not_at_the_precision_limit(x, bounds):
    C, x = np.c_[LINE, np.ones(6)], np.array(x, float)
    fit = linfreg.solve(C, HEIGHTS, bounds=bounds)
    poor = replace(fit, x=x, error=np.abs(C @ x - HEIGHTS).max(), status=Status.PRECISION_LIMIT)
    assert not linfreg.verify(C, HEIGHTS, poor, bounds=bounds)


def test_a_heavy_row_makes_no_fit_exact():
    w, x = np.array([1, 1, 1, 1, 1, 1e16]), np.array([0, 4.0])
    fit = replace(linfreg.solve(LINE, HEIGHTS), x=x, error=4.0, lower_bound=0.0)
    assert (
        "called optimal"
        in linfreg.verify(LINE, HEIGHTS, with_proof(fit, rows=[], multipliers=[]), weights=w).reason
    )


@pytest.mark.parametrize(
    "junk", [None, "1", [[1], [1, 2]], -1, 1j, 10**400], ids=lambda junk: type(junk).__name__
)
def test_a_malformed_fit_gets_a_false_verdict(junk):
    for name in ("x", "error", "lower_bound", "certificate", "rank", "status", "rtol"):
        assert not linfreg.verify(C, D, replace(FIT, **{name: junk})), name
    for name in ("n_rows", "rows", "multipliers", "columns", "anchors"):
        assert not linfreg.verify(C, D, with_proof(**{name: junk})), name


@pytest.mark.parametrize("power", [4, 10, 20, 26])
def test_a_dependence_with_a_large_coefficient_is_seen(power):
    """Partial pivoting would miss it: one small pivot magnifies the rounding of the next."""
    rng = np.random.default_rng(0)
    (a, b, c), d = rng.integers(-1000, 1000, (3, 30)) * 1.0, rng.standard_normal(30)
    fit = linfreg.solve(np.c_[a, b, c], d)
    fit = replace(fit, x=np.insert(fit.x, 1, 0), rank=4, lower_bound=fit.lower_bound * (1 - 1e-9))
    fit = with_proof(fit, columns=np.arange(4), reach=np.zeros(4))
    assert "too high" in linfreg.verify(np.c_[a, a * 2**power + b, b, c], d, fit).reason


@pytest.mark.filterwarnings("ignore::linfreg.FitWarning")
@pytest.mark.parametrize("heavy", [1e5, 1e7, 1e10])
@pytest.mark.parametrize("share", [1, 0.1])
def test_a_rare_category_beside_heavy_rows_has_the_right_rank(heavy, share):
    """The intercept is the sum of the levels. All but a share of the rows have the weight 0."""
    for rng in map(np.random.default_rng, range(5)):
        levels = np.eye(3)[np.r_[2, 2, rng.integers(2, size=5998)]]
        C = np.c_[np.ones(6000), rng.standard_normal((6000, 3)), levels]
        C[5:8] *= heavy
        weights = 1.0 * (rng.random(6000) < share) + (np.arange(6000) < 8)
        d = C @ np.arange(7) + rng.uniform(-1, 1, 6000)
        fit = linfreg.solve(C, d, weights=weights)
        assert fit.rank == 6
        assert linfreg.verify(C, d, fit, weights=weights)


@pytest.mark.parametrize("lightest", [1e-300, 5e-324])
def test_the_reach_stays_finite(lightest):
    given = {"weights": np.r_[lightest, np.ones(5)], "bounds": (-10, 10)}
    assert linfreg.verify(LINE, HEIGHTS, linfreg.solve(LINE, HEIGHTS, **given), **given)


def test_a_buffer_with_no_strides_is_read_like_any_array():
    assert linfreg.verify(C, D, replace(FIT, x=(ctypes.c_double * 4)(*FIT.x)))


def test_an_error_is_understated_by_no_more_than_each_rows_own_rounding():
    """Both rows are about 1 off. Only the first has large terms, and so a large roundoff."""
    C, d = np.array([[1.0], [0]]), np.array([2.0**20, 1 - 2.0**-32])
    fit = replace(linfreg.solve(C, d), x=d[:1] + 1, lower_bound=0.5, status=Status.STOPPED)
    assert linfreg.verify(C, d, replace(fit, error=d[1]))
    assert not linfreg.verify(C, d, replace(fit, error=d[1] - 2.0**-34))


def test_an_error_is_overstated_by_no_more_than_each_rows_own_rounding():
    C, d = np.eye(3, 2), np.array([2.0**40, 2.0**40, 1])
    fit = replace(linfreg.solve(C, d), x=d[:2], lower_bound=0.5, status=Status.STOPPED)
    assert linfreg.verify(C, d, replace(fit, error=1.0))
    assert not linfreg.verify(C, d, replace(fit, error=1.001))
