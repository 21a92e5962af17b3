"""Kernels: their coefficients, their code, and the bound on that code."""

import json
import logging
import pickle
import re
import shutil
import warnings
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from fuzzing import emitted_code
from helpers.compiled_code import require_no_warnings, stated, true_errors
from helpers.marks import long
from linfreg import FitWarning, approximate, polyfit
from linfreg.cli.main import main
from linfreg.emitting import rounding
from linfreg.fitting.power_form import PowerCurve, PowerForm
from linfreg.fitting.target import Target

compiles = pytest.mark.skipif(not shutil.which("c++"), reason="there is no compiler")
SINGLE = {"relative": True, "dtype": np.float32}
ODD_OVER_EVEN = [1, 3, 5, 7, 9], [0, 2, 4, 6, 8]


def in_many_digits(p, f, x, relative=False):
    """The worst error of its exact powers."""
    parts = p.powers(exact=True)
    with mpmath.workdps(60):
        parts = [
            [mpmath.mpf(c.numerator) / c.denominator for c in part]
            for part in (parts if isinstance(parts, tuple) else (parts, [Fraction(1)]))
        ]
        worst = 0
        for point in map(mpmath.mpf, x):
            above, below = (
                sum(c * (point - p.center) ** k for k, c in enumerate(part)) for part in parts
            )
            worst = max(worst, abs(above / below - f(point)) / (abs(f(point)) if relative else 1))
    return float(worst)


def spread(low, high):
    return low + (high - low) * np.sin(np.linspace(1e-5, np.pi / 2, 700)) ** 2


FAR = np.append(np.geomspace(1e-4, 1e4, 1500), [1e-30, 1e9, 1e300])
ATAN = (0.00012207, 1), (13, 12)
# The limits are the errors of Eigen's, CORE-MATH's, OpenMOC's and LLVM's kernels, or known optima.
PUBLISHED = [
    ("tanh(x)", mpmath.tanh, (-8.67, 8.67), (9, 8), SINGLE | {"powers": ODD_OVER_EVEN}, 2.13e-8),
    ("atan(x)", mpmath.atan, *ATAN, {"relative": True, "digits": 40}, 1.72e-16),
    (
        *("atan(x)", mpmath.atan, *ATAN),
        {"relative": True, "dtype": np.float64, "powers": (range(1, 14, 2), range(0, 13, 2))},
        1.72e-16,
    ),
    ("(1-exp(-x))/x", lambda x: -mpmath.expm1(-x) / x, (0, 1e5), (5, 6), {}, 9.021e-8),
    ("exp(-x)", lambda x: mpmath.exp(-x), (0, np.inf), (8, 8), {}, 1.17228e-8),
    (
        *("expm1(x)/x", lambda x: mpmath.expm1(x) / x, (-1 / 16, 1 / 16), 7),
        {"relative": True, "dtype": np.float64, "digits": 40},
        5.915e-18,
    ),
    (
        *("log2(1+x)/x", lambda x: mpmath.log(1 + x, 2) / x, (-0.2929, 0.41422), 10),
        {"relative": True, "dtype": [np.float64] * 2 + [np.float32] * 9},
        6.565e-10,
    ),
    ("log(x)", mpmath.log, (0.75, 1.5), 8, SINGLE | {"center": 1}, 1.785e-7),
]


@pytest.mark.parametrize(
    ("text", "f", "interval", "degree", "options", "limit"),
    [long(*case) if case[0] == "atan(x)" else case for case in PUBLISHED],
)
def test_published_kernels_are_matched(text, f, interval, degree, options, limit):
    p = approximate(text, interval, degree, **options)
    x = FAR[interval[1] >= FAR] if interval[1] > 1e3 else spread(*interval)
    truth = in_many_digits(p, f, x, options.get("relative"))
    assert p.lower_bound <= p.error <= limit
    assert 0.995 * p.error <= truth <= p.upper_bound <= 1.001 * p.error
    assert p.upper_bound <= p.code_error < np.inf


def test_each_coefficient_has_its_own_type():
    def are_single(part):
        return [c == Fraction(float(np.float32(c))) for c in part]

    types = [np.float64, "float32", np.float64, np.float32]
    p = approximate("exp(x)", (0, 1), 3, dtype=types)
    assert are_single(p.powers(exact=True)) == [False, True, False, True]
    assert "double approximation" in p.code()
    r = approximate("exp(x)", (0, 1), (1, 2), dtype=(types[:2], np.float32), fixed=({}, {2: 0.1}))
    above, below = r.powers(exact=True)
    assert are_single(above + below) == [False, True, True, True, True]
    assert below[2] == Fraction(float(np.float32(0.1)))
    with pytest.raises(ValueError, match="one type for each of the 4"):
        approximate("exp(x)", (0, 1), 3, dtype=types[:3])


