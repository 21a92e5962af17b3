"""The trusted code: every lower bound is this module's evaluation of one inequality.

Take any multipliers y on rows of the data and the constraints, with y ≥ 0 on inequalities. Write
M x − b for those rows' residuals, and g = Mᵀy. Every x that meets the constraints and lies in a
box [l, u] has

    error(x) · norm  ≥  value,
    norm  = Σ |yᵢ| / wᵢ  over the data rows,
    value = Σⱼ min(gⱼ lⱼ, gⱼ uⱼ) − bᵀy.

With no data row the norm is 0, so a positive value shows that the box has no such x. This is the
bound of Neumaier and Shcherbina (2004). Nothing here solves a system or keeps a state.

Arithmetic is IEEE 754 float64, rounding to nearest. `up` and `down` step to the next number, so
they bound the exact result of one operation, also where it underflows. An overflow gives an
infinity or NaN, which ends in a bound of −∞. A multiply and an add can be fused only inside a
matrix product, and `exact_product` holds for any way of forming those. kernel/checker.h is the
compiled loop's twin of this module.
"""

import math
import sys
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from linfreg.algebra import product, times
from linfreg.problem import matrices
from linfreg_reference.contract.arrays import Indices, Mask, Matrix, Vector
from linfreg_reference.contract.tolerances import EPS

if TYPE_CHECKING:
    from linfreg.problem.problem import Problem, Rows

UNDERFLOW = 2.0**-1074  # one operation loses less than this to underflow
LARGEST_FLOAT = Fraction(sys.float_info.max)

# The reach, as a multiple of the problem's scale
AROUND_X, WITHOUT_X, PARALLEL = 2.0**50, 2.0**200, 2.0**40
PARALLEL_IMBALANCE = 4 * EPS  # |gⱼ| as a share of its terms, where rows are parallel to rounding
LARGEST_REACH = 1e307

_MOST_DIGITS = 63
_LEAST_UNIT = 2.0**-960  # of a column, so that its reciprocal is finite


class Enclosure(NamedTuple):
    """Each exact value lies within `radius` of `mid`."""

    mid: Vector
    radius: Vector


class Box(NamedTuple):
    lower: Vector
    upper: Vector


class Inequality(NamedTuple):
    """`value` is rounded down, and `norm` up.

    No x in the box has an error below `bound`. That is infinite if none meets the constraints.
    """

    value: float
    norm: float
    bound: float
    g: Enclosure


def up(values: Any) -> Any:
    return np.nextafter(values, np.inf)


def down(values: Any) -> Any:
    return np.nextafter(values, -np.inf)


def evaluate(
    problem: "Problem", keys: Indices, rows: "Rows", words: Matrix, box: Box, accuracy: float
) -> Inequality:
    """The inequality for y = words.sum(axis=0), summed exactly, on the rows with these keys.

    Each line of `words` is a float64 part of y, so that y can have more digits than one float.
    The keys of the data rows come first, then those of the equalities and of the inequalities.

    g is computed so well that its error costs the value about `accuracy`. That sets only how
    sharp the result is, and not whether it holds.
    """
    # b is one more column of M, whose coefficient is fixed at −1.
    lower, upper = np.append(box.lower, -1.0), np.append(box.upper, -1.0)
    tolerances = accuracy / len(lower) / np.maximum(np.abs(lower), np.abs(upper))
    mid, radius = exact_product(matrices.with_column(rows.A, rows.b), words, tolerances)
    g = Enclosure(mid[:-1], radius[:-1])

    # Where the sign of gⱼ is certain, one end of the box is the worse. Elsewhere take the larger.
    is_certain, larger = np.abs(mid) > radius, np.maximum(-lower, upper)
    ends = np.where(is_certain, np.where(mid > 0, lower, upper), np.copysign(larger, -mid))
    terms = np.append(mid * ends, -up(radius * np.abs(ends)))
    sizes = _sizes_over_weights(problem, rows, words[:, keys < problem.n])
    one_sided = words[:, keys >= problem.equality_end]
    above, below = np.maximum(one_sided, 0).sum(axis=0), np.maximum(-one_sided, 0).sum(axis=0)
    # The factor 2 is far more than these two sums can round.
    signs_hold = ((above >= 2 * below) & (above < math.inf)).all()
    if not signs_hold or not np.abs(terms).sum() + sizes.sum() < LARGEST_REACH:
        return Inequality(-math.inf, 1.0, -math.inf, g)

    value = -_sum_up(-terms)
    if not sizes.size:
        return Inequality(_float_down(value), 0.0, math.inf if value > 0 else -math.inf, g)
    norm = _sum_up(sizes)
    return Inequality(_float_down(value), -_float_down(-norm), _float_down(value / norm), g)


