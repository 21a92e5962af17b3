import numpy as np
import pytest

import linfreg
from lp_peers import PEERS
from problems import with_keywords
from workloads import SPARSE, STRUCTURED, best_time, workload

SHAPES = pytest.mark.parametrize(
    "shape", [(200, 10), (10_000, 20), (100_000, 20), (1_000, 500)], ids=str
)


@SHAPES
def test_solve(benchmark, guard, shape):
    C, d = workload("Gaussian", *shape)
    assert benchmark(linfreg.solve, C, d).gap <= 1e-8
    guard(lambda: linfreg.solve(C, d))


@SHAPES
def test_beside_highs(benchmark, finding, shape):
    C, d = workload("Gaussian", *shape)
    fit = benchmark(linfreg.solve, C, d)
    # `tox -e peers` tries every form. One of these two is the fastest for HiGHS on each shape.
    # At 100,000 rows the dual takes minutes.
    forms, tried = PEERS["HiGHS simplex"], ("two-sided", "dual")[: 1 + (len(C) < 100_000)]
    seconds, x = min((best_time(forms[form](C, d), 0.2) for form in tried), key=lambda r: r[0])
    assert np.abs(C @ x - d).max() == pytest.approx(fit.error, rel=1e-6)
    finding(f"{shape}: {seconds / benchmark.stats['min']:.0f} times faster than HiGHS")


def test_solve_with_bounds(benchmark, guard):
    C, d = workload("Gaussian", 10_000, 20)
    assert benchmark(linfreg.solve, C, d, bounds=(-0.5, 0.5)).gap <= 1e-8
    guard(lambda: linfreg.solve(C, d, bounds=(-0.5, 0.5)))


def test_solve_many(benchmark, guard):
    rng = np.random.default_rng(0)
    C, d = rng.standard_normal((2000, 50, 3)), rng.standard_normal((2000, 50))
    assert set(benchmark(linfreg.solve_many, C, d).status) == {"optimal"}
    guard(lambda: linfreg.solve_many(C, d))


@pytest.mark.filterwarnings("ignore::linfreg.FitWarning")
@pytest.mark.parametrize("name", [*STRUCTURED, *list(SPARSE)[0:7:2]])
def test_structured(benchmark, guard, name):
    C, d, keywords = with_keywords((STRUCTURED | SPARSE)[name][0]())
    assert benchmark(linfreg.solve, C, d, **keywords).gap <= 1e-3
    guard(lambda: linfreg.solve(C, d, **keywords))


@pytest.mark.parametrize("name", ["weights", "time_limit", "bounds", "start"])
def test_small_with_a_keyword(benchmark, guard, name):
    C, d = workload("Gaussian", 200, 10)
    values = {
        "weights": 1 + d**2,
        "time_limit": 9,
        "bounds": (-0.5, 0.5),
        "start": linfreg.solve(C, d),
    }
    assert benchmark(linfreg.solve, C, d, **{name: values[name]}).gap <= 1e-8
    guard(lambda: linfreg.solve(C, d, **{name: values[name]}))