def test_the_error_of_float64_coefficients_is_exact_and_a_centre_is_advised():
    with pytest.warns(FitWarning, match=r"center=101\.0"):
        p = approximate("sin(x)", (100, 102), 8, dtype=np.float64)
    assert p.error == pytest.approx(in_many_digits(p, mpmath.sin, spread(100, 102)), rel=1e-3)
    tiny = approximate("exp(x)", (-0.35, 0.35), 11, relative=True, dtype=np.float64)
    truth = in_many_digits(tiny, mpmath.exp, spread(-0.35, 0.35), relative=True)
    assert tiny.error == pytest.approx(truth, rel=1e-3, abs=0)


@pytest.mark.parametrize("degree", [5, (5, 2)])
def test_powers_and_fixed_values_are_about_the_centre(degree):
    odd, is_rational = [1, 3, 5], isinstance(degree, tuple)
    options = {"powers": (odd, [0, 2]) if is_rational else odd, "fixed": {1: 1}}
    moved = approximate("sin(x - 64)", (63.5, 65), degree, center=64, **options)
    plain = approximate("sin(x)", (-0.5, 1), degree, **options)
    assert moved.error == pytest.approx(plain.error, rel=1e-5)
    x, powers = np.linspace(-0.5, 1, 13), moved.powers()
    values = powers[0](x + 64) / powers[1](x + 64) if is_rational else powers(x + 64)
    assert (moved(x + 64), values) == (pytest.approx(plain(x), abs=1e-9),) * 2
    assert list((powers[0] if is_rational else powers).coef[:3]) == [0, 1, 0]


def test_a_rational_with_gaps_in_its_powers_is_optimal_by_an_lp():
    """It has no alternation to show it, so a linear program asks for a slightly lower error."""
    linprog = pytest.importorskip("scipy.optimize").linprog
    r = approximate("exp(x)", (-1, 1), (5, 4), powers=([0, 1, 2, 5], [0, 1, 4]))
    x = np.cos(np.linspace(0, np.pi, 800))[:, None]

    def can_reach(level):
        P, Q = x ** np.array([0, 1, 2, 5]), x ** np.array([0, 1, 4])
        rows = np.block([[P, -(np.exp(x) + level) * Q], [-P, (np.exp(x) - level) * Q]]) / level
        bounds = [(None, None)] * 4 + [(1, 1)] + [(None, None)] * 2
        return linprog(np.zeros(7), rows, np.zeros(len(rows)), bounds=bounds).status == 0

    assert (can_reach(1.01 * r.error), can_reach(0.99 * r.lower_bound)) == (True, False)
    assert r.status == "optimal"


@pytest.mark.parametrize(
    ("f", "interval", "options"),
    [
        ("tanh(x)", (-4, 4), {"relative": True}),
        ("exp(-x)", (0, np.inf), {}),
        ("sqrt(x)", (1, 9), {}),
    ],
)
def test_poles_and_residues_give_the_function_back(f, interval, options):
    r, x = approximate(f, interval, (5, 6), **options), np.linspace(1, 4, 7)
    assert (r.residues() / (x[:, None] - r.poles())).sum(axis=1) == pytest.approx(r(x), rel=1e-7)


@compiles
@pytest.mark.parametrize(
    ("f", "interval", "degree", "options"),
    [
        ("sin(x)", (2**-3, np.pi / 4), 7, SINGLE | {"powers": [3, 5, 7], "fixed": {1: 1}}),
        ("log(x)", (0.75, 1.5), 8, SINGLE | {"center": 1}),
        ("log2(x)", (1, 2), 7, {"dtype": np.float32}),
        ("tanh(x)", (2, 8.67), (9, 8), SINGLE | {"powers": ODD_OVER_EVEN}),
        ("exp(x)", (1, 3), 6, {"dtype": np.float32, "weight": "1/x", "center": 2.9}),
    ],
)
def test_no_float32_exceeds_the_bound_and_some_reach_half(f, interval, degree, options, tmp_path):
    p = approximate(f, interval, degree, **options)
    measure = options.get("relative", False), options.get("weight")
    require_no_warnings(p.code(), tmp_path)
    truth = max(true_errors(p.code(), f, interval, tmp_path, *measure, count=2**25))
    assert truth <= p.code_error <= stated(p.code()) <= 2 * truth
    assert ("subnormal" in p.code()) == measure[0]
    assert ("ulps" in p.code()) == (measure[1] is None)


