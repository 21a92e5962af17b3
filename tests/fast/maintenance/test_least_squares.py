import copy
import pickle
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from linfreg.ledger import recording
from linfreg.maintenance import LeastSquares, SingularMatrixError

RNG = np.random.default_rng(0)
T = np.linspace(0, 1, 40)
MATRICES = {
    "gaussian": RNG.standard_normal((40, 5)),
    "monomials": np.vander(T, 6),
    "mixed units": RNG.standard_normal((40, 4)) * [1e-9, 1, 1e12, 1e3],
    "groups": np.column_stack([np.kron(np.eye(4), np.ones((10, 1))), T]),
}
C, D = MATRICES["gaussian"], np.exp(T) + RNG.standard_normal(40)


def re_solved(C, d, weights):
    root = np.sqrt(weights)
    return np.linalg.lstsq(C * root[:, None], d * root, rcond=None)[0]


def exactly_solved(C, d, weights):
    """The normal equations in fractions, which no spread of the weights can spoil."""
    exact = np.vectorize(Fraction, otypes=[object])
    A = (exact(C).T * exact(weights)) @ exact(np.column_stack([C, d]))
    for j in range(len(A)):
        pivot_row = A[j] / A[j, j]
        A = A - np.outer(A[:, j], pivot_row)
        A[j] = pivot_row
    return A[:, -1].astype(float)


def test_it_agrees_with_a_re_solve_after_many_steps_without_one():
    rng = np.random.default_rng(1)
    C, d, weights = rng.standard_normal((150, 60)), rng.standard_normal(150), np.ones(150)
    ls = LeastSquares(C, d, weights)
    for _ in range(2000):
        rows = rng.choice(150, 5, replace=False)
        weights[rows] = 10 ** rng.uniform(-1, 1, 5) * (rng.random(5) < 0.9)
        ls.update(rows, weights[rows])
    assert_allclose(ls.solve(), re_solved(C, d, weights), atol=1e-12)
    assert_allclose(ls.solve(d**2), re_solved(C, d**2, weights), atol=1e-12)
    assert (ls.weights == weights).all()
    assert (ls.counts["updates"], ls.counts["refactorizations"]) == (2000, 0)
    assert 250 < ls.counts["resets"] < 320  # one for each 32 rows


@pytest.mark.parametrize("orders", [2, 8, 24])
@pytest.mark.parametrize("name", MATRICES)
def test_weights_of_any_spread_against_fractions(name, orders):
    rng, C = np.random.default_rng(orders), MATRICES[name]
    ls = LeastSquares(C, D)
    for step in range(1, 61):
        ls.update(rng.integers(40, size=3), 10 ** rng.uniform(-orders / 2, orders / 2, 3))
        if step % 20 == 0:
            for d in (None, T**7):
                expected = exactly_solved(C, D if d is None else d, ls.weights)
                sizes = np.abs(C).max(axis=0)
                assert_allclose(ls.solve(d) * sizes, expected * sizes, atol=1e-8, rtol=1e-8)


@pytest.mark.parametrize("factor", [0.1, 10])
def test_weights_that_all_creep_away_on_an_exact_fit(factor):
    """An exact fit shows no drift, so only the conditioning can tell that G has decayed."""
    ls = LeastSquares(C, np.zeros(40))
    for row in list(range(40)) * 30:
        ls.update(row, factor * ls.weights[row])
    assert_allclose(ls.solve(D), re_solved(C, D, np.ones(40)), atol=1e-12)
    assert (factor < 1) <= ls.counts["refactorizations"] < 10


def test_a_spoiled_inverse_costs_time_and_not_accuracy():
    for error, refactorizations in ((1e-6, 0), (0.5, 1)):
        ls = LeastSquares(C, D)
        ls._basis.inverse.snapshot.G *= 1 + error
        assert_allclose(ls.solve(T), re_solved(C, T, np.ones(40)), atol=1e-13)
        assert ls.counts["refactorizations"] == refactorizations


def test_a_solve_passes_over_C_twice_and_for_other_targets_four_times():
    ls = LeastSquares(C, D)
    ls.update([3, 4], 2.5)
    for d, passes in ((None, 2), (T, 4)):
        with recording(shapes := []):
            ls.solve(d)
        assert sum(40 in shape for shape in shapes) == passes


def test_targets_that_no_column_explains_give_0():
    ls = LeastSquares(C, D - C @ re_solved(C, D, np.ones(40)))
    assert_allclose(ls.solve(), 0, atol=1e-14)
    assert not ls.solve(np.zeros(40)).any()
    assert ls.counts["refactorizations"] == 0


@pytest.mark.parametrize("size", [1e-150, 1e150])
def test_units_do_not_matter(size):
    ls = LeastSquares(C, D * size, np.full(40, size**2))
    ls.update(slice(None), 1 / size**2)
    assert_allclose(ls.solve() / size, re_solved(C, D, np.ones(40)))


def test_an_update_is_an_assignment():
    given, ls = np.ones(40), LeastSquares(scipy.sparse.csr_array(C), list(D))
    picks = 3, -1, [1, 2, 1], T > 0.8, np.where(T < 0.1), [], range(4), slice(5, 9)
    for rows, values in zip(picks, (2, 3, [4, 5, 6], 0, 8, [], 7, 9), strict=True):
        given[rows] = values
        ls.update(rows, values)
        ls.weights[:] = -1
        assert (ls.weights == given).all()
        assert_allclose(ls.solve(), re_solved(C, D, given))


