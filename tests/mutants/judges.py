"""The two judges of a mutant: the quick conformance suite, and the tests.

Each runs in a forked process that imports a changed copy of the packages, so this module must not
import them itself. A case or a test that never reaches the changed statement cannot tell, so only
the others are run. The quickest come first, and the first failure ends the run.
"""

import os
import pickle
import resource
import shutil
import signal
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import coverage
import cvxpy  # noqa: F401  (slow to load, so it is loaded before the forks)
import pytest
from threadpoolctl import threadpool_limits

from .sampling import FILES, ROOT, TESTS

_ON_IMPORT = ""  # coverage's name for what runs outside every case and test
MEMORY = 2**33  # bytes: a mutant that asks for more must not take the machine down
_IMPORT_SECONDS = 60
_SPARE_SECONDS, _SLOWDOWN = 10, 5  # a case has hung after this, plus that many times its usual time


@dataclass
class Survey:
    """What a judge does on the code as it is."""

    seconds: dict = field(default_factory=dict)  # of each case or test
    reaching: dict = field(default_factory=dict)  # by file and line, those that run it
    allowances: dict = field(default_factory=dict)  # by check, the failures that chance explains

    def plan(self, mutant):
        """Each case or test that could tell, with the seconds after which it has hung."""
        names = {name for line in mutant.lines for name in self.reaching[mutant.file].get(line, ())}
        names = self.seconds if _ON_IMPORT in names else names
        return {
            name: _SPARE_SECONDS + int(_SLOWDOWN * self.seconds[name])
            for name in sorted(names, key=self.seconds.get)
        }


def in_a_child(work, mutant=None):
    """What `work` returns on the packages with this mutant, or None if it crashes or hangs."""
    with tempfile.TemporaryDirectory() as name:
        folder, result = Path(name) if mutant else ROOT, Path(name, "result")
        if mutant:
            for top in ("reference", "fast"):
                shutil.copytree(ROOT / top, folder / top)
            (folder / mutant.file).write_text(mutant.code, encoding="utf-8")
            shutil.rmtree((folder / mutant.file).with_name("__pycache__"), ignore_errors=True)
        if not (child := os.fork()):
            try:
                sys.path[:0] = map(
                    str, (folder / "reference", folder / "fast", ROOT / "conformance")
                )
                if mutant:
                    signal.alarm(_IMPORT_SECONDS)
                    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
                for stream in (1, 2):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
                with threadpool_limits(1):
                    result.write_bytes(pickle.dumps(work()))
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        return pickle.loads(result.read_bytes()) if result.exists() else None


def _surveyed(run):
    """`run(survey, start)` calls `start(name)` before each case or test, and says if all passed."""
    survey = Survey()
    tracer = coverage.Coverage(data_file=None, include=[str(ROOT / file) for file in FILES])
    last = [None, 0.0]

    def start(name):
        if last[0] is not None:
            survey.seconds[last[0]] = time.perf_counter() - last[1]
        tracer.switch_context(name or _ON_IMPORT)
        last[:] = name, time.perf_counter()

    with tracer.collect():
        passed = run(survey, start)
        start(None)
    survey.reaching = {
        file: tracer.get_data().contexts_by_lineno(str(ROOT / file)) for file in FILES
    }
    return survey if passed else None


class Harness:
    @staticmethod
    def _passes(names, allowances, start):
        from linfreg_conformance.output.report import Report, Tally
        from linfreg_conformance.problems.cases import parse_case, quick_suite
        from linfreg_conformance.running.judging import judge_case
        from linfreg_conformance.running.subjects import FAST, REFERENCE

        # A bound that holds with high probability may fail as often as in the whole suite.
        report = Report({name: Tally("", expected_failures=n) for name, n in allowances.items()})
        for case in quick_suite() if names is None else map(parse_case, names):
            start(str(case))
            report.merge(judge_case(case, [FAST, REFERENCE]))
            if not report.ok:
                return None
        return {name: tally.expected_failures for name, tally in report.tallies.items()}

    def survey(self):
        def run(survey, start):
            survey.allowances = self._passes(None, {}, start)
            return survey.allowances is not None

        return in_a_child(lambda: _surveyed(run))

    def catches(self, mutant, survey):
        plan = survey.plan(mutant)

        def work():
            return self._passes(plan, survey.allowances, lambda name: signal.alarm(plan[name]))

        return in_a_child(work, mutant) is None


class _Plugin:
    def __init__(self, names, start):
        self._names, self._start = names, start

    def pytest_collection_modifyitems(self, items):
        if self._names is not None:
            by_name = {item.nodeid: item for item in items}
            items[:] = [by_name[name] for name in self._names]

    def pytest_runtest_logstart(self, nodeid):
        self._start(nodeid)


class Tests:
    @staticmethod
    def _passes(names, start):
        paths = [str(ROOT / path) for path in TESTS]
        options = ["-x", "-p", "no:cacheprovider", "-p", "no:xdist", "-p", "no:benchmark"]
        code = pytest.main([*options, *paths], [_Plugin(names, start)])
        return code in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)

    def survey(self):
        return in_a_child(lambda: _surveyed(lambda _, start: self._passes(None, start)))

    def catches(self, mutant, survey):
        plan = survey.plan(mutant)
        return not in_a_child(lambda: self._passes(plan, lambda n: signal.alarm(plan[n])), mutant)
