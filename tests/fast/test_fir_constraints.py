"""`fir`'s proved error and its constraints. The truth is the harness's, or an LP's on a grid."""

import numpy as np
import pytest
from scipy.optimize import linprog

from linfreg import fir
from linfreg.filters import levelling, upper_bound
from linfreg.filters.bands import Bands
from linfreg.filters.response import Form, LinearPhase
from linfreg.filters.specification import checked_bands
from linfreg_conformance.checks.continua import CONTINUUM_CHECKS, designed_filter
from linfreg_conformance.optimum.continua import filter_truths
from linfreg_conformance.problems.continua import Broken, FilterCase, filter_case

LOW_PASS = [0, 0.2, 0.25, 0.5], [1, 0], [1, 1]


def judged(*case, **options):
    fitted = designed_filter(FilterCase(*case, options))
    for check in CONTINUUM_CHECKS:
        assert (margin := check.judge(fitted)) is None or margin.spare >= 0, (check.name, margin)
    assert fitted.result.status == "optimal"
    return fitted.result


def test_a_kink_in_a_gain():
    design = judged(11, [0, 0.2, 0.3, 0.5], [Broken((0, 0.1, 0.2), (1, 2, 1)), 0], [1, 1])
    assert design.upper_bound is None
    assert "found by search" in design.message


@pytest.mark.parametrize("weight", [1e3, 1e5])
def test_very_uneven_weights(weight):
    fitted = designed_filter(FilterCase(33, [0, 0.28, 0.29, 0.5], [0, 1], [weight, 1]))
    assert fitted.result.error == pytest.approx(fitted.truth.error, rel=1e-9)


@pytest.mark.parametrize("taps", [11, 31, 75, 131])
@pytest.mark.parametrize("options", [{}, {"delay": 4}])
def test_bands_that_touch(taps, options):
    design = judged(taps, [0, 0.13, 0.13, 0.5], [0, 1], [1, 1], **options)
    assert design.error == pytest.approx(0.5)


def test_a_pair_is_a_straight_line():
    design = judged(67, [0, 0.1, 0.15, 0.5], [1, 0], [1, (10, 100 / 3)])
    assert design.upper_bound == pytest.approx(3.34538e-3, rel=1e-3)
    assert design.error == pytest.approx(3.34538e-3, rel=2e-6)


def test_a_held_band():
    design = judged(101, [0, 0.2, 0.23, 0.5], [1, 0], [1, 1], ripple=[0.01, None])
    assert (design.error, design.bands[0][3]) == pytest.approx((2.27826e-4, 0.01), rel=2e-6)


