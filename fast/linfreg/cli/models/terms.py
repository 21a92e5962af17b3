"""What a model is made of: columns, formulas of columns, and polynomials in those."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from linfreg.cli.reading.cells import is_number
from linfreg.cli.reading.options import printable
from linfreg.cli.reading.sheet import Table
from linfreg.fitting.bases import ChebyshevBasis
from linfreg.formulas.formula import CONSTANTS, FUNCTIONS, Formula
from linfreg_reference.contract.arrays import Vector


class Term:
    """One of the `names`, or a formula of them. `match` finds a name in another letter case."""

    def __init__(
        self, text: str, names: Sequence[str], match: Callable[[str], str | None] | None = None
    ) -> None:
        self.text, self.columns = text, [text]
        self.formula: Formula | None = None
        if text in names:
            return
        self.columns = []

        def stand_in(found: re.Match[str]) -> str:
            word, is_called = found[0], text[found.end() :].lstrip().startswith("(")
            if word in FUNCTIONS and is_called:
                return word
            if (name := word if word in names else match and match(word)) is None:
                return word
            if word in CONSTANTS and name != word:
                raise ValueError(f"{word} in {text!r} could be the constant or the column {name}.")
            self.columns += [name] * (name not in self.columns)
            return f"_{self.columns.index(name)}_"

        def restored(written: str) -> str:
            known = {f"_{j}_": name for j, name in enumerate(self.columns)}
            return re.sub(r"_\d+_", lambda found: known.get(found[0], found[0]), written)

        # The longest name first, so that a column V/mV is not V divided by mV.
        usable = [name for name in names if re.search(r"\w", name) and not is_number(name)]
        choices = "|".join(map(re.escape, sorted(usable, key=len, reverse=True))) or "$^"
        flags = re.IGNORECASE if match else 0
        written = re.sub(rf"(?<![\w.])(?:{choices})(?![\w.])", stand_in, text, flags=flags)
        try:
            self.formula = Formula(written, [f"_{j}_" for j in range(len(self.columns))], names)
        except ValueError as error:
            raise ValueError(printable(restored(str(error)))) from None
        if not self.columns:
            raise ValueError(f"{text!r} uses no column. A constant term is fitted anyway.")
        self.text = restored(written)

    def __call__(self, table: Table) -> Vector:
        values = [table[name].astype(float) for name in self.columns]
        if self.formula is None:
            return values[0]
        return self.formula({f"_{j}_": column for j, column in enumerate(values)})


@dataclass(frozen=True)
class Polynomial:
    """Products of Chebyshev polynomials, one for each term, up to a total `degree`."""

    degree: int
    domains: list[tuple[float, float]]

    @property
    def size(self) -> int:
        """With the constant."""
        return math.comb(self.degree + len(self.domains), self.degree)

    def products(self) -> Iterator[dict[int, int]]:
        """For each but the constant: the degree of each term that is in it."""
        for total in range(1, self.degree + 1):
            for picks in itertools.combinations_with_replacement(range(len(self.domains)), total):
                yield {j: picks.count(j) for j in dict.fromkeys(picks)}

    def names(self, terms: list[Term]) -> list[str]:
        of = [f"({term.text})" * (len(terms) > 1) for term in terms]
        return ["*".join(f"T{k}{of[j]}" for j, k in part.items()) for part in self.products()]

    def columns(self, values: list[Vector]) -> Iterator[Vector]:
        bases = (ChebyshevBasis(domain, self.degree) for domain in self.domains)
        tables = [basis.matrix(x) for basis, x in zip(bases, values, strict=True)]
        for part in self.products():
            yield np.prod([tables[j][:, k] for j, k in part.items()], axis=0)
