"""Formulas as blocks of an inverse, and the compact form against the paper's literal one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from linfreg import Parameters
from linfreg.maintenance import BlockMatrix, Formula, ImplicitInverse, TwoLevelInverse
from linfreg.maintenance.one_level import OneLevel
from linfreg.maintenance.saddle import SaddleSystem
from linfreg.maintenance.two_level import TwoLevel
from linfreg.paper.formulas import PaperFormulas
from linfreg.paper.frame import Frame
from linfreg.paper.solution import MaintainedSolution
from linfreg.paper.structures import DSInv
from linfreg.problem.door import checked_problem
from linfreg.sketches.signs import SignSketch
from linfreg_reference.contract.draws import Purpose
from linfreg_reference.sketched import draw_sketch


def test_each_operation():
    A, B, D = np.random.default_rng(0).standard_normal((3, 4, 4))
    a, b, d = map(Formula.input, (A, B, D[:, :2]))
    block = BlockMatrix(((a + b).inverse() @ a - (b @ b).inverse()) @ d)
    expected = (np.linalg.solve(A + B, A) - np.linalg.inv(B @ B)) @ D[:, :2]
    assert_allclose(np.linalg.inv(block.matrix)[np.ix_(block.rows, block.columns)], expected)
    for build in (lambda: a + d, lambda: d @ a, d.inverse):
        with pytest.raises(ValueError, match="shape"):
            build()


@pytest.mark.parametrize("levels", [1, 2])
def test_the_compact_form_matches_algorithms_6_to_9_as_written(levels):
    rng, n, b, T = np.random.default_rng(levels), 7, 3, 12
    frame = Frame(checked_problem(rng.standard_normal((n, 2)), rng.standard_normal(n)))
    C, d, r = np.vstack([frame.Q, -frame.Q]), np.append(frame.target, -frame.target), np.ones(2 * n)
    p = Parameters(eps=0.1, alpha=1, tau=1, T=T, levels=levels, reset_rank=6, partial_reset_rank=2)
    compact = MaintainedSolution(frame, r, p)

    paper, U = PaperFormulas(C, d, r), rng.standard_normal((2, 2 * n))
    stacked = np.vstack([draw_sketch(0, i, b, 2 * n) for i in range(T)])
    formulas = (
        paper.sketched_residual(stacked),
        paper.weighted_residual(),
        paper.l3_sketched_residual(U),
    )
    blocks = [BlockMatrix(formula) for formula in (*formulas, paper.solution_map)]
    v = np.zeros(len(blocks[3].matrix))
    v[blocks[3].columns] = d
    literal = [
        *(TwoLevelInverse(block.matrix) for block in blocks[:3]),
        ImplicitInverse(blocks[3].matrix, v),
    ]
    roots = [(paper.R_half, 1 / 2), (paper.R_half, 1 / 2), (paper.R_third, 1 / 3), None]

    for i in range(T):
        compact.sum.add()
        u = np.append(compact.residual(), -compact.residual())
        found = DSInv(compact, p, 0).query(r, 1.0, SignSketch(0, Purpose.EMBEDDING, i, b, 2 * n))
        sketched, weighted, cubic = (
            literal[j].query(blocks[j].rows, blocks[j].columns)[:, 0] for j in range(3)
        )
        assert_allclose(found, sketched[i * b : (i + 1) * b], atol=1e-11)
        assert_allclose(
            np.sqrt(r[:3]) * compact.residual_at(np.arange(3)), weighted[:3], atol=1e-11
        )
        assert_allclose(U @ (np.cbrt(r) * u), cubic, atol=1e-11)
        assert_allclose(compact.sums()[1], literal[3].query_sum()[blocks[3].rows], atol=1e-11)

        rows, before = rng.choice(2 * n, 2, replace=False), r
        r = r.copy()
        r[rows] *= rng.uniform(0.5, 2, 2)
        compact.update(r)
        for block, inverse, root in zip(blocks, literal, roots, strict=True):
            inputs = filter(None, [(paper.R, 1), root])
            changes = [block.changes(R, rows, rows, (r**a - before**a)[rows]) for R, a in inputs]
            inverse.update(*map(np.concatenate, zip(*changes, strict=True)))
    assert compact.inverse.counts["resets"]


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