def _sizes_over_weights(problem: "Problem", rows: "Rows", words: Matrix) -> Vector:
    """Terms that add up to the norm or more, each rounded once. There are none if y is 0."""
    sizes, w = np.abs(words), rows.w[: words.shape[1]]
    used = sizes != 0
    if problem.source.paired:
        sizes, w = modulus_up(sizes[:, ::2], sizes[:, 1::2]), w[::2]
        used = used[:, ::2] | used[:, 1::2]
    return (sizes / w)[used]


def _sum_up(terms: Vector) -> Fraction:
    """At least the sum of what these terms were before each was rounded once.

    The leading 50 bits of the terms are whole numbers, and add up exactly. The rests are at most
    1/2, so their sum rounds by less than n²ε. `magnitude` is at least Σ|terms| on the same scale.
    """
    unit, n = float(_power_of_two_above(np.abs(terms).sum())), len(terms)
    rests = terms / unit
    digits = _next_digit(rests, 2.0**50)
    total = int(digits.sum()) + Fraction(rests.sum()) + Fraction(n * n * EPS)
    magnitude = int(np.abs(digits).sum()) + n
    return (total + Fraction(magnitude, 2**53)) * Fraction(unit) / 2**50 + Fraction(n * UNDERFLOW)


def _float_down(value: Fraction) -> float:
    nearest = float(min(max(value, -LARGEST_FLOAT), LARGEST_FLOAT))
    return nearest if nearest <= value else float(down(nearest))


def modulus_up(a: Vector, b: Vector) -> Vector:
    """√(a² + b²) for a, b ≥ 0. The C library's hypot makes no promise about its rounding."""
    larger = np.maximum(np.maximum(a, b), UNDERFLOW)
    ratio = up(np.minimum(a, b) / larger)
    return up(larger * up(np.sqrt(up(1 + up(ratio * ratio)))))


