"""Scores the harness alone, and the harness with the tests, on mutants of the paper's code.

A survivor that changes nothing that a user is promised is left out of both scores, if
equivalent.json says why. Any other survivor counts as missed. Then every mutant of the proof's
checker is tried, and none that could overstate a bound may survive.
"""

import argparse
import json
import multiprocessing
import sys
from collections import Counter
from functools import partial
from pathlib import Path

from .judges import Harness, Tests
from .of_the_checker import none_is_missed
from .sampling import FILES, ROOT, Mutant, sample, seed_of_the_code

JUDGES = {"harness": Harness(), "tests": Tests()}
WANTED = {"the harness alone": 0.85, "with the tests": 0.95}
# Each reason, with the pieces of the printed labels that it is for
EQUIVALENT = json.loads(Path(__file__).with_name("equivalent.json").read_text(encoding="utf-8"))


def survey(name):
    return JUDGES[name].survey()


def fate(surveys, mutant):
    for name, judge in JUDGES.items():
        if judge.catches(mutant, surveys[name]):
            return name
    is_listed = any(text in mutant.label for texts in EQUIVALENT.values() for text in texts)
    return "equivalent" if is_listed else "missed"


def scores_hold(args):
    tally = Counter()
    seed = seed_of_the_code() if args.seed is None else args.seed
    print(f"{args.count} mutants from seed {seed}. First the code is run as it is.", flush=True)
    mutants = list(sample(args.count, seed))
    with multiprocessing.get_context("fork").Pool(args.jobs) as pool:
        surveys = dict(zip(JUDGES, pool.map(survey, JUDGES), strict=True))
        for name in (name for name, found in surveys.items() if found is None):
            sys.exit(f"Failed without a mutant: the {name}.")
        # The copying, the order and the time limits must not kill a mutant by themselves.
        code = (ROOT / FILES[0]).read_text(encoding="utf-8")
        unchanged = Mutant(FILES[0], code, range(1, code.count("\n") + 1), "")
        fates = pool.imap(partial(fate, surveys), [unchanged, *mutants])
        if next(fates) in JUDGES:
            sys.exit("A mutant that changes nothing was caught.")
        for mutant, found in zip(mutants, fates, strict=True):
            tally[found] += 1
            print(f"{found}: {mutant.label}", flush=True)

    print(f"\nSeed {seed}: {dict(tally)}")
    caught = tally["harness"], tally["harness"] + tally["tests"]
    scores = [count / max(args.count - tally["equivalent"], 1) for count in caught]
    for (name, wanted), count, score in zip(WANTED.items(), caught, scores, strict=True):
        print(
            f"{name}: {score:.1%}, where {wanted:.0%} is wanted "
            f"({count / args.count:.1%} if the equivalent ones count as missed)"
        )
    return all(score >= wanted for score, wanted in zip(scores, WANTED.values(), strict=True))


def main():
    parser = argparse.ArgumentParser("tox -e mutants --", description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, help="default: a hash of the code, harness and tests")
    parser.add_argument("--jobs", type=int, help="processes")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--paper", action="store_true", help="only the paper's code")
    only.add_argument("--checker", action="store_true", help="only the proof's checker")
    args = parser.parse_args()
    # The paper's part comes first, since its forks must not find the packages imported.
    paper_holds = args.checker or scores_hold(args)
    checker_holds = args.paper or none_is_missed(args.jobs)
    return not (paper_holds and checker_holds)


if __name__ == "__main__":
    sys.exit(main())
