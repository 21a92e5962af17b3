import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from numpy.polynomial import Chebyshev, Polynomial
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils.estimator_checks import parametrize_with_checks

import linfreg
from cases.hard import low_pass
from linfreg import ChebyshevRegressor, FitWarning, approximate, polyfit

DENSE = np.linspace(-1, 1, 400_001)


@pytest.mark.parametrize("n", range(1, 21))
def test_the_best_approximation_of_a_power(n):
    p = approximate(lambda x: x**n, (-1, 1), n - 1)
    assert (p.error, p.lower_bound) == pytest.approx((2.0 ** (1 - n),) * 2, rel=1e-6)
    assert "points tried" in p.message


def test_bernsteins_constant():
    p = approximate(abs, (-1, 1), 100)
    assert 100 * np.abs(p(DENSE) - np.abs(DENSE)).max() == pytest.approx(0.2801694990, rel=1e-3)


@pytest.mark.parametrize(
    "f", [lambda x: abs(x - 1 / math.pi), lambda x: abs(x - 1 / math.pi) ** 0.7]
)
def test_an_off_centre_kink_is_found(f):
    p, x = approximate(f, (-1, 1), 15), np.append(DENSE, 1 / math.pi)
    assert p.lower_bound <= np.abs(p(x) - f(x)).max() <= p.lower_bound * (1 + 1e-7)


@pytest.mark.parametrize(
    ("f", "interval", "options"),
    [
        (np.exp, (0, 5), {}),
        (np.sin, (0, 1), {}),
        (np.log, (1, 2), {}),
        (np.cos, (0, np.pi / 2), {}),
        (np.sin, (0, np.pi), {}),
        (lambda x: np.sin(x) ** 2, (0, 1), {}),
        (np.sin, (0, 1), {"powers": [1, 3, 5]}),
        (np.sin, (0, 1), {"powers": [3, 5], "fixed": {1: 1}}),
    ],
)
def test_relative_error(f, interval, options):
    p = approximate(f, interval, 5, relative=True, **options)
    x = np.linspace(*interval, 100_001)[1:-1]
    assert np.abs(p(x) / f(x) - 1).max() == pytest.approx(p.error, rel=1e-4)
    assert p.error <= p.lower_bound * (1 + 1e-6)
    assert np.abs(Chebyshev(p.coef, p.domain)(x) - p(x)).max() < 1e-12
    with warnings.catch_warnings():
        # Whether rounded powers of x keep a zero at 1 depends on their last bits.
        warnings.filterwarnings("ignore", ".*Centre the powers on the zero", FitWarning)
        assert np.abs(p.powers()(x) - p(x)).max() < 1e-11


def test_powers_and_fixed_coefficients_are_kept_exactly():
    coefficients = approximate(math.cos, (0, 1), 4, powers=[2, 4], fixed={0: 1}).powers().coef
    assert coefficients[[0, 1, 3]].tolist() == [1, 0, 0]
    assert coefficients[2] == pytest.approx(-0.5, abs=1e-3)