def exact_product(M: Any, words: Matrix, tolerances: Vector | None = None) -> Enclosure:
    """Mᵀy for y = words.sum(axis=0), by long multiplication, as in Ozaki and others (2012).

    Powers of two bring each entry of y, and each term of a column, below 1. Both factors are then
    cut into digits: whole numbers so short that sums of their products stay below 2⁵³, and so are
    exact in any order, fused or not. What is left after the last digit is multiplied in plain
    float64. Its rounding is in the radius, and there are enough digits to keep that below
    `tolerances`. By default there are two.

    With the base B and D digits, the scaled matrix is T = T₁/B + … + T_D/Bᴰ + rest/Bᴰ. The scaled
    y is Y₁/B + … + Yₜ/Bᵗ + restₜ/Bᵗ, for each t. Tₛ meets the digits Y₁ to Y_(D+1−s) exactly. Its
    product with what is left of y after those, and that of T's rest with all of y, make the tail.
    """
    largest = np.abs(words).max(axis=0)
    row_units = _power_of_two_above(largest)
    Y, T = words / row_units, matrices.scaled(M, row_units * (largest != 0))
    units = _power_of_two_above(np.maximum(matrices.column_sizes(T), _LEAST_UNIT))
    T = matrices.scaled(T, None, 1 / units)

    count = max(len(words) * matrices.longest_column(M), 1)  # of the terms in one entry's sum
    bits = (53 - (count * _MOST_DIGITS).bit_length()) // 2
    base, depth = 2.0**bits, 2
    if tolerances is not None:
        # Each digit divides the tail's error by the base. Eight is more than is usually needed.
        gain = np.max(_tail_error(count, 8, 1.0) * units / tolerances, initial=base)
        depth = math.ceil(np.fmin(np.log2(gain) / bits, _MOST_DIGITS))

    y_digits, y_rests = np.empty((depth + 1, M.shape[0])), np.empty((depth, M.shape[0]))
    whole_y = Y.sum(axis=0, keepdims=True)
    for t in range(depth):
        y_digits[t], y_rests[t] = _next_digit(Y, base).sum(axis=0), Y.sum(axis=0)
    # Level s sums the products whose unit is base^−(s + 2). The last level is the tail, whose unit
    # is base^−(depth + 1).
    levels = np.zeros((depth + 1, M.shape[1]))
    for s in range(depth):
        y_digits[depth - s] = y_rests[depth - s - 1]  # in place of a digit that is needed no more
        levels[s:] += _left_times(y_digits[: depth - s + 1], _next_digit(T, base))
    levels[depth] += base * _left_times(whole_y, T)[0]
    levels = np.ldexp(levels, -bits * np.r_[2 : depth + 2, depth + 1].astype(np.intc)[:, None])

    mid, radius = _compensated_sum(levels, _tail_error(count, depth, base))
    return Enclosure(mid * units, up(radius * units + (count + 2) * UNDERFLOW))


def _compensated_sum(lines: Matrix, error: float) -> Enclosure:
    """The sum of lines that are off by `error` in all, which must be twice what it need be.

    Knuth's TwoSum gives exactly what each step of the running sum rounds away. The rounding of the
    sum of those is doubled too, and that covers the rounding of the radius.
    """
    sums = np.cumsum(lines, axis=0)
    kept = sums[1:] - sums[:-1]
    lost = (sums[:-1] - (sums[1:] - kept)) + (lines[1:] - kept)
    mid = sums[-1] + lost.sum(axis=0)
    radius = len(lost) * EPS * np.abs(lost).sum(axis=0) + error
    return Enclosure(mid, up(radius + EPS / 2 * np.abs(mid)))


def _power_of_two_above(sizes: Vector) -> Vector:
    return np.ldexp(1.0, np.frexp(sizes)[1])


def _next_digit(values: Any, base: float) -> Any:
    """Shifts `values` in place by one digit, and takes that digit off. No step rounds."""
    if not isinstance(values, np.ndarray):
        return matrices.with_values(values, _next_digit(values.data, base))
    values *= base
    digit = np.rint(values)
    values -= digit
    return digit


def _left_times(rows: Matrix, T: Any) -> Matrix:
    return product(rows, T) if isinstance(T, np.ndarray) else (T.T @ rows.T).T


def _tail_error(count: int, depth: int, base: float) -> float:
    """The tail has depth + 1 products, of `count` terms up to base^−depth / 2 each.

    No term passes through more than count + depth + 2 roundings of ε/2, so this has a factor of 4
    to spare. The second part is for underflow, in scaling the two factors and the levels.
    """
    roundings = count + depth + 2
    return (depth + 1) * count * base**-depth * roundings * EPS + 2 * roundings * UNDERFLOW


def residuals(A: Any, b: Vector, x: Vector) -> Enclosure:
    """A x − b, to some 40 bits more than float64 would give."""
    return exact_product(matrices.transposed(matrices.with_column(A, b)), np.append(x, -1.0)[None])


def rounding_bound(terms: Any, size: Any) -> Any:
    """The most by which float64 can miss w·|aᵀx − b|, in any order, fused or not.

    a has so many terms, and `size` is w(|a|ᵀ|x| + |b|). This is Higham's γ for the sum, the weight
    and a modulus. The last factor covers the rounding of `size` itself, for up to 2³⁰ terms.
    """
    return (terms + 4) * (EPS / 2 * size + UNDERFLOW) * (1 + 2.0**-20)