@compiles
@pytest.mark.parametrize("seed", range(8))
def test_seeded_kernels_and_tables_keep_their_bounds(seed):
    bound, truth = emitted_code.trial(seed, 2**15)
    assert truth <= bound


@compiles
def test_the_compiled_check_catches_a_bound_that_forgets_rounding(monkeypatch, tmp_path):
    monkeypatch.setattr(rounding.Rounded, "_half_ulp", lambda self, size: 0 * size)
    p = approximate("log2(x)", (1, 2), 7, dtype=np.float32)
    assert min(true_errors(p.code(), "log2(x)", (1, 2), tmp_path, count=2**12)) > p.code_error


@compiles
@pytest.mark.parametrize(
    ("f", "interval", "degree", "options"),
    [
        ("exp(x)", (-np.inf, 0), (4, 6), {"dtype": np.float32}),
        ("atan(x)", (0, np.inf), (5, 5), {"relative": True}),
        long("1/sqrt(1+x*x)", (0, 1e30), (3, 4), SINGLE),
    ],
)
def test_code_for_a_long_interval_does_not_overflow(f, interval, degree, options, tmp_path):
    r, python = approximate(f, interval, degree, **options), {}
    truths = true_errors(r.code(), f, interval, tmp_path, "relative" in options, count=2**15)
    assert r.error * 0.9 <= max(truths) <= r.code_error <= 2 * max(truths)
    exec(r.code("python"), python)
    x = np.clip([-1e38, -3, 0, 3, 1e38], *interval)
    assert python["approximation"](x) == pytest.approx(r(x), rel=1e-5, abs=1e-7)


@pytest.mark.long
def test_a_very_long_interval_is_as_good_as_the_infinite_one():
    finite, infinite = (
        approximate("1/sqrt(1+x*x)", (0, end), (3, 4), relative=True) for end in (1e30, np.inf)
    )
    assert (finite.error, finite.lower_bound) == pytest.approx([infinite.error] * 2, rel=1e-5)


def test_code_above_max_error_is_told_with_its_cause():
    with pytest.warns(FitWarning, match=r"above max_error.*center=1\.5"):
        p = approximate("log2(x)", (1, 2), None, max_error=1e-6, dtype=np.float32)
    assert p.error < 1e-6 < 5.05e-6 < p.code_error
    assert "above max_error" in p.code()
    assert (
        approximate("log2(x)", (1, 2), None, max_error=1e-6, dtype="float32", center=1.5).code_error
        < 1e-6
    )
    plain = approximate("sin(x)", (100, 102), None, max_error=1e-7)
    with pytest.warns(FitWarning, match="above max_error"):
        plain.code()


def test_the_search_for_a_degree_finds_machine_coefficients_once(caplog):
    caplog.set_level(logging.INFO, "linfreg")
    with pytest.warns(FitWarning, match="above max_error"):
        p = approximate("x/2*(1+erf(x/sqrt(2)))", (-8, 8), None, max_error=1e-4, dtype=np.float32)
    assert (p.degree(), p.error < 1e-4) == (30, True)
    assert sum("searching machine" in message for message in caplog.messages) == 1
    with pytest.raises(ValueError, match=r"No degree reaches.*center=101"):
        approximate("sin(x)", (100, 102), None, max_error=1e-5, dtype=np.float32)


@pytest.mark.filterwarnings("ignore::linfreg.FitWarning")
def test_coefficients_that_keep_outgrowing_their_units(monkeypatch):
    """GELU's odd powers are near 0. Rounding the best real coefficients errs by over 0.01."""
    request = "x/2*(1+erf(x/sqrt(2)))", (-8.001, 8.001), 30
    assert approximate(*request, dtype=np.float32).error < 5e-5
    monkeypatch.setattr("linfreg.fitting.machine._SEARCHES", 2)
    assert approximate(*request, dtype=np.float32).error < 2e-3


@pytest.mark.parametrize(
    ("language", "name"),
    [
        *(
            ("c", name)
            for name in ("double", "class", "sinf", "main", "_Bool", "int32_t", "xx", "x")
        ),
        *(("python", name) for name in ("float32", "lambda", "p", "2x")),
    ],
)
def test_a_name_that_would_break_the_code_is_refused(language, name):
    with pytest.raises(ValueError, match="name"):
        approximate(np.sin, (0, 1), 3, powers=[1, 3], dtype=np.float32).code(language, name)


