"""The fuzzer must notice a bug in the engine or in its proof."""

import pytest

import fuzz
from linfreg.engine.loop import Engine
from linfreg.problem import constraints, coordinates, proof, scan, sources
from planting import plant

BUGS = {
    "a gap a million times too wide": (Engine._judge, "<= self.rtol:", "<= 1e6 * self.rtol:"),
    "inexact products": (proof._Argument._products, "accurate_times(", "times("),
    "no rounding taken off the bound": (
        proof._Argument._proof,
        "float(value - rounding)",
        "float(value + rounding)",
    ),
    "a bound's pull ignored": (
        proof._Argument._proof,
        "value = terms.sum() +",
        "value = terms.sum() - 1e9 *",
    ),
    "the largest constraint's rounding for all": (
        constraints.Constraints.roundoffs,
        "self.h[ids])",
        "self.h[ids]) * 1e9",
    ),
    "the largest row's rounding for all": (
        sources.Source.examine,
        "found = (",
        "own = own * 0 + own.max(initial=0) * 1e6; found = (",
    ),
    "any gap called rounding": (
        scan.Scan.is_rounding,
        "return self.rounding.beyond <= allowed",
        "return True",
    ),
    "a coarse rank": (coordinates.decide_rank, "> rank_tolerance(width)", "> 1e-6"),
    "a conflict taken on trust": (
        proof.Prover.conflict,
        "return proof if",
        "return Proof(1.0, 0.0, dual) if True or",
    ),
}


@pytest.mark.parametrize("name", BUGS)
def test_the_bug_is_caught(name, monkeypatch):
    plant(monkeypatch, *BUGS[name])
    trials = map(fuzz.trial, range(600))  # test_right_values.py has these seeds without the bug
    assert any(faults or status == "stalled" for status, faults in trials)
