"""Starts, threads, limits, and the forms that inputs come in."""

import _thread
import itertools
import signal
import types

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import linfreg
from linfreg import FitWarning, kernel, workers
from linfreg.engine import compiled
from linfreg_reference.contract import inputs, options
from linfreg_reference.contract.memory import cgroup_limits


def gaussian(n, k):
    rng = np.random.default_rng(1)
    return rng.standard_normal((n, k)), rng.standard_normal(n)


@pytest.mark.parametrize("keywords", [{}, {"bounds": (-0.02, 1)}], ids=["free", "bounds"])
@pytest.mark.parametrize("shape", [(20_000, 12), (700, 150)], ids=str)
def test_a_start_saves_steps_and_changes_no_answer(shape, keywords):
    C, d = gaussian(*shape)
    most = shape[0] * 99 // 100
    earlier = linfreg.solve(C[:most], d[:most] + 1e-4 * C[:most, 0] ** 2, **keywords)
    cold = linfreg.solve(C, d, **keywords)
    for start in (earlier, earlier.x, list(100 * earlier.x)):
        warm = linfreg.solve(C, d, start=start, **keywords)
        assert warm.error == pytest.approx(cold.error, rel=1e-9)
        assert linfreg.verify(C, d, warm, **keywords)
    again = linfreg.solve(C, d, start=cold, **keywords)
    assert again.counts["interior_point_steps"] == 0
    assert again.iterations < 0.7 * cold.iterations
    assert linfreg.solve(C[:most], d[:most], start=cold, **keywords).status == "optimal"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"start": [1, 2]}, "start must have 3 coefficients"),
        ({"start": [1, np.nan, 2]}, r"start\[1\] is NaN"),
        ({"start": [1, 2, 3], "method": "monotone"}, "Leave out start"),
        ({"workers": 0}, "workers must"),
        ({"workers": 1.5}, "workers must"),
    ],
)
def test_bad_options(keywords, message):
    with pytest.raises(ValueError, match=message):
        linfreg.solve(*gaussian(9, 3), **keywords)


def test_the_answer_does_not_depend_on_the_workers(monkeypatch):
    pools, make = [], workers.ThreadPoolExecutor
    monkeypatch.setattr(workers, "ThreadPoolExecutor", lambda n: pools.append(n) or make(n))
    (C, d), many = gaussian(700_000, 8), gaussian(4000, 50)[0]
    one = linfreg.solve(C, d), linfreg.solve_many(C[:50], many)
    assert not pools  # BLAS has one thread here
    three = (
        linfreg.solve(C, d, workers=3),
        linfreg.solve_many(C[:50], many[:4000], workers=3) if kernel.COMPILED else one[1],
    )
    assert all((a.x == b.x).all() for a, b in zip(one, three, strict=True))
    assert (one[0].lower_bound, one[0].counts) == (three[0].lower_bound, three[0].counts)
    assert set(pools) == ({3} if kernel.COMPILED else set())
    with threadpool_limits(2):
        assert workers.blas_threads() == 2


@pytest.fixture
def _ticking_clock(monkeypatch):
    """Each look at the clock takes a second."""
    monkeypatch.setattr(
        options, "time", types.SimpleNamespace(monotonic=itertools.count().__next__)
    )


@pytest.mark.usefixtures("_ticking_clock")
@pytest.mark.parametrize("shape", [(50_000, 12), (600, 150)], ids=str)
def test_the_clock_is_read_between_steps(shape):
    C, d = gaussian(*shape)
    with pytest.warns(FitWarning, match="time limit"):
        fit = linfreg.solve(C, d, time_limit=2)
    assert (fit.status, fit.iterations > 0) == ("time_limit", True)
    assert linfreg.verify(C, d, fit)


@pytest.mark.usefixtures("_ticking_clock")
def test_many_fits_heed_the_clock():
    C, targets = gaussian(50, 3)[0], gaussian(5000, 50)[0]
    with pytest.warns(FitWarning, match="of 5000 fits fall short"):
        fits = linfreg.solve_many(C, targets, time_limit=20 - 17 * kernel.COMPILED)
    assert (fits.status[0], fits.status[-1]) == ("optimal", "time_limit")
    assert linfreg.verify(C, targets[-1], fits[-1])


