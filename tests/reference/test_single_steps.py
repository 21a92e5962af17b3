"""Single steps against values worked out by hand from the paper's formulas.

With one column of ones, Δ is the mean of d weighted by r̄.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from linfreg_reference import Algorithm, Parameters, State

D = np.array([0.0, 0.0, 0.0, 4.0])  # Δ = 1, u = (1, 1, 1, −3), and each r is 1.1
BASE = Parameters(eps=0.1, alpha=0.5, tau=10, rho=10, T=1, C3=2)


def first_step(method, d=D, scale=1.0, sketch=None, estimates=None, **changes):
    algorithm = Algorithm(np.ones((len(d), 1)), d, method=method, params=BASE.replace(**changes))
    return algorithm.step(algorithm.start(), scale, sketch=sketch, estimates=estimates)


def assert_widened(step, rows, by=0.11):
    """(1 + ε)·1 + ε²Φ/n is 1.11."""
    expected = np.ones(len(step.w))
    expected[rows] += by
    assert (step.kind, step.touched.tolist()) == ("width", rows)
    assert (step.after.i, step.after.k) == (0, 1)
    assert_allclose(step.after.w, expected, rtol=1e-13)


def test_monotone_primal_step():
    step = first_step("monotone")
    assert (step.kind, step.i, step.k, step.after.i, step.u_hat) == ("primal", 0, 0, 1, None)
    assert_allclose([*step.Delta, *step.u, step.Phi, step.Psi], [1, 1, 1, 1, -3, 4, 13.2])
    assert_allclose(step.r, 1.1)
    assert_allclose(step.after.w, [1.05, 1.05, 1.05, 1.15])
    assert_allclose(step.after.r_bar, step.after.w + 0.1 * 4.3 / 4)


def test_residuals_are_in_units_of_the_scale():
    assert_allclose(first_step("monotone", scale=2.0).u, [0.5, 0.5, 0.5, -1.5])


def test_monotone_width_step():
    assert_widened(first_step("monotone", tau=2), [3])


def test_a_step_from_a_given_state_uses_its_lazy_weights():
    algorithm = Algorithm(np.ones((4, 1)), D, params=BASE)
    state = State(7, 2, np.ones(4), np.array([1.0, 1, 1, 3]))
    step = algorithm.step(state, 1.0)
    assert_allclose([*step.Delta, step.Psi], [2, 24])
    assert (step.after.i, step.after.k) == (8, 2)
    assert_allclose(state.w, 1)


@pytest.mark.parametrize("method", ["accelerated", "stable"])
def test_signed_primal_step(method):
    step = first_step(method)
    assert_allclose(step.u, [1, 1, 1, -3, -1, -1, -1, 3])
    assert_allclose([step.Phi, step.Psi], [8, 26.4])
    down = 0.05 / 1.2
    assert_allclose(step.after.w, [*[1.05] * 3, 1 - 3 * down, *[1 - down] * 3, 1.15])


def test_the_cap_keeps_weights_positive():
    assert_allclose(first_step("stable", alpha=100).after.w, [1.5] * 3 + [0.5] * 4 + [1.5])


# Σ r|u|³ = 66 and Ψ = 26.4, so any ρ below 1.25 brings a width step, with S = {3, 7} above 1.
def test_accelerated_width_step_where_H_is_S():
    assert_widened(first_step("accelerated", rho=1.2), [3, 7])
    assert first_step("accelerated", rho=1.26).kind == "primal"


def test_accelerated_width_step_where_H_is_not_S():
    assert_widened(first_step("accelerated", rho=1.2, tau=20), [3, 7])  # room for one; γ = 1
    assert_widened(first_step("accelerated", rho=1.2, tau=48), [3], by=0.055)  # for none; γ = 1/2


def test_stable_width_step_where_H_is_not_S():
    assert_widened(first_step("stable", rho=1.2, tau=48), [3])
    assert_widened(first_step("stable", rho=0.9, tau=10), [0, 1, 2])  # room for two, and then ē


def test_stable_width_step_takes_the_first_bucket_that_is_heavy_enough():
    # The bucket from ρ has Σ r|u|³ = 6.6, and needs 0.9·26.4 / log₂(4/0.09) = 4.3.
    assert_widened(first_step("stable", rho=0.9, tau=1), [0, 1, 2, 4, 5, 6])
    # With u = (1, …, 1, −9) it has 19.8, and needs 0.9·198 / log₂(10/0.09) = 26.
    assert_widened(first_step("stable", np.eye(10)[9] * 10, rho=0.9, tau=1), [9, 19])


def test_a_bucket_never_needs_more_than_all_of_rho_psi():
    """With n/(ερ) at most 2, the paper's count of buckets would be below 1, or 0."""
    for rho in (40, 50):
        step = first_step("sketched", rho=rho, tau=1, scale=0.02)  # u = (50, 50, 50, −150)
        assert step.kind == "primal" or step.touched.tolist() == [3, 7]
        step = first_step("stable", rho=rho, tau=1, scale=0.0199)
        assert step.touched.tolist() == [3, 7]


def test_sketched_primal_step():
    S = np.array([[1.0, 1, 1, 1, -1, -1, 1, 1], [1, -1, 1, -1, 1, 1, 1, 1]]) / np.sqrt(2)
    step = first_step("sketched", sketch=S, b=2)  # √2·S u = (4, 4)
    assert_allclose(step.u_hat, [4, 0, 4, 0, 0, 0, 4, 4], atol=1e-13)
    assert_allclose(step.after.w, np.where(step.u_hat > 1, 1 + 0.2 * 1.2, 1))
    falling = first_step("sketched", b=None)
    assert_allclose(falling.after.w[3], 1 - 0.15 / 1.15)


def test_sketched_draws_a_fresh_sketch_for_each_primal_step():
    algorithm = Algorithm(np.ones((4, 1)), D, method="sketched", params=BASE.replace(b=50))
    start = algorithm.start()
    again, later = (algorithm.step(State(i, 0, start.w, start.r_bar), 1.0).u_hat for i in (0, 1))
    assert_allclose(algorithm.step(start, 1.0).u_hat, again)
    assert np.abs(later - again).max() > 0.1


def test_sketched_width_step_branches():
    assert first_step("sketched", rho=1.26).kind == "primal"  # C₃ρΨ ≥ 66
    assert_widened(first_step("sketched", rho=1.2, tau=48), [0])  # S starts at 0.3
    assert_widened(first_step("sketched", rho=1.2, tau=1), [3, 7])


def test_sketched_width_step_is_never_empty():
    # An estimate can call for a width step where every |u| is below ρ, so that no ζ* exists,
    assert_widened(first_step("sketched", rho=3.5, tau=1, estimates=(26.4, 100)), [3, 7])
    # or where S is empty.
    assert first_step("sketched", rho=13, estimates=(26.4, 400)).kind == "primal"
