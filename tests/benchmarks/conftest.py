"""Benchmarks are held to a baseline, as ratios to a fixed BLAS workload timed beside them."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import blas
from threadpoolctl import threadpool_info

from workloads import best_time

BASELINE = Path(__file__).with_name("baseline.json")
FORMAT_VERSION = 1
ALLOWED = 1.55  # times the baseline: above the noise, and well below a doubling
TURNS, RETRIES = 5, 8

_SQUARE = np.asfortranarray(np.random.default_rng(0).standard_normal((300, 300)))
_findings = []


def blas_kernel():
    """The yardstick's own speed depends on it, so each has a baseline."""
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return ", ".join(sorted({f"{p['internal_api']} {p.get('architecture')}" for p in pools}))


def ratio_to_blas(work):
    """The median over some turns, each of which times both within a moment."""
    ratios = []
    for _ in range(TURNS):
        before = best_time(lambda: blas.dgemm(1.0, _SQUARE, _SQUARE), 0.05)[0]
        seconds = best_time(work, 0.15)[0]
        after = best_time(lambda: blas.dgemm(1.0, _SQUARE, _SQUARE), 0.05)[0]
        ratios.append(2 * seconds / (before + after))
    return float(np.median(ratios))


@pytest.fixture
def guard(request):
    """Fails if the work has become slower than the baseline says."""

    def check(work):
        name, ratio = request.node.name, ratio_to_blas(work)
        every = json.loads(BASELINE.read_text())["ratios"] if BASELINE.exists() else {}
        saved = every.get(blas_kernel(), {})
        if request.config.getoption("--renew-baseline"):
            ratio = min(ratio, *(ratio_to_blas(work) for _ in range(4)))
            ratios = dict(sorted((saved | {name: float(f"{ratio:.3g}")}).items()))
            fields = {"format_version": FORMAT_VERSION, "ratios": every | {blas_kernel(): ratios}}
            BASELINE.write_text(json.dumps(fields, indent=2) + "\n")
            return
        assert name in saved, "There is no baseline. Make one: tox -e bench -- --renew-baseline"
        for _ in range(RETRIES):  # a neighbour's burst passes, and a regression stays
            if ratio > ALLOWED * saved[name]:
                ratio = min(ratio, ratio_to_blas(work))
        _findings.append(f"{name}: {ratio / saved[name]:.2f} of the baseline")
        assert ratio <= ALLOWED * saved[name], f"{ratio / saved[name]:.2f} times the baseline"

    return check


@pytest.fixture
def finding():
    """Takes a line for the summary."""
    return _findings.append


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("findings")
    for line in sorted(_findings, key=lambda line: line.startswith("test_")):
        terminalreporter.write_line(line)
