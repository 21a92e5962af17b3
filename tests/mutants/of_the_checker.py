"""One mutant at every place of the checker, against the checker's own tests.

A survivor is allowed only if harmless.json says why it cannot overstate a bound.
"""

import json
import multiprocessing
import signal
from pathlib import Path

import pytest

from .judges import in_a_child
from .sampling import ROOT, sample

_CHECKER, _TESTS = "fast/linfreg/proof/checker.py", "tests/fast/proof/test_checker.py"
_SECONDS = 60
HARMLESS = json.loads(Path(__file__).with_name("harmless.json").read_text(encoding="utf-8"))


def _tests_pass():
    signal.alarm(_SECONDS)
    options = ["-x", "--tb=no", "--assert=plain", "-p", "no:cacheprovider", "-p", "no:xdist"]
    return pytest.main([*options, str(ROOT / _TESTS)]) == pytest.ExitCode.OK


def _fate(mutant):
    if not in_a_child(_tests_pass, mutant):
        return "caught"
    is_listed = any(text in mutant.label for texts in HARMLESS.values() for text in texts)
    return "harmless" if is_listed else "missed"


def none_survives(jobs):
    mutants = list(sample(None, 0, [_CHECKER]))
    unchanged = mutants[0]._replace(code=(ROOT / _CHECKER).read_text(encoding="utf-8"))
    if not in_a_child(_tests_pass, unchanged):
        raise SystemExit("The checker's tests fail without a mutant.")
    fates = []
    with multiprocessing.get_context("fork").Pool(jobs) as pool:
        for mutant, fate in zip(mutants, pool.imap(_fate, mutants), strict=True):
            fates.append(fate)
            if fate != "caught":
                print(f"{fate}: {mutant.label}", flush=True)
    counts = ", ".join(f"{fates.count(fate)} {fate}" for fate in ("caught", "harmless", "missed"))
    print(f"Of {len(fates)} mutants of the checker: {counts}.")
    return "missed" not in fates
