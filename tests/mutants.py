"""Runs the paper's tests on a seeded sample of Cosmic Ray's mutants of the paper's code.

A survivor must be explained in mutants_explained.json: as "same", if it changes no behaviour that
anyone is promised, or as "missed". At least 95% of the others must be caught.
"""

import argparse
import json
import multiprocessing
import os
import random
import resource
import shutil
import signal
import sys
import tempfile
from collections import Counter
from pathlib import Path

import cvxpy  # noqa: F401  (slow to load, so it is loaded before the forks)
import pytest
from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parent.parent
FOLDERS = [
    "reference/linfreg_reference",
    *(f"fast/linfreg/{p}" for p in ("paper", "maintenance", "sketches")),
]
# For a mutant in each folder, the tests that are quickest to catch it come first.
TESTS = {
    "linfreg_reference": ["reference", "fast/paper"],
    "paper": ["fast/paper"],
    "maintenance": ["fast/maintenance", "fast/paper/test_data_structures.py"],
    "sketches": ["fast/paper/test_sketches.py", "fast/paper/test_data_structures.py"],
}
SLOW = "proves_t hard_cases papers_own never_overflow ten_thousand not_grow no_history not_scan"
QUICK = " and ".join(f"not {words}" for words in SLOW.split())
WANTED, SECONDS = 0.95, 20  # a test or a case that takes longer has hung


class Watchdog:
    def pytest_runtest_setup(self):
        signal.alarm(SECONDS)


def _is_annotation(node):
    while node is not None:
        before = node.get_previous_sibling() if node.parent else None
        if node.type == "tfpdef" or (
            before is not None and before.type == "operator" and before.value == "->"
        ):
            return True
        if (
            node.parent is not None
            and node.parent.type == "annassign"
            and node is node.parent.children[1]
        ):
            return True
        node = node.parent
    return False


def sample(count, seed):
    """Each place in the code is as likely as any other, however many operators fit it."""
    names = [name for name in sorted(plugins.operator_names()) if "Variable" not in name]
    operators, places = {name: plugins.get_operator(name)() for name in names}, {}
    for path in sorted(path for folder in FOLDERS for path in (ROOT / folder).glob("*.py")):
        nodes = list(ast_nodes(get_ast(path.read_text(encoding="utf-8"))))
        for name, operator in operators.items():
            found = ((node, at) for node in nodes for at in operator.mutation_positions(node))
            for occurrence, (node, at) in enumerate(found):
                if not _is_annotation(node):
                    places.setdefault((str(path.relative_to(ROOT)), at), []).append(
                        (name, occurrence)
                    )
    rng = random.Random(seed)
    for file, at in rng.sample(sorted(places), count):
        (name, occurrence), code = rng.choice(places[file, at]), (ROOT / file).read_text("utf-8")
        mutated = mutate_code(code, operators[name], occurrence)
        yield (
            file,
            mutated,
            f"{file.partition('/')[2]}: {mutated.splitlines()[at[0][0] - 1].strip()}",
        )


def _passes(folder, file):
    """One case of each setting of the quick conformance suite, and then the tests."""
    sys.path[:0] = [str(folder / "reference"), str(folder / "fast"), str(ROOT / "conformance")]
    from linfreg_conformance.problems.cases import _step_settings, generate
    from linfreg_conformance.running.judging import judge_case
    from linfreg_conformance.running.subjects import BUILT_IN

    cases = list(generate(6, len(_step_settings()), 40))
    random.Random(0).shuffle(cases)
    options = ["-xq", "-p", "no:cacheprovider", "-p", "no:xdist", "-k", QUICK]
    tests = [str(ROOT / "tests" / path) for path in TESTS[file.parent.name]]

    def conforms(case):
        signal.alarm(SECONDS)
        return judge_case(case, BUILT_IN).ok

    return (
        all(map(conforms, cases[:12]))
        and pytest.main([*options, *tests], [Watchdog()]) == 0
        and all(map(conforms, cases[12:]))
    )


def survives(mutant):
    file, code, _ = mutant
    with tempfile.TemporaryDirectory() as name:
        for top in ("reference", "fast"):
            shutil.copytree(ROOT / top, Path(name, top))
        Path(name, file).write_text(code, encoding="utf-8")
        if not (child := os.fork()):
            try:
                signal.alarm(SECONDS)
                resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))
                for stream in (1, 2):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
                with threadpool_limits(1):
                    os._exit(not _passes(Path(name), Path(file)))
            finally:
                os._exit(1)
        return os.waitpid(child, 0)[1] == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes")
    args, tally = parser.parse_args(), Counter()
    explained = json.loads(Path(__file__).with_name("mutants_explained.json").read_text("utf-8"))
    mutants = list(sample(args.count, args.seed))
    unchanged = (mutants[0][0], (ROOT / mutants[0][0]).read_text(encoding="utf-8"), "")
    with multiprocessing.get_context("fork").Pool(args.jobs) as pool:
        results = pool.imap(survives, [unchanged, *mutants])
        if not next(results):
            sys.exit("The tests fail without a mutant.")
        for (*_, label), survived in zip(mutants, results, strict=True):
            kind, why = explained.get(label, ["unexplained", ""]) if survived else ("caught", "")
            tally[kind] += 1
            print(f"{kind}: {label}  {why}", flush=True)
    score = tally["caught"] / (args.count - tally["same"])
    print(f"{dict(tally)}: {score:.1%} of those that change behaviour are caught")
    return score < WANTED or tally["unexplained"] > 0


if __name__ == "__main__":
    sys.exit(main())
