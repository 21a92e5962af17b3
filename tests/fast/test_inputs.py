import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from dask.distributed import Client, LocalCluster

import linfreg
import linfreg_reference
from linfreg.problem.dask_source import DaskSource

RNG = np.random.default_rng(0)
C, D = RNG.integers(-9, 10, (3000, 4)).astype(float), RNG.integers(-999, 999, 3000).astype(float)

FORMS = {
    "lists": lambda: (C.tolist(), D.tolist()),
    "integers": lambda: (C.astype(np.int8), D.astype(int)),
    "float32": lambda: (C.astype(np.float32), D.astype(np.float32)),
    "big-endian": lambda: (C.astype(">f8"), D.astype(">f8")),
    "column order": lambda: (np.asfortranarray(C), D[:, None]),
    "strided": lambda: (np.repeat(C, 2, axis=1)[::-1, ::2], D[::-1]),
    "objects": lambda: (C.astype(object), D),
    "nothing masked": lambda: (np.ma.array(C), np.ma.array(D)),
    "pandas": lambda: (pd.DataFrame(C), pd.Series(D)),
    "nullable pandas": lambda: (pd.DataFrame(C).astype("Int64"), pd.Series(D, dtype="Float64")),
    "csr": lambda: (scipy.sparse.csr_matrix(C), D),
    "coo": lambda: (scipy.sparse.coo_array(C), D),
    "dask": lambda: (da.from_array(C, chunks=(700, 3)), D),
}


@pytest.mark.parametrize("method", ["auto", "monotone"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_data(form, method):
    fit, best = linfreg.solve(*FORMS[form](), method=method), linfreg.solve(C, D)
    assert fit.error == pytest.approx(best.error, rel=fit.rtol)
    assert linfreg.verify(*FORMS[form](), fit)


def spoiled(value, dtype=float):
    matrix = np.ones((4, 2), dtype)
    matrix[2, 1] = matrix[3, 0] = value
    return matrix


ONES = np.ones(4)
BAD = {
    r"C\[2, 1\] is NaN": (spoiled(np.nan), ONES, {}),
    r"C\[2, 1\] is infinite": (scipy.sparse.csc_array(spoiled(-np.inf)), ONES, {}),
    r"C\[2, 1\] is masked": (np.ma.masked_equal(spoiled(7), 7), ONES, {}),
    r"C\[2, 1\] is complex": (spoiled(1j, object), ONES, {}),
    r"C\[2, 1\] is text \('3'\)": (spoiled("3", object).tolist(), ONES, {}),
    r"C\[2, 1\] is None": (spoiled(None, object), ONES, {}),
    r"d\[1\] is NaN": (spoiled(2), [0, np.nan, 0, 0], {}),
    r"d\[1\] is masked": (spoiled(2), np.ma.masked_equal([0.0, 7, 0, 0], 7), {}),
    r"C\[1\] has 1 entries": ([[1, 2], [3]], [1, 2], {}),
    "d has 3 entries, but C has 4 rows": (spoiled(2), ONES[:3], {}),
    "C is empty": (np.empty((0, 2)), [], {}),
    r"its shape is \(4, 0\)": (np.empty((4, 0)), ONES, {}),
    "C must have 2 dimensions": (ONES, ONES, {}),
    "d must have 1 dimension": (spoiled(2), spoiled(2), {}),
    "range of float64": (spoiled(2) * 1e-200, ONES * [1e200, 0, 0, 0], {}),
    "rtol must be .* not 0": (spoiled(2), ONES, {"rtol": 0}),
    "rtol must be .* not nan": (spoiled(2), ONES, {"rtol": np.nan}),
    "rtol must be .* not '1'": (spoiled(2), ONES, {"rtol": "1"}),
    "method must be one of": (spoiled(2), ONES, {"method": "simplex"}),
    "max_iter must": (spoiled(2), ONES, {"max_iter": -1}),
    "time_limit must": (spoiled(2), ONES, {"time_limit": np.nan}),
    "callback must": (spoiled(2), ONES, {"callback": 3}),
    "seed must": (spoiled(2), ONES, {"seed": -1}),
    "params": (spoiled(2), ONES, {"params": "fast"}),
    r"weights\[2\] is negative": (spoiled(2), ONES, {"weights": [1, 0, -1, 1]}),
    "weights are all zero": (spoiled(2), ONES, {"weights": 0 * ONES}),
    r"10,000,000 x 1,000,000: this needs about [\d,.]+ GiB": (
        np.broadcast_to(1.0, (10**7, 10**6)), np.broadcast_to(1.0, 10**7), {},
    ),
    "10,000,000,000 x 50": (np.broadcast_to(1.0, (10**10, 50)), np.broadcast_to(1.0, 10**10), {}),
}  # fmt: skip


@pytest.mark.parametrize(
    "solve", [linfreg.solve, linfreg_reference.solve], ids=["fast", "reference"]
)
@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(solve, message):
    matrix, target, options = BAD[message]
    with pytest.raises(ValueError, match=message):
        solve(matrix, target, **options)


@pytest.mark.parametrize("form", ["rows", "columns", "float32", "weights", "mapped", "sparse"])
def test_tall_data_is_never_copied(form, tmp_path):
    rng = np.random.default_rng(0)
    matrix, target = rng.standard_normal((300_000, 20)), rng.standard_normal(300_000)
    if form == "mapped":
        np.save(tmp_path / "C.npy", matrix)
    given = {
        "columns": lambda: np.asfortranarray(matrix),
        "float32": lambda: matrix.astype(np.float32),
        "mapped": lambda: np.load(tmp_path / "C.npy", mmap_mode="r"),
        "sparse": lambda: scipy.sparse.csr_array(matrix * (matrix > 1.5)),
    }.get(form, lambda: matrix)()
    weights = np.ones(len(target)) if form == "weights" else None
    tracemalloc.start()
    fit = linfreg.solve(given, target, weights=weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.status == "optimal"
    assert peak < matrix.nbytes / 8
    assert fit.counts["passes"] <= 12


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_on_a_dask_cluster_only_chosen_rows_come_back(monkeypatch):
    returned, remember = [], DaskSource._remember
    monkeypatch.setattr(
        DaskSource,
        "_remember",
        lambda self, ids, *rest: returned.append(len(ids)) or remember(self, ids, *rest),
    )
    rng = da.random.default_rng(0)
    matrix, target = (
        rng.normal(size=(200_000, 6), chunks=(25_000, 6)),
        rng.normal(size=200_000, chunks=40_000),
    )
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster):
        fit = linfreg.solve(matrix, target)
        with pytest.raises(ValueError, match=r"C\[\d+, \d\] is NaN"):
            linfreg.solve(da.where(matrix > 4, np.nan, matrix), target)
    assert fit.error == pytest.approx(
        linfreg.solve(matrix.compute(), target.compute()).error, rel=1e-10
    )
    assert 0 < sum(returned) < 4000