def test_an_error_below_rounding_is_said_to_be():
    with pytest.warns(FitWarning, match="below what float64 can see"):
        assert approximate(np.exp, (-1, 1), 30).error < 1e-13


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: approximate(np.log, (0, 1), 3), r"f\(0.0\) is -inf"),
        (lambda: approximate(lambda x: x * (x > 0), (-1, 2), 3, relative=True), "zero near"),
        (lambda: approximate(np.sin, (1, 0), 3), "low < high"),
        (lambda: approximate(np.sin, (0, 1), -1), "degree must"),
        (lambda: approximate(np.sin, (0, 1), 3, powers=[5]), "above the degree"),
        (lambda: approximate(np.sin, (0, 1), 0, fixed={0: 1}), "no coefficient"),
        (lambda: approximate(lambda x: 1j * x, (0, 1), 1), "real number"),
        (lambda: approximate(3, (0, 1), 1), "f must be a function"),
        (lambda: polyfit([1, 2], [1], 1), "y has 1 entries, but x has 2"),
        (lambda: polyfit([1, np.nan], [1, 2], 1), r"x\[1\] is NaN"),
        (lambda: polyfit([], [], 1), "at least one"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("x", [np.arange(1990, 2030), 1_700_000_000 + 60 * np.arange(40)])
def test_polyfit_over_years_and_timestamps(x):
    y = np.sin(np.arange(40) / 5)
    p, centred = polyfit(x, y, 7), polyfit(np.arange(40) - 20, y, 7)
    assert isinstance(p, Chebyshev)
    assert np.abs(p(x) - y).max() == pytest.approx(p.error)
    assert p.error == pytest.approx(centred.error, rel=1e-6)
    assert (p.proof.status, len(p.proof.support)) == ("optimal", 9)
    for convert in (p.powers, lambda: p.convert(kind=Polynomial)):
        with pytest.warns(FitWarning, match="Keep the Chebyshev form"):
            convert()
    assert np.abs(centred.powers()(np.arange(40) - 20) - y).max() == pytest.approx(
        p.error, rel=1e-6
    )


def test_the_result_mixes_with_plain_polynomials():
    p = polyfit([0, 1, 2, 3], [0, 1, 4, 10], 2)
    plain = Chebyshev(p.coef, p.domain)
    assert p == plain == p
    for derived, expected in (
        (p + plain, 2 * plain),
        (plain - p, 0 * plain),
        (p.deriv(), plain.deriv()),
    ):
        assert type(derived) is Chebyshev
        assert derived(0.5) == expected(0.5)
    assert pickle.loads(pickle.dumps(p)).error == p.error
    assert polyfit([5, 5], [1, 3], 1)(5) == 2


def ripple(taps):
    f, response = scipy.signal.freqz(taps, worN=2**17, fs=1)
    return max(np.abs(np.abs(response[f <= 0.2]) - 1).max(), np.abs(response[f >= 0.25]).max())


def test_a_low_pass_has_less_ripple_than_remez():
    half = linfreg.solve(*low_pass(101, 0.2, 0.25, density=64)).x
    ours = ripple(np.concatenate([half[:0:-1] / 2, half[:1], half[1:] / 2]))
    assert ours == pytest.approx(5.115e-5, rel=2e-3)
    assert ours < ripple(scipy.signal.remez(101, [0, 0.2, 0.25, 0.5], [1, 0], fs=1))


def test_a_thousand_taps():
    C, d = low_pass(1001, 0.2, 0.205)
    fit = linfreg.solve(C, d)
    assert fit.gap <= 1e-8
    assert linfreg.verify(C, d, fit)


@parametrize_with_checks([ChebyshevRegressor(), ChebyshevRegressor(fit_intercept=False)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_estimator_in_a_grid_search():
    X = pd.DataFrame({"t": np.random.default_rng(0).uniform(-1, 1, 90)})
    y = X.t**3 + np.random.default_rng(1).uniform(-0.01, 0.01, 90)
    pipeline = make_pipeline(PolynomialFeatures(include_bias=False), ChebyshevRegressor())
    search = GridSearchCV(
        pipeline.set_output(transform="pandas"), {"polynomialfeatures__degree": [1, 3]}
    )
    model = search.fit(X, y).best_estimator_[-1]
    assert model.feature_names_in_.tolist() == ["t", "t^2", "t^3"]
    assert np.abs(search.predict(X) - y).max() == pytest.approx(model.error_)
    assert linfreg.verify(np.column_stack([X.t, X.t**2, X.t**3, np.ones(90)]), y, model.proof_)


def test_the_estimators_weights():
    model = ChebyshevRegressor().fit([[0], [0], [1]], [0, 4, 1], error_weight=[3, 1, 1])
    assert (model.intercept_, model.error_) == pytest.approx((1, 3))
    with pytest.raises(ValueError, match=r"error_weight\[0\] is negative"):
        model.fit([[0]], [0], error_weight=[-1])


def test_the_estimator_fits_each_of_several_targets():
    rng = np.random.default_rng(0)
    X, Y = rng.standard_normal((30, 2)), rng.standard_normal((30, 3))
    model, alone = (
        linfreg.ChebyshevRegressor().fit(X, Y),
        linfreg.ChebyshevRegressor().fit(X, Y[:, 1]),
    )
    assert (model.coef_.shape, model.intercept_[1]) == ((3, 2), alone.intercept_)
    assert np.abs(model.predict(X) - Y).max(axis=0) == pytest.approx(model.error_)
    with pytest.warns(UserWarning, match="column-vector"):
        column = linfreg.ChebyshevRegressor().fit(X, Y[:, 1:2])
    assert (column.coef_.shape, column.predict(X).shape, column.error_) == (
        (2,),
        (30,),
        alone.error_,
    )
