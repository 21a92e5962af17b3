"""Right values are Sollya's, baryrat's, or from Varga, Ruttan and Carpenter's table for |x|."""

import ctypes
import math
import re
import shutil
import subprocess

import mpmath as mp
import numpy as np
import pytest
from numpy.polynomial import Chebyshev

from linfreg import FitWarning, approximate, polyfit

LN2 = math.log(2)


def true_error(p, f, interval, relative=False):
    x = np.linspace(*interval, 200_000)
    return np.abs((p(x) - f(x)) / (f(x) if relative else 1)).max()


@pytest.mark.parametrize(
    ("f", "interval", "degree", "error"),
    [(np.expm1, (-LN2 / 2, LN2 / 2), 5, 4.3298385e-7), (np.log1p, (-0.25, 0.5), 10, 4.1796860e-9)],
)
def test_relative_error_across_a_zero(f, interval, degree, error):
    p = approximate(f, interval, degree, relative=True)
    assert (p.error, p.lower_bound, true_error(p, f, interval, True)) == pytest.approx(
        [error] * 3, rel=1e-5
    )
    assert p.powers().coef[0] == 0


@pytest.mark.parametrize(
    ("f", "interval"), [(np.sin, (-1, 4)), (lambda x: np.sin(x) ** 2, (-1, 0.7))]
)
def test_several_zeros_and_a_double_one(f, interval):
    p = approximate(f, interval, 7, relative=True)
    assert true_error(p, f, interval, True) == pytest.approx(p.lower_bound, rel=1e-4)


def test_a_weight_several_intervals_and_the_least_degree():
    weighted = approximate(np.exp, (0, 2), 4, weight=lambda x: np.exp(-x))
    assert weighted.error == pytest.approx(approximate(np.exp, (0, 2), 4, relative=True).error)
    sign = approximate(np.sign, [(0.5, 1), (-1, -0.5)], 1)
    assert (sign.error, sign(1)) == pytest.approx((1 / 3, 4 / 3))
    assert approximate(np.exp, (-1, 1), None, max_error=1e-9).degree() == 9
    assert approximate(np.sin, (-1, 1), None, max_error=1e-6, powers=range(1, 99, 2)).degree() == 7
    with pytest.raises(ValueError, match="No degree up to 3"):
        approximate(np.sin, (-1, 1), None, max_error=1e-9, powers=[1, 3])


def test_even_powers_keep_their_accuracy():
    p = approximate(abs, (-1, 1), 60, powers=range(0, 61, 2))
    assert (p.lower_bound, true_error(p, abs, (0, 1))) == pytest.approx([4.669e-3] * 2, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "interval", "degree", "options", "error"),
    [
        (
            "cos",
            (0, math.pi / 4),
            14,
            {"fixed": {0: 1, 2: -0.5}, "powers": range(4, 15, 2)},
            4.66e-20,
        ),
        ("exp", (-LN2 / 256, LN2 / 256), 5, {"fixed": {0: 1, 1: 1}}, 2.106e-20),
        ("exp", (-LN2 / 2, LN2 / 2), 11, {}, 3.0687e-18),
    ],
)
def test_errors_below_float64(name, interval, degree, options, error):
    with pytest.warns(FitWarning, match="digits"):
        assert approximate(getattr(np, name), interval, degree, **options).lower_bound <= error
    p = approximate(getattr(mp, name), interval, degree, digits=40, **options)
    assert (p.error, p.lower_bound) == pytest.approx((error, error), rel=2e-3, abs=0)
    with mp.workdps(40):
        found = max(abs(p(x) - getattr(mp, name)(x)) for x in mp.linspace(*interval, 300))
    assert float(found) == pytest.approx(p.error, rel=2e-3, abs=0)


def test_an_error_of_1e_minus_100():
    p = approximate(mp.exp, (-0.01, 0.01), 29, digits=130)
    expected = 2 * 0.005**30 / math.factorial(30)
    assert (p.error, p.lower_bound) == pytest.approx((expected, expected), rel=1e-4, abs=0)


@pytest.mark.parametrize("low", [1e-9, 1e-4])
def test_a_noisy_function_is_told(low):
    with pytest.warns(FitWarning, match="noisy.*digits"):
        p = approximate(lambda x: (np.tan(x) - x) / x**3, (low, 0.5), 10)
    assert (
        p.lower_bound
        <= approximate(lambda x: (mp.tan(x) - x) / x**3, (low, 0.5), 10, digits=60).error
    )


