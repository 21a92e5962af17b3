"""The harness's own reading of a certificate, in exact arithmetic: the inequality and its reach.

docs/proof.md states both. Floats are turned into whole numbers over one power of two, which is
exact, and much quicker than adding fractions.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse

from linfreg_reference.contract.arrays import Vector

AROUND_X, WITHOUT_X, PARALLEL = 2.0**50, 2.0**200, 2.0**40


@dataclass(frozen=True)
class Stacked:
    """The rows of C, `A_ub` and `A_eq` as one real sparse matrix, and the bounds.

    With complex data each row is two real ones, and so is each column unless x is real.
    """

    M: Any
    b: Vector
    weights: Vector
    counts: tuple[int, int, int]  # of the caller's rows in each of the three parts
    lower: Vector
    upper: Vector
    is_complex: bool
    has_complex_x: bool

    @property
    def data_end(self) -> int:
        return self.counts[0] * (1 + self.is_complex)

    def real_x(self, x: Any) -> Vector:
        return np.ascontiguousarray(x, complex).view(float) if self.has_complex_x else np.real(x)


def stacked(C: Any, d: Any, keywords: dict[str, Any]) -> Stacked:
    n, width = np.shape(C)
    is_complex = np.iscomplexobj(C) or np.iscomplexobj(d)
    kind, parts, sides = complex if is_complex else float, [], []
    for A, b in ((C, d), *((keywords.get(f"A_{k}"), keywords.get(f"b_{k}")) for k in ("ub", "eq"))):
        parts.append(scipy.sparse.csr_array((0, width) if A is None else A, dtype=kind))
        sides.append(np.asarray([] if b is None else b, dtype=kind).ravel())
    M, b = scipy.sparse.vstack(parts, "csr"), np.concatenate(sides)
    has_complex_x = is_complex and not keywords.get("real")
    if is_complex:
        blocks = np.array([[[1, 0], [0, 1]], [[0, -1], [1, 0]]])[:, :, : 1 + has_complex_x]
        M = scipy.sparse.kron(M.real, blocks[0]) + scipy.sparse.kron(M.imag, blocks[1])
        b = b.view(float)
    bounds = keywords.get("bounds")
    ends = np.broadcast_to(np.array((None, None) if bounds is None else bounds, float), (width, 2))
    lower, upper = np.where(np.isnan(ends), [-np.inf, np.inf], ends).T.repeat(1 + has_complex_x, 1)
    weights = np.asarray(keywords.get("weights", np.ones(n)), dtype=float)
    counts = n, len(sides[1]), len(sides[2])
    return Stacked(
        scipy.sparse.csr_array(M), b, weights, counts, lower, upper, is_complex, has_complex_x
    )


def exact_times(M: Any, v: list[Fraction]) -> list[Fraction]:
    """M v, for a sparse M of floats, and a v whose denominators are powers of two."""
    entries = M.tocoo()
    used = np.array([value != 0 for value in v], dtype=bool)[entries.col]
    if not used.any():
        return [Fraction(0)] * M.shape[0]
    below = max(value.denominator for value in v)
    whole = np.array([value.numerator * (below // value.denominator) for value in v], dtype=object)
    mantissas, exponents = np.frexp(entries.data[used])
    shifts = (exponents - exponents.min()).astype(object)
    factors = (mantissas * 2.0**53).astype(np.int64).astype(object) << shifts
    sums = np.zeros(M.shape[0], dtype=object)
    np.add.at(sums, entries.row[used], factors * whole[entries.col[used]])
    unit = Fraction(2) ** int(exponents.min() - 53) / below
    return [total * unit for total in sums]


def modulus_up(real: Fraction, imaginary: Fraction) -> Fraction:
    square = real * real + imaginary * imaginary
    above = math.isqrt(square.numerator * square.denominator << 256) + bool(square)
    return Fraction(above, square.denominator << 128)


def proved_by(problem: Stacked, fit: Any) -> Fraction | float:
    """The bound that the certificate proves within its reach. It is infinite for a conflict."""
    y, ub, eq = fit.certificate.exact()
    if (len(y), len(ub) or problem.counts[1], len(eq) or problem.counts[2]) != problem.counts:
        return -math.inf
    zero = (0, 0) if problem.is_complex else 0
    ub, eq = ub or [zero] * problem.counts[1], eq or [zero] * problem.counts[2]
    if problem.is_complex:
        sizes, signed = [modulus_up(*pair) for pair in y], [pair[0] for pair in ub]
        m = [Fraction(part) for pair in (*y, *ub, *eq) for part in pair]
    else:
        sizes, signed, m = [abs(value) for value in y], ub, [Fraction(v) for v in (*y, *ub, *eq)]
    used = [(size, w) for size, w in zip(sizes, problem.weights, strict=True) if size]
    is_open = [value and not np.isfinite(b) for value, b in zip(m, problem.b, strict=True)]
    if any(value < 0 for value in signed) or any(is_open) or not all(w for _, w in used):
        return -math.inf
    centre = np.clip(0, problem.lower, problem.upper) if fit.x is None else problem.real_x(fit.x)
    reach = np.repeat(fit.certificate.reach, 1 + problem.has_complex_x)
    if (problem.lower > problem.upper).any():
        return math.inf

    value = -sum(v * Fraction(b) for v, b in zip(m, problem.b, strict=True) if v)
    columns = exact_times(problem.M.T, m), centre, reach, problem.lower, problem.upper
    for g, x, far, lower, upper in zip(*columns, strict=True):
        if g > 0:
            value += g * Fraction(max(Fraction(x) - Fraction(far), lower))
        elif g < 0:
            value += g * Fraction(min(Fraction(x) + Fraction(far), upper))
    if not used:
        return math.inf if value > 0 else Fraction(0)
    # Sizes are added by weight, or the denominators would grow without end.
    by_weight: dict[float, Fraction] = {}
    for size, w in used:
        by_weight[w] = by_weight.get(w, Fraction(0)) + size
    return value / sum(total / Fraction(w) for w, total in by_weight.items())


def least_reach(problem: Stacked, fit: Any) -> Vector:
    """For each real column. Floats will do here, since a reach has some to spare."""
    end, sizes = problem.data_end, abs(problem.M)
    binds = end + np.flatnonzero(np.isfinite(problem.b[end:]))
    G, h = sizes[binds].toarray(), np.abs(problem.b[binds])
    if fit.x is None:
        ends = np.abs([problem.lower, problem.upper])
        scale = np.where(np.isfinite(ends), ends, 0).max(axis=0)
        if G.any() and "parallel" not in fit.message:
            scale = np.maximum(scale, h.max() / np.where(G.any(axis=0), G.max(axis=0), np.inf))
        least = scale * (PARALLEL if "parallel" in fit.message else WITHOUT_X)
    else:
        counted = np.repeat(problem.weights > 0, 1 + problem.is_complex)
        largest = sizes[np.flatnonzero(counted)].max(axis=0).toarray().ravel()
        lightest = problem.weights[problem.weights > 0].min()
        least = fit.error / lightest / np.where(largest > 0, largest, np.inf)
        if G.any():
            # Of several rows with a column's largest entry, any one will do.
            terms = G @ np.abs(problem.real_x(fit.x)) + h
            needed = np.where(G.max(axis=0) == G, terms[:, None], np.inf).min(axis=0)
            least = np.maximum(least, needed / np.where(G.any(axis=0), G.max(axis=0), np.inf))
        least = least * AROUND_X
    if problem.has_complex_x and fit.x is not None:
        least = least.reshape(-1, 2).min(axis=1).repeat(2)
    return np.minimum(least, 1e307)


def reach_suffices(problem: Stacked, fit: Any) -> bool:
    kept = np.isin(np.arange(len(fit.certificate.reach)), fit.certificate.columns)
    kept |= fit.lower_bound == math.inf
    kept, reach = (np.repeat(v, 1 + problem.has_complex_x) for v in (kept, fit.certificate.reach))
    with np.errstate(over="ignore"):
        return bool((reach >= least_reach(problem, fit))[kept].all())


def distance_of_dropped(problem: Stacked, fit: Any) -> float:
    """How far the columns that were left out are from the others, with all scaled to about 1."""
    width = len(fit.certificate.reach)
    kept = np.repeat(np.isin(np.arange(width), fit.certificate.columns), 1 + problem.has_complex_x)
    if kept.all() or fit.lower_bound == math.inf:
        return 0.0
    counted = np.isfinite(problem.b)
    counted[: problem.data_end] = np.repeat(problem.weights > 0, 1 + problem.is_complex)
    M = problem.M[np.flatnonzero(counted)].toarray()
    for axis in (0, 1):
        M = M / np.maximum(np.abs(M).max(axis=axis, keepdims=True), 1e-300)
    R: Any = np.linalg.qr(np.hstack([M[:, kept], M[:, ~kept]]), mode="r")
    rest = R[kept.sum() :, kept.sum() :]
    return float(np.linalg.norm(rest, axis=0).max() / math.sqrt(len(M)))
