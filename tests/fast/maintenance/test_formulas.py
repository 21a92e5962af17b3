"""Formulas as blocks of an inverse, and the saddle matrix's implicit inverse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from linfreg.maintenance import BlockMatrix, Formula
from linfreg.maintenance.one_level import OneLevel
from linfreg.maintenance.saddle import SaddleSystem
from linfreg.maintenance.two_level import TwoLevel


def test_each_operation():
    A, B, D = np.random.default_rng(0).standard_normal((3, 4, 4))
    a, b, d = map(Formula.input, (A, B, D[:, :2]))
    block = BlockMatrix(((a + b).inverse() @ a - (b @ b).inverse()) @ d)
    expected = (np.linalg.solve(A + B, A) - np.linalg.inv(B @ B)) @ D[:, :2]
    assert_allclose(np.linalg.inv(block.matrix)[np.ix_(block.rows, block.columns)], expected)
    assert block.changes(d, [0], [0], [2.0])[2].tolist() == [2.0]
    with pytest.raises(ValueError, match="outside"):
        block.changes(d, [0], [2], [1.0])
    for build in (lambda: a + d, lambda: d @ a, d.inverse):
        with pytest.raises(ValueError, match="shape"):
            build()


@pytest.mark.parametrize("make", [lambda s: OneLevel(s, 5), lambda s: TwoLevel(s, 7, 2)])
def test_the_implicit_saddle_inverse_is_the_whole_inverse(make):
    rng = np.random.default_rng(3)
    C, d, r = rng.standard_normal((9, 3)), rng.standard_normal(9), rng.uniform(1, 2, 9)
    inverse, every = make(SaddleSystem(C, d, r)), np.arange(13)
    for _ in range(20):
        rows = rng.choice(9, 2, replace=False)
        r[rows] = 10 ** rng.uniform(-1, 1, 2)
        inverse.assign(rows, rows, -1 / r[rows])
        M = np.block([[np.diag(-1 / r), C, -d[:, None]], [C.T, np.zeros((3, 4))], [np.eye(13)[12]]])
        assert_allclose(inverse.query(every, every) @ M, np.eye(13), atol=1e-10)
    inverse.reset()
    inverse.snapshot._G *= 1.001
    inverse.assign(rows, rows, -3 / r[rows])
    inverse.reset()
    assert inverse.counts["refactorizations"] == 1