def test_float32_coefficients_beat_rounding():
    p = approximate(np.exp2, (0, 1), 6, relative=True, dtype=np.float32)
    coefficients = p.powers().coef
    assert (coefficients == coefficients.astype(np.float32)).all()
    assert true_error(p.powers(), np.exp2, (0, 1), True) == pytest.approx(p.error, rel=1e-5)
    assert p.lower_bound == pytest.approx(1.8558e-9, rel=1e-4)
    assert p.error <= 2.1464e-9


@pytest.mark.parametrize(
    ("f", "interval", "degree", "error"),
    [
        (np.exp, (-1, 1), (3, 3), 1.550669e-7),
        (np.sqrt, (0, 1), (10, 10), 4.875958e-6),
        (abs, (-1, 1), (21, 21), 4.875958e-6),
        (abs, (-1, 1), (40, 40), 1.56133e-8),
        (np.exp, (-1, 1), (0, 1), 0.2090726),
    ],
)
def test_rational_functions(f, interval, degree, error):
    r = approximate(f, interval, degree)
    assert (r.error, r.lower_bound, true_error(r, f, interval)) == pytest.approx(
        [error] * 3, rel=1e-4
    )
    assert not [p for p in r.poles() if not p.imag and interval[0] <= p.real <= interval[1]]


@pytest.mark.parametrize(
    ("f", "interval", "degree", "relative"),
    [
        (np.tan, (-1, 1), (4, 3), False),
        (np.log, (1, 50), (5, 2), False),
        (np.exp, (0, 3), (2, 4), True),
        (lambda x: np.cos(x - 1), (0, 2), (3, 3), False),
    ],
)
def test_other_and_degenerate_types(f, interval, degree, relative):
    r = approximate(f, interval, degree, relative=relative)
    above, below = r.powers()
    assert (above.degree() <= degree[0], below.degree() <= degree[1]) == (True, True)
    found = true_error(lambda x: above(x) / below(x), f, interval, relative)
    assert (r.error, found) == pytest.approx([r.lower_bound] * 2, rel=1e-4)


def test_a_rational_function_through_data():
    x = np.linspace(-1, 1, 3001)
    r = polyfit(x, np.exp(x), (3, 3))
    assert (np.abs(r(x) - np.exp(x)).max(), r.lower_bound) == pytest.approx(
        [1.550669e-7] * 2, rel=1e-4
    )


@pytest.mark.parametrize(
    ("degree", "options", "kind"),
    [
        (7, {"powers": [1, 3, 5, 7], "dtype": np.float32}, ctypes.c_float),
        ((3, 2), {}, ctypes.c_double),
    ],
)
def test_the_code_runs_and_has_the_error_that_it_states(degree, options, kind, tmp_path):
    p, python = approximate(np.sin, (0, 1), degree, **options), {}
    exec(p.code("python"), python)
    x = np.linspace(0, 1, 20_001).astype(kind)
    values = python["approximation"](x)
    stated = float(re.search(r"and (\S+) as this code", p.code("c"))[1])
    assert stated / 2 <= np.abs(values - np.sin(x.astype(float))).max() <= stated
    if not shutil.which("cc"):
        pytest.skip("there is no compiler")
    (tmp_path / "f.c").write_text(p.code("c", name="kernel"))
    subprocess.run(
        ["cc", "-shared", "-Wall", "-Werror", "-ffp-contract=off", "f.c", "-o", "f.so"],
        cwd=tmp_path,
        check=True,
    )
    compiled = ctypes.CFUNCTYPE(kind, kind)(("kernel", ctypes.CDLL(str(tmp_path / "f.so"))))
    assert [compiled(point) for point in x.tolist()] == values.tolist()


def test_a_fitted_polynomial_is_the_numpy_class():
    p = approximate(np.exp, (0, 1), 3)
    made = p.fit([0, 1], [1, 2], 1), p.basis(2), p.identity(), p.fromroots([1]), 2 * p - p, p.copy()
    assert {type(series) for series in made} == {Chebyshev}
    before = p(0.3)
    p.coef[0] += 1
    assert p(0.3) == pytest.approx(before + 1) == p.powers()(0.3)
    assert not hasattr(p, "lower_bound")
