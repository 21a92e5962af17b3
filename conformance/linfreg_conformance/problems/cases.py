"""The cases of a suite. Each has a name from which it can be run again."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from linfreg_reference.contract.parameters import LAZY_RULES, METHODS

from .continua import FILTER_FAMILIES, FUNCTION_FAMILIES
from .instances import FAMILIES, STEP_FAMILIES, Instance, make_instance
from .recipes import NAMED, PRACTICAL, RECIPES, SOLVES, VARIED, WIDENING

ANSWERS = "answers"
PARTS = "parts"  # the parameters, each data structure, and answers near rounding
CONTINUA = {"function": FUNCTION_FAMILIES, "filter": FILTER_FAMILIES}  # recipes, which have no size
SWEEP_INSTANCES = 3000


@dataclass(frozen=True)
class Case:
    """One instance: every method's answer, one method's steps under a recipe, or single parts."""

    family: str
    n: int
    k: int
    seed: int
    recipe: str = ANSWERS
    method: str = ""
    lazy: str = ""
    levels: int = 1

    def __str__(self) -> str:
        if self.recipe in CONTINUA:
            return f"{self.recipe}/{self.family}/{self.seed}"
        steps = f"/{self.method}/{self.lazy}/{self.levels}" if self.method else ""
        return f"{self.family}/{self.n}x{self.k}/{self.seed}/{self.recipe}{steps}"

    @property
    def instance(self) -> Instance:
        return make_instance(self.family, self.n, self.k, self.seed)


def parse_size(text: str) -> tuple[int, int]:
    n, _, k = text.lower().replace("×", "x").partition("x")
    if not (n.isdecimal() and k.isdecimal() and int(n) and int(k)):
        raise ValueError(f"A size is rows x columns, like 200x10, not {text!r}.")
    return int(n), int(k)


def parse_case(name: str) -> Case:
    match name.split("/"):
        case [kind, family, seed] if family in CONTINUA.get(kind, ()) and seed.isdecimal():
            return Case(family, 0, 0, int(seed), kind)
        case [family, size, seed, "answers" | "parts" as kind] if seed.isdecimal():
            return Case(family, *parse_size(size), int(seed), kind)
        case [family, size, seed, recipe, method, lazy, "1" | "2" as levels] if (
            seed.isdecimal()
            and recipe in (*RECIPES, *SOLVES, VARIED)
            and method in METHODS
            and lazy in LAZY_RULES
        ):
            return Case(family, *parse_size(size), int(seed), recipe, method, lazy, int(levels))
    raise ValueError(f"{name!r} is not the name of a case, like gaussian/40x4/0/answers.")


def _step_settings() -> list[tuple[str, str, str, int]]:
    paired = ("monotone", "sketched")
    return [
        *itertools.product(("lemma", "bold", PRACTICAL), paired, LAZY_RULES, (1, 2)),
        *itertools.product(("lemma", "bold"), ("stable",), LAZY_RULES, (1,)),
        *itertools.product(("lemma", "lemma", "bold", "paper"), ("accelerated",), ("none",), (1,)),
        *itertools.product(("creep",), (*paired, "stable"), ("l2", "l3"), (2,)),
        *itertools.product(("sketches",), ("sketched",), ("threshold", "l2"), (1, 2)),
        *itertools.product(("stacked",), ("sketched",), ("threshold",), (1, 2)),
        *itertools.product(("unguarded",), paired, ("l2", "l3"), (1,)),
        *(
            ("theorem", "monotone", "l3", 1),
            ("theorem", "accelerated", "none", 1),
            ("theorem", "stable", "l2", 1),
            ("theorem", "sketched", "l2", 2),
            (PRACTICAL, "accelerated", "none", 1),
            (PRACTICAL, "stable", "threshold", 1),
            ("paper", "monotone", "l3", 1),
            ("paper", "stable", "l2", 1),
            ("paper", "sketched", "l2", 2),
        ),
    ]


def generate(answers: int, steps: int, largest: int, first_seed: int = 0) -> Iterator[Case]:
    """Families and settings come round in turn. Sizes are drawn, with up to `largest` rows."""
    rng, settings, names = np.random.default_rng(first_seed), _step_settings(), list(FAMILIES)

    def size(fewest: int, most: int) -> tuple[int, int]:
        n = round(np.exp(rng.uniform(np.log(fewest), np.log(most))))
        return n, round(np.exp(rng.uniform(0, np.log(min(max(n / 3, 2), 40)))))

    for i in range(answers):
        yield Case(names[i % len(names)], *size(4, 4 * largest), first_seed + i)
    for i in range(steps):
        turn, setting = divmod(i, len(settings))
        family = STEP_FAMILIES[(setting + 3 * turn) % len(STEP_FAMILIES)].__name__
        # Two runs in three are on the families that bring on width steps.
        widening = {"lemma", "sketches", "stacked", "accelerated"} & set(settings[setting])
        if widening and turn % 3 < 2:
            family = ("high_leverage", "outliers")[turn % 3]
        recipe, method, lazy, levels = settings[setting]
        shape = size(24, 30 if recipe in ("paper", "theorem", "stacked") else largest)
        if family == "high_leverage" and recipe == "lemma" and method in ("accelerated", "stable"):
            shape = size(300, 400)[0], 1  # no smaller problem fails their test with ρ ≥ 1
        yield Case(
            family, shape[0], shape[1], first_seed + answers + i, recipe, method, lazy, levels
        )


# The lazy rule and the levels that the paper gives each method
_OWN = {
    "monotone": ("l3", 1),
    "accelerated": ("none", 1),
    "stable": ("l2", 1),
    "sketched": ("l2", 2),
}


def varied_case(method: str, seed: int) -> Case:
    """Everything is drawn at random."""
    rng = np.random.default_rng(seed)
    family = str(rng.choice(["heavy_tailed", "high_leverage", "outliers", "gaussian"]))
    rules = ["none"] if method == "accelerated" else ["l2", "l2", "l3", "l3", "threshold", "none"]
    n = int(rng.choice([4, 8, 15, 16, 30]))
    k, levels = map(int, rng.integers(1, [4, 3], size=2))
    return Case(family, n, k, seed, VARIED, method, str(rng.choice(rules)), levels)


def varied_cases(count: int, first_seed: int) -> list[Case]:
    return [varied_case(m, seed) for m in METHODS for seed in range(first_seed, first_seed + count)]


# Each slip of the statement changes a step in three of these cases. If `varied` or the lines
# change, choose them anew: python tests/conformance/find_deciding_seeds.py
_DECIDING_SEEDS = {
    "monotone": (3, 12, 29, 34, 131, 134, 173, 209, 215, 216, 267),
    "accelerated": (25, 51, 125, 174),
    "stable": (3, 34, 105, 116, 203, 215, 236, 247, 251, 328, 339, 415, 439, 456, 472),
    "sketched": (
        30, 70, 116, 119, 192, 217, 305, 313, 379, 400, 435, 520, 605, 662, 720, 782, 900, 912,
    ),
}  # fmt: skip

# Whole runs with width steps and both kinds of reset, which drawn cases give only on most seeds
_EVENTFUL = (
    "high_leverage/35x2/326/lemma/monotone/threshold/2",
    "high_leverage/56x1/79/lemma/sketched/threshold/2",
    "high_leverage/26x1/139/stacked/sketched/threshold/2",
)


def deciding_cases() -> list[Case]:
    """The same in every suite, so that each line decides something whatever the seed."""
    return [
        *(varied_case(method, seed) for method in METHODS for seed in _DECIDING_SEEDS[method]),
        *map(parse_case, _EVENTFUL),
        *(
            Case("heavy_tailed", 8, 2, seed, "runaway", method, lazy, 2)
            for method in ("monotone", "stable", "sketched")
            for seed, lazy in enumerate(("threshold", "l2"))
        ),
    ]


def whole_cases(count: int, first_seed: int, recipe: str = "whole") -> Iterator[Case]:
    """Least squares errs by over 1 + 10ε on these, and each run has thousands of steps."""
    for seed in range(first_seed, first_seed + count):
        for method in ("accelerated", "stable", "sketched"):
            yield Case("high_leverage", 64, 1, seed, recipe, method, *_OWN[method])


def part_cases(count: int, first_seed: int) -> Iterator[Case]:
    families = ("gaussian", "outliers", "polynomial")
    for seed in range(first_seed, first_seed + count):
        yield Case(families[seed % 3], 20 + seed % 7, 2 + seed % 5, seed, PARTS)


def continuum_cases(count: int, first_seed: int) -> Iterator[Case]:
    """So many functions, and as many filters."""
    for kind, families in CONTINUA.items():
        for seed in range(first_seed, first_seed + count):
            yield Case(families[seed % len(families)], 0, 0, seed, kind)


def solve_cases(count: int, first_seed: int) -> Iterator[Case]:
    for method in METHODS:
        yield Case("outliers", 24, 2, first_seed, NAMED, method, *_OWN[method])
        for seed in range(first_seed, first_seed + count):
            yield Case("heavy_tailed", 30, 3, seed, WIDENING, method, *_OWN[method])


def quick_suite(seed: int = 0) -> list[Case]:
    return [
        *whole_cases(1, seed),  # the longest come first, so that all processes end together
        *generate(4 * len(FAMILIES), 4 * len(_step_settings()), 64, seed),
        *deciding_cases(),
        *varied_cases(5, seed),
        *part_cases(8, seed),
        *solve_cases(2, seed),
        *continuum_cases(8, seed),
    ]


def sweep_suite(instances: int = SWEEP_INSTANCES, seed: int = 0) -> list[Case]:
    """So many drawn instances. A sweep of 500 or more has further cases, in proportion."""
    first, hundreds = 10_000 + seed, instances // 100
    cases = list(generate(instances // 2, instances - instances // 2, 200, first))
    if instances < 500:
        return cases
    return [
        *whole_cases(instances // 1000, first, "whole_forced"),
        *whole_cases(hundreds // 5, first),
        *cases,
        *deciding_cases(),
        *varied_cases(5 * hundreds, first),
        *part_cases(2 * hundreds, first),
        *solve_cases(hundreds, first),
        *continuum_cases(4 * hundreds, first),
    ]
