from fractions import Fraction

import numpy as np
import pytest

from linfreg_reference import certificate
from linfreg_reference.least_squares import Regression


def test_the_bound_holds_on_an_ill_conditioned_basis_and_is_not_given_away():
    """Against T₁₈, whose best polynomial of a lower degree is 0, with the error 1."""
    t = np.cos(np.linspace(0, np.pi, 19))
    C, d = np.vander((t + 1) / 2, 18), (-1.0) ** np.arange(19)
    y = -d * np.r_[0.5, np.ones(17), 0.5]
    bound, proof = certificate.lower_bound(Regression(C, d), np.zeros(18), y)
    assert 1 - 1e-5 <= bound <= 1 + 1e-9
    assert np.abs(C.T @ proof).max() < 1e-15


def test_a_y_far_from_any_dual_is_projected_first():
    C, d = np.ones((3, 1)), np.array([0.0, 1, 2])
    bound, proof = certificate.lower_bound(Regression(C, d), np.ones(1), np.array([9.0, 8, 7]))
    assert 1 - 1e-11 < bound < 1
    assert np.allclose(proof, [0.5, 0, -0.5])


def test_a_y_that_proves_nothing_gives_0():
    problem = Regression(np.eye(3, 1), np.array([0.0, 1, 2]))
    for y in ([1.0, 0, 0], [0.0, 0, 1]):  # in the range of C; and of the wrong sign
        assert certificate.lower_bound(problem, np.zeros(1), np.array(y))[0] == 0


def test_the_bound_pays_for_what_the_projection_leaves():
    """The module's formula, where Q is so poor that it takes nothing off y."""
    C, d = np.vander(np.arange(9.0), 2), (-1.0) ** np.arange(9)
    problem = Regression(C, d)
    Q, problem.Q = problem.Q, 0 * problem.Q
    y = -d * np.r_[0.5, np.ones(7), 0.5] + 1e-3
    bound, y = certificate.lower_bound(problem, np.zeros(2), y)
    leak = certificate._LEAK_MARGIN * 2 * 3 * np.linalg.norm(Q.T @ y)
    assert bound == pytest.approx((-y @ d - leak) / (1 + leak), rel=1e-12)
    assert 0.5 < bound < 0.9


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_the_bound_is_that_of_the_y_that_is_returned(share):
    """Here each refinement takes off only a share of Py, so they all run."""
    C, d = np.vander(np.arange(9.0), 2), (-1.0) ** np.arange(9)
    problem = Regression(C, d)
    Q, problem.Q = problem.Q, share * problem.Q
    bound, y = certificate.lower_bound(problem, np.zeros(2), -d * np.r_[0.5, [1] * 7, 0.5] + 1e-2)
    leak = certificate._LEAK_MARGIN * 2 * 3 * np.linalg.norm(Q.T @ y)
    assert bound == pytest.approx((-y @ d - leak) / (1 + leak), rel=1e-11)
    assert np.abs(y).sum() == pytest.approx(1, rel=1e-14)


def test_products_are_exact_to_twice_the_precision():
    rng = np.random.default_rng(0)
    A, v = rng.standard_normal((50, 6)), rng.standard_normal(6)
    A[:, -1] = -(A[:, :-1] @ v[:-1]) / v[-1]  # so that each row all but cancels
    exact = np.vectorize(Fraction, otypes=[object])
    expected = (exact(A) @ exact(v)).astype(float)
    assert np.abs(certificate.exact_products(A, v) - expected).max() < 1e-30
