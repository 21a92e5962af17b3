"""`nulls` and `nyquist`, as equalities on a filter's coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linfreg.problem.complex_data import in_pairs, real_rows
from linfreg_reference.contract.arrays import NO_INDICES, NO_VALUES, Indices, Vector

from .response import Form, LinearPhase
from .specification import Band

_NOISE = 1e-13  # a row of waves that is all below this is 0 but for rounding
_MOST_ALIASES = 10**5


class ConflictError(ValueError):
    """No filter of this length meets the constraints. The least miss is `excess` times a limit."""

    def __init__(self, message: str, excess: float = 1.0) -> None:
        super().__init__(message)
        self.excess = excess


@dataclass(frozen=True)
class Zeros:
    """With `nyquist` = M, every Mth tap from the middle one is 0, and that one is `middle`."""

    nulls: Vector
    nyquist: int | None = None
    middle: float = 0.0

    def __bool__(self) -> bool:
        return bool(len(self.nulls) or self.nyquist)

    def fixed(self, form: Form) -> tuple[Indices, Vector]:
        """The coefficients that `nyquist` sets, and their values."""
        if self.nyquist is None:
            return NO_INDICES, NO_VALUES
        lags = np.arange(form.count) - (0 if isinstance(form, LinearPhase) else int(form.delay))
        places = np.flatnonzero(lags % self.nyquist == 0)
        return places, self.middle * (lags[places] == 0)

    def equalities(self, form: Form) -> tuple[Any, Any]:
        """Real rows, and their right sides."""
        places, values = self.fixed(form)
        plain = form if isinstance(form, LinearPhase) else Form(form.numtaps, 0, False, form.real)
        rows = np.vstack([np.eye(form.count)[places], plain.matrix(self.nulls)])
        sides = np.append(values, np.zeros(len(self.nulls)))
        if plain is not form:
            rows, sides = real_rows(rows, form.real), in_pairs(sides)
        kept = np.abs(rows).max(axis=1, initial=0.0) > _NOISE
        return (rows[kept], sides[kept]) if kept.any() else (None, None)

    def require_room(self, bands: list[Band], fs: float) -> None:
        """The responses at M frequencies that are 1/M apart add up to M times the middle tap."""
        if (M := self.nyquist) is None or M > _MOST_ALIASES:
            return
        edges = np.array([edge for band in bands for edge in (band.low, band.high)])
        is_mirrored = bands[0].low >= 0
        starts = np.unique(np.concatenate([edges, -edges, [0, 1 / M]]) % (1 / M))
        f = ((starts[:-1] + starts[1:])[:, None] / 2 + np.arange(M) / M + 0.5) % 1 - 0.5
        f, gains = np.abs(f) if is_mirrored else f, np.full(f.shape, np.nan)
        for band in bands:
            if (inside := (band.low <= f) & (f <= band.high)).any():
                gains[inside] = np.real(band.gains(f[inside]))
        totals, whole = gains.sum(axis=1), M * self.middle
        is_wide = np.diff(starts) > _NOISE
        for i in np.flatnonzero((np.abs(totals - whole) >= abs(whole) / 2) & is_wide)[:1]:
            listed = ", ".join(f"{point * fs:.4g}" for point in f[i, :6]) + ", …" * (M > 6)
            raise ValueError(
                f"With nyquist={M}, the gains at {listed} add up to {whole:g}, but the bands ask "
                f"for {totals[i]:g}. A low-pass needs a gap between its bands around "
                f"{fs / 2 / M:g}."
            )