def gap_is_proved(error: Any, bound: Any, rtol: float) -> Any:
    """Whether error ≤ (1 + rtol)·bound exactly, for numbers or arrays."""
    return (bound > 0) & ((error - bound) * (1 + 2 * EPS) < rtol * bound)


def box_around(problem: "Problem", x: Vector | None, reach: Vector) -> Box:
    """The bounds, cut to x ± reach. With no x, the centre is the point within them nearest to 0."""
    given = problem.constraints
    if x is None:
        x = problem.origin
    lower = np.where(reach > 0, down(x - reach), x)
    upper = np.where(reach > 0, up(x + reach), x)
    if given is None:
        return Box(lower, upper)
    return Box(np.maximum(lower, given.lower), np.minimum(upper, given.upper))


def least_reach(problem: "Problem", x: Vector | None, error: float, kept: Mask) -> Vector:
    """How far from x a lower bound must hold: so far that rounding x would spoil the fit.

    The columns' sizes have the weights in them, which the ratio of the weights makes up for.
    """
    per_error = problem.weight_ratio / _or_infinite(problem.column_sizes)
    if x is None:
        return _finite(WITHOUT_X * problem.target_size * per_error, conflict_reach(problem)) * kept
    reach = error * per_error
    if (given := problem.constraints) is not None and given.count:
        # Or the box could be cut off from the feasible points.
        rows, entries = given.largest_entries
        sizes = matrices.term_sizes(given.G[rows], x, given.h[rows])
        reach = np.maximum(reach, sizes / _or_infinite(entries))
    return _finite(AROUND_X * reach) * kept


def conflict_reach(problem: "Problem", parallel: bool = False) -> Vector:
    """How far from the origin a conflict must hold: 2²⁰⁰ or 2⁴⁰ times the constraints' scale.

    That is the size at which a column's largest entry balances the largest right side, counting
    the terms of finite bounds with the right side. It depends on how the rows are scaled, so they
    are scaled by their largest entries: in the data's units, and for the full reach also as given.
    """
    if (given := problem.constraints) is None:
        return _finite(np.zeros(problem.width))
    ends = np.abs([given.lower, given.upper])
    ends = np.where(ends < np.inf, ends, 0.0).max(axis=0)
    G = abs(given.G)
    sides = np.abs(given.h) + times(G, ends)
    units = [matrices.row_sizes(matrices.scaled(G, None, 1 / problem.scales))]
    if not parallel:
        units += [matrices.row_sizes(G), np.ones(given.count)]
    scales = [ends]
    for unit in map(_or_infinite, units):
        entries = matrices.column_sizes(matrices.scaled(G, 1 / unit))
        scales.append((sides / unit).max(initial=0.0) / _or_infinite(entries))
    return _finite((PARALLEL if parallel else WITHOUT_X) * np.max(scales, axis=0))


def are_parallel(problem: "Problem", rows: "Rows", words: Matrix, g: Enclosure) -> bool:
    """Whether each gⱼ is only the rounding of its terms, or is balanced by a bound."""
    if (given := problem.constraints) is None:
        return False
    terms = times(abs(rows.A).T, np.abs(words.sum(axis=0)))
    bounded = np.isfinite(np.where(g.mid > 0, given.lower, given.upper))
    return bool((bounded | (np.abs(g.mid) <= PARALLEL_IMBALANCE * terms)).all())


def _or_infinite(sizes: Vector) -> Vector:
    return np.where(sizes > 0, sizes, np.inf)


def _finite(reach: Vector, least: Any = 0.0) -> Vector:
    """A column that nothing gives a scale has the reach 2⁵⁰."""
    reach = np.fmax(reach, least)
    return np.minimum(np.where(reach > 0, reach, AROUND_X), LARGEST_REACH)
