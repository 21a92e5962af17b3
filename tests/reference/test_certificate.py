import numpy as np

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