def test_the_callers_arrays_are_copied():
    arrays = C.copy(), D.copy(), np.ones(40)
    ls = LeastSquares(*arrays)
    for array in arrays:
        array[:] = 0
    ls.update(0, 1e20)  # which needs new coordinates
    assert_allclose(ls.solve(), exactly_solved(C, D, np.append(1e20, np.ones(39))))


@pytest.mark.parametrize("weight", [0, 1e-30])
@pytest.mark.parametrize("rows", [range(10), range(38)])
@pytest.mark.parametrize("mixing", [0, 1])
def test_an_update_that_leaves_dependent_columns_is_refused(mixing, rows, weight):
    groups = MATRICES["groups"] @ (np.eye(5) + mixing * np.full((5, 5), 0.3))
    ls = LeastSquares(groups, D)
    if (
        weight and not mixing
    ):  # the light rows have columns of their own, so only their units change
        ls.update(rows, weight)
        assert_allclose(ls.solve(), exactly_solved(groups, D, ls.weights), rtol=1e-9)
        return
    with pytest.raises(SingularMatrixError, match=r"dependent .* not made"):
        ls.update(rows, weight)
    assert (ls.weights == 1).all()
    assert_allclose(ls.solve(), re_solved(groups, D, np.ones(40)))
    inversions = ls.counts["refactorizations"]
    ls.update(39, 2)
    assert_allclose(ls.solve(), re_solved(groups, D, np.append(np.ones(39), 2)))
    assert ls.counts["refactorizations"] == inversions


def test_weights_far_apart_give_the_right_x_or_are_refused():
    """Small whole numbers with a repeated row, and Gaussian kernels that narrow."""
    rng, t, answered = np.random.default_rng(2), np.arange(12.0), Counter()
    problems = [(np.vander(t, 4), np.sin(t), np.exp(-(t**2) / s)) for s in (8, 1, 0.3, 0.08, 0.02)]
    for orders in [10, 20, 23, 26, 30, 40, 60] * 6:
        A = rng.integers(-9, 10, (7, 4)).astype(float)
        A[1, :3] = A[0, :3]
        problems.append((A[:, :3], A[:, 3], np.append([10.0**orders] * 2, np.ones(5))))
    for C, d, weights in problems:
        for is_gradual in (False, True):
            try:
                ls = LeastSquares(C, d, None if is_gradual else weights)
                for power in np.linspace(0, 1, 30) if is_gradual else ():
                    ls.update(slice(None), weights**power)
            except SingularMatrixError:
                answered[False] += 1
                continue
            answered[True] += 1
            expected = exactly_solved(C, d, weights)
            assert_allclose(ls.solve(), expected, atol=1e-6 * np.abs(expected).max())
    assert min(answered[True], answered[False]) >= 36


def test_an_update_is_refused_about_where_a_start_is():
    """One column nearly repeats another, but for a row whose weight falls."""
    close = np.column_stack([C, C[:, 0] + 1e-9 * np.eye(40)[0]])

    def first_refused(attempt):
        for power in range(40):
            try:
                attempt(np.append(4.0**-power, np.ones(39)))
            except SingularMatrixError:
                return power

    ls = LeastSquares(close, D)
    start = first_refused(lambda weights: LeastSquares(close, D, weights))
    assert start > 1
    assert abs(first_refused(lambda weights: ls.update(0, weights[0])) - start) <= 1


@pytest.mark.parametrize("clone", [copy.copy, lambda ls: pickle.loads(pickle.dumps(ls))])
def test_a_copy_goes_its_own_way(clone):
    ls = LeastSquares(C, D)
    other = clone(ls)
    other.update(0, 5)
    assert_allclose(ls.solve(), re_solved(C, D, np.ones(40)))
    assert_allclose(other.solve(), re_solved(C, D, np.append(5, np.ones(39))))


def test_bad_input_is_named():
    ls = LeastSquares(C, D)
    for call, message in (
        (lambda: LeastSquares(C[:, [0, 1, 0]], D), "dependent"),
        (lambda: LeastSquares(C[:4], D[:4]), "dependent"),
        (lambda: LeastSquares(C, D, -T), r"weights\[1\] is negative"),
        (lambda: LeastSquares(C * 1e-200, D * 1e200), "range of float64"),
        (lambda: ls.update(40, 1), "must pick from 40 rows: index 40"),
        (lambda: ls.update(0.5, 1), "must pick from 40 rows"),
        (lambda: ls.update(None, 1), "a slice or a mask"),
        (lambda: LeastSquares(C * 1e-100, D).solve(D * 1e250), "range of float64"),
        (lambda: ls.update([0, 1], [1, -1]), r"new_weights\[1\] is negative"),
        (lambda: ls.update([0, 1], [1, 2, 3]), "each of the 2 rows"),
        (lambda: ls.update(0, np.nan), "NaN"),
        (lambda: ls.solve(D[:5]), "d has 5 entries"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    assert (ls.weights == 1).all()
