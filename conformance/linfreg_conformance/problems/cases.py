"""The cases of a suite. Each has a name from which it can be run again."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from linfreg_reference.contract.parameters import LAZY_RULES, METHODS

from .instances import FAMILIES, STEP_FAMILIES, Instance, make_instance
from .recipes import PRACTICAL, RECIPES

ANSWERS = "answers"
SWEEP_INSTANCES = 3000


@dataclass(frozen=True)
class Case:
    """One instance: either every method's answer, or one method's steps under a recipe."""

    family: str
    n: int
    k: int
    seed: int
    recipe: str = ANSWERS
    method: str = ""
    lazy: str = ""
    levels: int = 1

    def __str__(self) -> str:
        steps = "" if self.recipe == ANSWERS else f"/{self.method}/{self.lazy}/{self.levels}"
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
        case [family, size, seed, "answers"] if seed.isdecimal():
            return Case(family, *parse_size(size), int(seed))
        case [family, size, seed, recipe, method, lazy, "1" | "2" as levels] if (
            seed.isdecimal()
            and recipe in (*RECIPES, PRACTICAL)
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


def quick_suite(seed: int = 0) -> list[Case]:
    return list(generate(4 * len(FAMILIES), 4 * len(_step_settings()), 64, seed))


def sweep_suite(instances: int = SWEEP_INSTANCES, seed: int = 0) -> list[Case]:
    return list(generate(instances // 2, instances - instances // 2, 200, 10_000 + seed))