def lp_optimum(taps, edges, gains, limit, nulls, nyquist):
    """With the first band held to the limit."""

    def rows(f):
        return np.cos(2 * np.pi * np.outer(f, np.arange(taps // 2 + 1)))

    A, b = [], []
    for i, gain in enumerate(gains):
        C = rows(np.linspace(*edges[2 * i : 2 * i + 2], 1500))
        for sign in (1, -1):
            A.append(np.column_stack([sign * C, np.full(len(C), -float(i > 0))]))
            b.append(np.full(len(C), sign * gain + limit * (i == 0)))
    bounds = [(0, 0) if k % nyquist == 0 else (None, None) for k in range(1, taps // 2 + 1)]
    at_nulls = np.column_stack([rows(nulls), np.zeros(len(nulls))])
    cost, bounds = np.eye(taps // 2 + 2)[-1], [(1 / nyquist,) * 2, *bounds, (0, None)]
    return linprog(
        cost, np.vstack(A), np.concatenate(b), at_nulls, np.zeros(len(nulls)), bounds
    ).fun


def test_all_three_constraints_at_once():
    edges, options = [0, 0.09, 0.16, 0.5], {"nulls": [0.3], "nyquist": 4}
    design = judged(39, edges, [1, 0], [1, 1], ripple=[0.004, None], **options)
    assert design.error == pytest.approx(lp_optimum(39, edges, [1, 0], 0.004, **options), rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"ripple": [0.05, None]}, {"nulls": [0.3, 0.5]}, {"ripple": [None, 0.01], "nulls": [0.4]}],
)
def test_constraints_with_a_delay(options):
    assert judged(25, *LOW_PASS, delay=8.5, **options).upper_bound is not None


def test_an_mth_band_filter_has_the_gain_of_its_pass_band():
    taps = fir(23, [0, 0.12, 0.21, 0.5], [3, 0], nyquist=3, delay=8).taps
    assert taps[2::3].tolist() == [0, 0, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("edges", "gains", "options"),
    [
        ([0, 0.2, 0.25, 0.5], [1, 0], {"ripple": [0.02, None]}),
        ([0, 0.2, 0.3, 0.5], [1, 0], {"nyquist": 2}),
        ([0, 0.2, 0.3, 0.5], [1, 0], {"nulls": [0.35]}),
        ([0, 0.1, 0.18, 0.3, 0.38, 0.5], [0, 1, 0], {"ripple": [0.01, 0.01, None]}),
    ],
)
def test_the_shortest_filter_with_constraints(edges, gains, options):
    design = fir(None, edges, gains, max_error=3e-3, **options)
    assert design.error <= 3e-3
    for fewer in (2,) if "nyquist" in options else (1, 2):
        assert fir(len(design) - fewer, edges, gains, **options).lower_bound > 3e-3


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (
            (21, [0, 0.1, 0.12, 0.3, 0.32, 0.5], [0, 1, 0]),
            {"ripple": [1e-3, 1e-3, None]},
            "163.1 times",
        ),
        ((20, LOW_PASS[0], [0, 1]), {"ripple": [None, 0.1]}, "forces the gain to 0"),
        ((21, *LOW_PASS), {"ripple": [0.1, 0.1]}, "None for at least one"),
        ((21, *LOW_PASS), {"ripple": [1, None]}, "not in dB"),
        ((21, *LOW_PASS), {"ripple": [0, None]}, "ripple of band 0"),
        ((21, *LOW_PASS), {"nulls": [0.1]}, "null at 0.1 is in band 0"),
        ((21, *LOW_PASS), {"nulls": [0.7]}, "beyond the Nyquist"),
        ((21, [0, 0.3, 0.35, 0.5], [1, 0]), {"nyquist": 2}, "around 0.25"),
        ((21, [0, 0.2, 0.3, 0.5], [1, 0]), {"nyquist": 2, "nulls": [0.22, 0.28]}, "Drop or move"),
        ((20, [0, 0.2, 0.3, 0.5], [1, 0]), {"nyquist": 2}, "odd numtaps"),
        ((21, LOW_PASS[0], [(1, 2, 3), 0]), {}, "a pair"),
        ((10**5, *LOW_PASS), {}, "50,000 taps"),
        ((10**4 + 1, *LOW_PASS), {"delay": 9}, "10,000 with a delay"),
    ],
)
def test_what_is_refused(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        fir(*arguments, **options)


@pytest.mark.parametrize("seed", range(12))
def test_the_proof_needs_no_hint_and_holds_for_any_taps(seed):
    rng = np.random.default_rng(seed)
    taps, edges = rng.standard_normal(30), np.sort(rng.uniform(0, 0.5, 4)).tolist()
    gains, weights = [(1.0, -2.0), 0.5], [(1.0, 30.0), 2.0]
    options = ({"delay": 7.3}, {}, {"type": "differentiator"})[seed % 3]
    form = Form(30, 7.3, False, True) if "delay" in options else LinearPhase(30, bool(options))
    if "type" in options:
        edges[0], gains[0] = 0.0, (1.0, 2.0)
    taps = taps if "delay" in options else form.taps(taps[:15])
    bands = checked_bands(edges, gains, weights, options.get("type", "bandpass"), 1.0)
    truths = filter_truths(FilterCase(30, edges, gains, weights, options), taps)
    for proof, truth in zip(
        upper_bound.upper_bounds(taps, form, bands, [0, 0]), truths, strict=True
    ):
        assert truth.error * 0.999 <= proof.seen <= truth.error * (1 + 1e-6)
        assert truth.error <= proof.bound <= truth.error * 1.001


def test_a_peak_that_only_the_proof_sees_joins_the_design(monkeypatch):
    optimum, spread = fir(31, *LOW_PASS).error, Bands.spread

    def with_a_hole(bands, counts):
        points = spread(bands, counts)
        return points.at((np.abs(points.x - 0.385) > 0.012) | (counts.sum() < 20))

    monkeypatch.setattr(Bands, "spread", with_a_hole)
    monkeypatch.setattr("linfreg.continuum.peaks._Climb.by_zooming", lambda *arguments: None)
    design = fir(31, *LOW_PASS)
    assert (design.status, design.error) == ("optimal", pytest.approx(optimum, rel=1e-7))


@pytest.mark.parametrize("taps", [60, 61])
@pytest.mark.parametrize("type", ["bandpass", "hilbert"])
@pytest.mark.filterwarnings("ignore:Between the bands")
def test_long_filters_need_no_lu(taps, type, monkeypatch):
    arguments = taps, [0.02, 0.2, 0.24, 0.48], [1, 0], [1, 3], type
    expected = fir(*arguments)
    monkeypatch.setattr(levelling, "_LONG", 1)
    monkeypatch.setattr(levelling, "lapack", None)
    assert fir(*arguments).taps == pytest.approx(expected.taps, abs=1e-9)


def test_the_plot_shows_the_pass_band_and_a_delay_that_varies():
    from matplotlib.figure import Figure

    def panels(design):
        axes = design.plot(Figure().subplots())
        return axes, {panel.get_ylabel(): panel.lines[0].get_ydata() for panel in axes.child_axes}

    assert list(panels(fir(31, *LOW_PASS))[1]) == ["pass band, dB"]
    axes, found = panels(fir(20, [0, 0.4], [1], delay=9.3))
    assert np.nanmedian(found["delay, samples"]) == pytest.approx(9.3, abs=0.01)
    assert np.nanmax(np.abs(found["pass band, dB"])) < 0.01
    assert np.ptp(axes.get_ylim()) < 20


def test_the_scale_of_the_weights_does_not_matter_to_a_limit():
    plain, tiny = (
        fir(21, [0, 0.1, 0.2, 0.5], [1, 0], [w, w], ripple=[0.01, None]) for w in (1, 1e-15)
    )
    assert tiny.taps == pytest.approx(plain.taps, abs=1e-8)


def test_the_proof_holds_at_a_long_fractional_delay():
    """The taps are a pure delay, and each gain misses that by 1e-11."""
    taps = np.eye(4001)[4000]
    for f in np.linspace(0.3, 0.49, 12):
        gain = np.exp(2j * np.pi * f * (4000.3 - 4000)) * np.exp(1e-11j)
        bands = checked_bands([f, f], [gain], None, "bandpass", 1.0)
        (proof,) = upper_bound.upper_bounds(taps, Form(4001, 4000.3, False, True), bands, [0])
        assert 1e-11 <= proof.bound < 1.01e-11


@pytest.mark.parametrize("seed", [100013, 100965, 101237])
def test_a_held_design_that_lands_on_the_crossing_is_still_proved(seed):
    assert designed_filter(filter_case("held", seed)).result.status == "optimal"
