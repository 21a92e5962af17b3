"""`verify` in the kernel: it must take the usual fit, and nothing that Python's code rejects."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import linfreg
from fuzzing.forging import forged
from linfreg import kernel, verification
from linfreg.verification.compiled import is_confirmed

pytestmark = pytest.mark.skipif(not kernel.COMPILED, reason="there is no compiled kernel")

RNG, T = np.random.default_rng(0), np.linspace(-1, 1, 300)
C, D = RNG.standard_normal((300, 4)), RNG.standard_normal(300)
PROBLEMS = {
    "plain": (C, D, {}),
    "a close fit": (np.vander(T, 5), np.exp(T), {}),
    "column order and units": (np.asfortranarray(C * [1e-9, 1, 1e9, 3]), D * 1e-20, {}),
    "weights": (C, D, {"weights": np.arange(300.0) % 7}),
    "a box": (C, D, {"bounds": (-0.01, 0.02)}),
    "some bounds": (C, D, {"bounds": [(None, None), (1, None), (None, -1), (-9, 9)]}),
}


def confirmed(C, d, fit, weights=None, bounds=None):
    return is_confirmed(C, d, fit, weights, bounds)


def with_proof(fit, **changes):
    return replace(fit, certificate=replace(fit.certificate, **changes))


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_usual_fit_needs_no_python(name, monkeypatch):
    C, d, keywords = PROBLEMS[name]
    fit = pickle.loads(pickle.dumps(linfreg.solve(C, d, **keywords)))
    monkeypatch.setattr(verification, "checked_problem", None)
    assert repr(fit.lower_bound) in linfreg.verify(C, d, fit, **keywords).reason


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_forgery_that_the_kernel_takes_passes_in_python_too(name, monkeypatch):
    C, d, keywords = PROBLEMS[name]
    fit, rng = linfreg.solve(C, d, **keywords), np.random.default_rng(1)
    monkeypatch.setattr(verification, "is_confirmed", lambda *_: False)
    forgeries = (forged(rng, C, fit)[1] for _ in range(400))
    taken = [each for each in forgeries if confirmed(C, d, each, **keywords)]
    assert 0 < len(taken) < 200
    assert all(linfreg.verify(C, d, each, **keywords) for each in taken)


FIT = linfreg.solve(C, D)
PROOF = FIT.certificate
BOXED = linfreg.solve(C, D, bounds=(-0.01, 0.02))
# Each breaks one claim, and leaves the others true.
FALSE = {
    "a larger error": replace(FIT, error=FIT.error * (1 + 1e-10)),
    "a bound at the error": replace(FIT, lower_bound=FIT.error),
    "a gap beyond rtol": replace(FIT, lower_bound=FIT.error * (1 - 1e-7)),
    "no bound": replace(FIT, lower_bound=0.0),
    "an rtol below the scan's rounding": replace(FIT, rtol=1e-16),
    "a norm of 2": with_proof(
        FIT, multipliers=2 * PROOF.multipliers, corrections=2 * PROOF.corrections
    ),
    "no corrections": with_proof(FIT, corrections=0 * PROOF.corrections, reach=0 * PROOF.reach),
    "corrections of other rows": with_proof(FIT, corrected=PROOF.rows + 1),
    "too wide a reach": with_proof(FIT, reach=PROOF.reach * 1e20),
    "a reach of NaN": with_proof(FIT, reach=PROOF.reach * np.nan),
    "rows beyond the end": with_proof(FIT, rows=PROOF.rows + 300, corrected=PROOF.rows + 300),
    "rows before the start": with_proof(FIT, rows=PROOF.rows - 300, corrected=PROOF.rows - 300),
    "other columns": with_proof(FIT, columns=np.arange(1, 5)),
    "bounds that are not there": BOXED,
    "multipliers of no bound": with_proof(FIT, lower=np.ones(4)),
    "multipliers of no inequality": with_proof(FIT, ub=np.ones(1)),
}


@pytest.mark.parametrize("name", FALSE)
def test_it_confirms_no_false_claim(name):
    assert not confirmed(C, D, FALSE[name])


def test_x_must_meet_the_bounds():
    assert confirmed(C, D, FIT, bounds=(-9, 9))
    for bounds in ((None, FIT.x.max() - 1e-12), (FIT.x.min() + 1e-12, None)):
        assert not confirmed(C, D, FIT, bounds=bounds)


@pytest.mark.parametrize("bounds", [None, [(None, None)] * 4 + [(0, 1)]], ids=["free", "bounded"])
def test_a_repeated_column_counts_for_the_rank_only_with_a_bound(bounds):
    repeated = np.c_[C, C[:, 0]]
    fit = replace(FIT, x=np.append(FIT.x, 0), rank=5)
    fit = with_proof(fit, columns=np.arange(5), reach=np.append(PROOF.reach, 0))
    fit = replace(fit, error=float(np.abs(repeated @ fit.x - D).max()))
    errors = [fit.error + step * np.spacing(fit.error) for step in range(-2, 3)]
    taken = any(confirmed(repeated, D, replace(fit, error=float(e)), bounds=bounds) for e in errors)
    assert taken == (bounds is not None)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0])
def test_bad_data_still_raise(bad):
    weights, row = np.ones(300), np.abs(C @ FIT.x - D).argmin()
    weights[row] = bad
    with pytest.raises(ValueError, match="weights"):
        linfreg.verify(C, D, FIT, weights=weights)
    with pytest.raises(ValueError, match="masked"):
        linfreg.verify(C, np.ma.masked_array(D, weights != 1), FIT)
