"""The engine's sparse rows, against dense arrays."""

import numpy as np
import pytest
import scipy.sparse as sp

from linfreg.problem.csr import Csr


@pytest.fixture(params=[np.int32, np.int64])
def pair(request):
    """With an empty row and an empty column."""
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((12, 7)) * (rng.random((12, 7)) < 0.4)
    dense[3] = dense[:, 5] = 0
    A = sp.csr_array(dense)
    A.indices, A.indptr = A.indices.astype(request.param), A.indptr.astype(request.param)
    return Csr.of(A), dense


def test_products(pair):
    A, dense = pair
    V, Q = np.cos(np.arange(21.0)).reshape(7, 3), np.sin(np.arange(36.0)).reshape(12, 3)
    for v, q in ((V, Q), (V[:, 1], Q[:, 1])):
        assert A @ v == pytest.approx(dense @ v)
        assert A.T @ q == pytest.approx(dense.T @ q)


def test_the_transpose_has_its_columns_in_order(pair):
    A, dense = pair
    assert np.array_equal(A.transposed().toarray(), dense.T)
    assert np.array_equal(A.transposed().indices, sp.csr_array(dense.T).indices)


@pytest.mark.parametrize(
    "rows",
    [
        *(slice(None), slice(2, 9), slice(9, 2), slice(1, None, 3)),
        *(np.array([11, 3, 0, 0]), np.arange(0), np.arange(12) % 3 == 0),
    ],
    ids=str,
)
def test_rows_and_columns(pair, rows):
    (A, dense), columns = pair, np.array([1, 2, 5])
    assert np.array_equal(A[rows].toarray(), dense[rows])
    assert np.array_equal(A[rows, columns].toarray(), dense[rows][:, columns])


def test_unsorted_entries_are_sorted_in_a_copy():
    given = sp.csr_array(([1.0, 2.0], [2, 0], [0, 2]), (1, 3))
    assert Csr.of(given).indices.tolist() == [0, 2]
    assert given.indices.tolist() == [2, 0]
