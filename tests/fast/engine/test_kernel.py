import shutil
import subprocess
import sysconfig
import warnings
from pathlib import Path

import numpy as np
import pytest

import linfreg
from linfreg import kernel
from linfreg.engine import cone_point
from linfreg.engine.compiled import _TOLERANCES
from linfreg.filters.grid import Grid
from linfreg.filters.response import LinearPhase, _turns
from linfreg.filters.specification import checked_bands
from linfreg.kernel import cones

pytestmark = pytest.mark.skipif(not kernel.COMPILED, reason="there is no compiled kernel")

SOURCE = Path(__file__).parents[3] / "fast" / "linfreg" / "kernel" / "module.c"
C, WHOLE = np.random.default_rng(0).random((16, 3)), np.zeros(4, np.int64)


def calls():
    new, cold = np.zeros, np.array([-1, -1, -1, -2])
    return {
        "column_sizes": [C, new(16), new(3)],
        "scan": [C, new(16), new(16), new(3), 0, 16, 0.0, WHOLE.copy(), new(4), new(3)],
        "accurate_dense": [C, new(3), new(16), new(16)],
        "accurate_sparse": [WHOLE + 1, WHOLE + 1, new(4), new(2), new(2), new(2)],
        "cone_rows": [new((2, 8)), new((6, 4)), new((4, 4)), 4, new((3, 8))],
        "cone_step": [new((2, 8)), new((6, 4)), new((4, 4)), 4, np.eye(3), new(4), new(3), 1, 0.9],
        "confirm": [
            *(C, new(16), new(16), new((3, 2)), new(3)),
            *(WHOLE.copy(), new(4), WHOLE.copy(), new((1, 4)), WHOLE[:3], new(3), new(3), new(3)),
            *[1.0] * 5,
        ],
        "tops": [new(4), WHOLE.copy(), new(4), WHOLE.copy(), new(4)],
        "turns": [new(3), new(2), new((2, 6))],
        "exchange": [
            C.T.copy(),
            new(16),
            cold,
            new(4),
            np.eye(4),
            new(4),
            new(28),
            16,
            16,
            16,
            0,
            0,
            0,
            9,
        ],
        "loop": [
            C,
            C[:, 0],
            new(16),
            new((3, 2)),
            None,
            new(16),
            np.zeros(6, np.int64),
            1e-8,
            _TOLERANCES,
            None,
            None,
        ],
    }


@pytest.mark.parametrize("name", calls())
def test_an_array_of_the_wrong_type_or_length_is_refused(name):
    function = getattr(kernel.native, name)
    function(*calls()[name])
    for place, good in enumerate(calls()[name]):
        for bad in (good.astype(np.float32), good[:-1], "text") if np.ndim(good) else ():
            arguments = calls()[name]
            arguments[place] = bad
            with pytest.raises((TypeError, ValueError)):
                function(*arguments)


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [("scan", 5, 17), ("exchange", 9, 17), ("exchange", 2, WHOLE + 16), ("loop", 4, WHOLE - 1)],
)
def test_an_index_out_of_range_is_refused(name, place, value):
    arguments = calls()[name]
    arguments[place] = value
    with pytest.raises(ValueError, match="out of range"):
        getattr(kernel.native, name)(*arguments)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no compiler")
def test_it_refuses_to_build_with_fast_math():
    command = ["cc", "-fsyntax-only", f"-I{sysconfig.get_paths()['include']}", SOURCE]
    assert subprocess.run(command, capture_output=True).returncode == 0
    assert b"proofs false" in subprocess.run([*command, "-ffast-math"], capture_output=True).stderr


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs longer floats")
def test_turns_are_right_to_the_last_digit():
    f, lags = np.random.default_rng(0).uniform(-0.5, 0.5, 999), np.arange(-3.5, 9000, 71.25)
    f[:9] = np.arange(-4, 5) / 8
    assert np.abs(_turns(f, lags) - _turns(f, lags.astype(np.longdouble))).max() < 3e-16


@pytest.mark.parametrize("seed", range(6))
def test_the_peaks_on_a_filters_grid_are_numpys(seed, monkeypatch):
    edges = [0, 0.1, 0.15, 0.15, 0.2, np.nextafter(0.2, 1), 0.3, 0.4, 0.4, 0.5]
    grid = Grid(checked_bands(edges, [1] * 5, None, "bandpass", 1.0), LinearPhase(31, False))
    error = np.random.default_rng(seed).standard_normal(len(grid.points.f))
    error = error.round() if seed % 2 else error  # with ties and zeros
    places, vertices = grid._tops(error)
    monkeypatch.setattr(kernel, "COMPILED", False)
    expected = grid._tops(error)
    assert places.tolist() == expected[0].tolist()
    assert vertices == pytest.approx(expected[1], abs=1e-15)


def test_a_step_on_cones_is_numpys(monkeypatch):
    C, d = np.split(np.random.default_rng(0).standard_normal((60, 10)).view(complex), [4], axis=1)

    def early_x():
        with warnings.catch_warnings(action="ignore"):
            return linfreg.solve(C, d[:, 0], real=True, bounds=(-0.05, 1), max_iter=5).x

    compiled = early_x()
    monkeypatch.setattr(cone_point, "_kernel", cones)
    assert early_x() == pytest.approx(compiled, rel=1e-9)
    assert compiled.all()
