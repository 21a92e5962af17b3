"""Every mutant of the checker, against the checker's own tests.

A survivor is allowed only if harmless.json says why it cannot overstate a bound. There are some
two thousand, so the tests are collected once, and each mutant runs them in a fork of that process.
"""

import json
import multiprocessing
import resource
import signal
import time
from collections import Counter
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

from .judges import MEMORY, in_a_child
from .sampling import ROOT, mutant_of, places

_CHECKER, _TESTS = "fast/linfreg/proof/checker.py", "tests/fast/proof/test_checker.py"
_SECONDS = 60
# Each reason, with the changes that it is for, as they are printed
_REASONS = json.loads(Path(__file__).with_name("harmless.json").read_text(encoding="utf-8"))
HARMLESS = {change for changes in _REASONS.values() for change in changes}

_tests = []  # the quickest first. Forks inherit the list.


def _passes(test):
    return not any(report.failed for report in runtestprotocol(test, log=False))


def _survives(code):
    from linfreg.proof import checker

    signal.alarm(_SECONDS)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    exec(code, vars(checker))
    return all(map(_passes, _tests))


def _fate(change):
    mutant = mutant_of(_CHECKER, *change)
    if not in_a_child(lambda: _survives(mutant.code)):
        return "caught", mutant.label
    change = mutant.label.partition(", ")[2].partition("  # ")[0]
    return "harmless" if change in HARMLESS else "missed", change


def _seconds(test):
    start = time.process_time()
    _passes(test)
    return time.process_time() - start


class _InPlaceOfTheTests:
    def __init__(self, jobs):
        self.jobs, self.fates = jobs, Counter()

    def pytest_runtestloop(self, session):
        _tests[:] = sorted(session.items, key=_seconds)
        code = (ROOT / _CHECKER).read_text(encoding="utf-8")
        if not _tests or not in_a_child(lambda: _survives(code)):
            pytest.exit("The checker's tests fail without a mutant.")
        changes = [(at, *way) for (_, at), ways in places([_CHECKER]).items() for way in ways]
        with multiprocessing.get_context("fork").Pool(self.jobs) as pool:
            for fate, label in pool.imap(_fate, sorted(changes)):
                self.fates[fate] += 1
                if fate != "caught":
                    print(f"{fate}: {label}", flush=True)
        return True


def none_is_missed(jobs):
    run = _InPlaceOfTheTests(jobs)
    options = ["-qs", "--tb=no", "--assert=plain", "-p", "no:cacheprovider", "-p", "no:xdist"]
    has_ended = pytest.main([*options, str(ROOT / _TESTS)], [run]) == pytest.ExitCode.OK
    print(f"Of {run.fates.total()} mutants of the checker: {dict(run.fates)}")
    return has_ended and not run.fates["missed"]
