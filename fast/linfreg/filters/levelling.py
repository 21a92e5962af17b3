"""The linear-phase filter whose weighted errors on a reference alternate, and have one size.

That is a square linear system. A short filter's is solved by LU. A long one's is solved in O(n²) as
Parks and McClellan do: the response is a fixed sine or cosine times a polynomial in x = cos 2πf,
which barycentric interpolation gives at Chebyshev's points. That loses digits between the bands, so
it is refined, and LU takes over if the refinement fails.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from linfreg.algebra import largest, without_warnings
from linfreg.continuum.points import Points
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.memory import require_memory

from .bands import Bands
from .response import LinearPhase

_BLOCK = 2**20  # entries of the basis that are made at a time
_CACHED = 2**15  # entries of a block that stays in the cache
_LONG = 1500  # coefficients from which interpolation is the faster
_REFINEMENTS = 8
_ROUGH = 1e-4  # of the level: a miss that does not matter far from the optimum

# From the gains on the reference: the coefficients, followed by the signed level.
Solve = Callable[[Vector], Vector]


def first_reference(bands: Bands) -> Points:
    size, shares = bands.form.count + 1, bands.shares[:, -1]
    # A band with n whole ripples has n + 1 peaks.
    wanted = shares / (shares.sum() or 1) * max(size - len(shares), 0) + min(1, size / len(shares))
    ends = np.rint(wanted.cumsum() * size / wanted.sum()).astype(int)
    ends[1:] = ends[1:] - ends[:-1]
    return bands.spread(ends)


def levelled(bands: Bands, reference: Points, precise: bool) -> tuple[Vector, Vector] | None:
    """The coefficients, and their errors on the reference."""
    form, f, (gain, weight) = bands.form, reference.x, bands.aims(reference)
    assert isinstance(form, LinearPhase)
    if len(f) != form.count + 1:
        return None
    signs, waves = np.ones(len(f)), form.waves(f)
    signs[1::2] = -1

    def misses(solution: Vector) -> Vector:
        return gain - form.response(waves, solution[:-1]) + signs / weight * solution[-1]

    if form.count >= _LONG:
        solve, solution, left = _by_interpolation(form, f, signs / weight), np.zeros(len(f)), gain
        for _ in range(_REFINEMENTS):
            solution = solution + solve(left.astype(float))
            before, left = largest(left * weight), misses(solution)
            enough = largest(bands.rounding(solution[:-1], reference))
            if largest(left * weight) <= max(enough, _ROUGH * abs(solution[-1]) * (not precise)):
                return solution[:-1], (signs * solution[-1] - left * weight).astype(float)
            if not largest(left * weight) < before / 2:
                break
    size = len(f)
    require_memory(1.5 * size**2, (size, size), "The filter's system")
    system, step = np.empty((size, size)), max(1, _BLOCK // size)
    for i in range(0, size, step):
        part = waves if size <= step else form.waves(f[i : i + step])
        system[i : i + step, :-1] = form.part(part.matrix())
    system[:, -1] = -signs / weight
    lu, swaps, singular = lapack.dgetrf(system.T, overwrite_a=1)
    solution = lapack.dgetrs(lu, swaps, gain, trans=1)[0]
    if singular or not np.isfinite(solution).all():
        return None
    if not precise:
        return solution[:-1], signs * solution[-1]
    x = (solution + lapack.dgetrs(lu, swaps, misses(solution), trans=1)[0])[:-1]
    return x, (weight * (form.response(waves, x) - gain)).astype(float)


def _blocks(count: int, width: int) -> list[slice]:
    step = max(1, _CACHED // width)
    return [slice(i, i + step) for i in range(0, count, step)]


@without_warnings
def _by_interpolation(form: LinearPhase, f: Vector, pattern: Vector) -> Solve:
    """The level times the `pattern` is added to the gains."""
    x, count = np.cos(2 * np.pi * f), form.count
    logs = np.empty(len(x))
    for block in _blocks(len(x), len(x)):
        apart = np.abs(x[block, None] - x)
        apart[apart == 0] = 1
        logs[block] = np.log(apart, out=apart).sum(axis=1)
    weights = (-1.0) ** np.arange(len(x)) * np.exp(logs.min() - logs)
    # The taps are the inverse transform of the response at so many equal steps, half a step off 0.
    length = form.numtaps + form.numtaps % 2
    nodes = (np.arange(length // 2) + 0.5) / length
    targets, phases = np.cos(2 * np.pi * nodes), np.exp(-2j * np.pi * form.delay * nodes)
    factors, node_factors = (form.first_wave(at) for at in (f, nodes))

    @without_warnings
    def solve(gains: Vector) -> Vector:
        level = -(weights @ (gains / factors)) / (weights @ (pattern / factors))
        both = np.column_stack([weights * (gains + level * pattern) / factors, weights])
        sums = np.empty((len(nodes), 2))
        for block in _blocks(len(nodes), len(x)):
            apart = targets[block, None] - x
            apart[apart == 0] = 1e-200
            sums[block] = np.reciprocal(apart, out=apart) @ both
        half = sums[:, 0] / sums[:, 1] * node_factors * phases * (1j if form.odd else 1)
        turned = np.fft.ifft(np.append(half, half[::-1].conj()))
        taps = (turned * np.exp(1j * np.pi * np.arange(length) / length)).real
        return np.append(form.coefficients_of(taps[: form.numtaps])[:count], level)

    return solve