@pytest.fixture
def _ctrl_c_is_heard():
    """A shell starts its background jobs with SIGINT ignored, and Python leaves it so."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.skipif(not kernel.COMPILED, reason="there is no compiled loop")
@pytest.mark.usefixtures("_ctrl_c_is_heard")
@pytest.mark.parametrize("count", [1, 2])
def test_ctrl_c_ends_many_fits_after_the_batches_begun(count, monkeypatch):
    batches, run = [], compiled.run_stack

    def interrupted(*arguments):
        batches.append(run(*arguments))
        if len(batches) == 1:
            _thread.interrupt_main()

    monkeypatch.setattr(compiled, "run_stack", interrupted)
    with pytest.raises(KeyboardInterrupt):
        linfreg.solve_many(gaussian(200, 10)[0], gaussian(5000, 200)[0], workers=count)
    assert len(batches) <= 3 * count


def test_an_error_in_a_callback_reaches_the_caller():
    with pytest.raises(ValueError, match="invalid literal"):
        linfreg.solve(*gaussian(50, 3), callback=lambda progress: int("x"))


@pytest.mark.parametrize(
    ("keywords", "x"),
    [
        ({"A_ub": np.eye(2), "b_ub": [np.inf, 0]}, [1, 0]),
        ({"A_ub": np.eye(2), "b_ub": [[np.inf, 0]]}, [1, 0]),
        ({"A_ub": [[0, 1]], "b_ub": np.array(0.0)}, [1, 0]),
        ({"A_eq": [0, 1], "b_eq": 0}, [1, 0]),
        ({"bounds": [(np.nan, np.nan), (None, 0)]}, [1, 0]),
        ({"bounds": []}, [1, 2]),
        ({"bounds": [[]]}, [1, 2]),
        ({"A_ub": [], "b_ub": []}, [1, 2]),
        ({"A_ub": np.empty((0, 2))}, [1, 2]),
    ],
)
def test_the_forms_of_linprog(keywords, x):
    fit = linfreg.solve(np.eye(2), [1, 2], **keywords)
    assert fit.x == pytest.approx(x)
    assert linfreg.verify(np.eye(2), [1, 2], fit, **keywords)


def test_frames_are_not_read_cell_by_cell(monkeypatch):
    monkeypatch.setattr(inputs, "_from_objects", None)
    C, d = gaussian(60, 3)
    frame = pd.DataFrame({"a": C[:, 0], "b": C[:, 1] > 0, "c": pd.array(C[:, 2], "Float64")})
    expected = linfreg.solve(np.c_[C[:, 0], C[:, 1] > 0, C[:, 2]], d).error
    assert linfreg.solve(frame, pd.Series(d)).error == pytest.approx(expected)
    assert linfreg.solve(
        da.from_array(frame.to_numpy(float), 25), pd.Series(d)
    ).error == pytest.approx(expected)
    with pytest.warns(FitWarning, match="indexes of C and d differ"):
        assert linfreg.solve(frame, pd.Series(d, range(60, 0, -1))).error == pytest.approx(expected)
    frame.loc[7, "c"] = pd.NA
    with pytest.raises(ValueError, match=r"C\[7, 2\] is NaN"):
        linfreg.solve(frame, d)


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/a/b/c", "a/b/memory.max"), ("4:memory:/a/b", "memory/a/memory.limit_in_bytes")],
)
def test_a_limit_on_an_enclosing_cgroup_is_seen(line, file, tmp_path):
    texts = {
        "proc/self/cgroup": line,
        f"sys/fs/cgroup/{file}": "123",
        "sys/fs/cgroup/memory.max": "max",
    }
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroup_limits(tmp_path) == [123]


def test_an_unaligned_stack_gives_the_aligned_ones_fits():
    rng = np.random.default_rng(0)
    C, d = rng.standard_normal((4, 20, 3)), rng.standard_normal((4, 20))
    shifted = np.zeros(C.nbytes + 1, np.uint8)[1:].view(float).reshape(C.shape)
    shifted[:] = C
    assert linfreg.solve_many(shifted, d).error == pytest.approx(linfreg.solve_many(C, d).error)