def test_data_and_python_functions_get_a_bound_that_says_what_it_is():
    x = np.linspace(1000, 1001, 200)
    for p in (polyfit(x, np.sin(x), 4), polyfit(x, np.sin(x), (2, 2))):
        exec(p.code("python"), python := {})
        assert np.abs(python["approximation"](x) - np.sin(x)).max() <= p.code_error < np.inf
    p = approximate(lambda x: np.exp(x), (0, 1), 4, weight=lambda x: 1 + x, dtype=np.float32)
    assert "not proved" in p.code()
    assert pickle.loads(pickle.dumps(p)).code() == p.code()


@pytest.mark.parametrize(
    ("interval", "degree", "options", "cause"),
    [
        ((0, np.inf), 3, {}, "must be finite"),
        ((0, np.inf), (3, 2), {}, "needs relative or weight"),
        ((0, 1), (3, 2), {"powers": [1, 3]}, "must be a pair"),
        ((0, 1), (3, 2), {"powers": ([1, 5], None)}, "above the degree"),
        ((0, 1), (50, 50), {"digits": 30}, "at most 40"),
        ((0, 1), 3, {"center": np.nan}, "center must be"),
        ((80, 90), 3, {"dtype": np.float32}, "too large for float32"),
    ],
)
def test_bad_requests_name_their_cause(interval, degree, options, cause):
    with pytest.raises(ValueError, match=cause):
        approximate("exp(x)", interval, degree, **options)


def test_the_command_offers_rational_kernels(capsys, tmp_path):
    words = "approximate tanh(x) --interval -8.67 8.67 --degree 9,8 --relative --powers odd"
    assert main([*words.split(), "--dtype", "float32", "--json"]) == 0
    fields = json.loads(capsys.readouterr().out)
    assert fields["error"] < 2.13e-8 < fields["code_error"]
    assert not any(fields["numerator"][::2] + fields["denominator"][1::2])
    words = "approximate exp(x) --interval -inf 0 --degree 3,3 --center -1 --code c --name decay"
    with warnings.catch_warnings(action="error"):
        assert main([*words.split(), "--plot", str(tmp_path / "error.png")]) == 0
    assert "double decay(double x)" in (code := capsys.readouterr().out)
    assert "t = x + 1.0" in code
    assert (tmp_path / "error.png").stat().st_size > 5000


def test_a_long_search_shows_progress_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("linfreg.cli.progress._QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert main(["approximate", "exp(x)", "--interval", "0", "1", "--max-error", "1e-6"]) == 0
    assert "\r0 s, degree 4: error" in capsys.readouterr().err


def test_a_trace_of_the_other_parity_is_seen_in_many_digits():
    r = approximate("cos(x)+1e-18*x", (-1, 1), (8, 8), digits=40)
    assert r.lower_bound <= r.upper_bound < 2e-21


@pytest.mark.long
def test_the_comment_ends_where_a_growing_function_would_overflow():
    growing = approximate("x+1/(1+x)", (1, np.inf), (2, 1), **SINGLE)
    assert re.search(r"for x in \[1, \S+e\+37\]", growing.code())


def test_the_comment_claims_no_more_than_is_bounded():
    assert (
        "ulps" not in approximate("exp(x)", (0, 1), 7, weight="1e-3+0*x", dtype=np.float32).code()
    )
    assert "center=101" in approximate("sin(x)", (100, 102), 8).code()


@pytest.mark.parametrize(("f", "interval"), [("0", (0, 1)), ("3", (0, np.inf))])
def test_a_constant_as_a_rational_kernel(f, interval):
    r = approximate(f, interval, (2, 2), dtype=np.float32)
    exec(r.code("python"), python := {})
    assert python["approximation"](np.array([0, 0.5])).tolist() == [float(f)] * 2


def test_poles_are_finite_and_residues_need_simple_ones():
    assert np.isfinite(approximate("x", (0, 1), (2, 2)).residues()).all()
    with pytest.raises(ValueError, match="multiple pole"):
        approximate("1/(x+1)^2", (0, 1), (0, 2), dtype=np.float32).residues()


@pytest.mark.parametrize(("gap", "has_no_pole"), [(1e-40, False), (0, False), (-1e-40, True)])
def test_two_poles_are_found_however_close(gap, has_no_pole):
    curve = PowerCurve(Target(np.exp, [(0.0, 1.0)], False, None, None), 0.0, 4)
    q = [Fraction(1, 16) - Fraction(gap), Fraction(-1, 2), Fraction(1)]
    assert curve.admits(PowerForm(q[-1:], q, 0.0)) == has_no_pole
