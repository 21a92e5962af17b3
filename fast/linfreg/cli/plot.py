"""The picture of a fit: its errors within their band."""

import importlib.util
import os
from typing import Any

import numpy as np

from linfreg_reference.contract.arrays import Indices, Vector

from .reading.options import FileError, printable
from .writing import replacing

_FORMATS = ("png", "svg", "pdf")
_MOST_POINTS = 20_000
_MOST_LABELS, _MOST_BREAKS = 30, 130
_LONG = 1e4  # an interval that is so long, from about 0, gets a logarithmic axis


def plot_format(path: str) -> str:
    """Called before the fit too, so that a long run does not end in this error."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ValueError('--plot needs the plot extra: pip install "linfreg[plot]"')
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in _FORMATS:
        raise FileError(path, "a plot's name must end in .png, .svg or .pdf.")
    return suffix


def _band(error: float) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.axhspan(-error, error, color="#e3edf7", label=f"±{error:.6g}, the worst error")
    axes.axhline(0, color="#8899aa", linewidth=0.8)
    axes.margins(y=0.12)
    return figure, axes


def _save(figure: Any, path: str) -> None:
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    with replacing(path, binary=True) as stream:
        figure.savefig(stream, format=plot_format(path), dpi=110)


def save_curve(path: str, x: Vector, errors: Vector, error: float, breaks: Any = ()) -> None:
    figure, axes = _band(error)
    if 2 < len(breaks) <= _MOST_BREAKS:
        axes.vlines(breaks[1:-1], -error, error, "#c8401e", lw=0.5, label="breaks")
    if not len(breaks) and np.ptp(x) > _LONG and np.abs(x).min() < np.ptp(x) / _LONG:
        axes.set_xscale("symlog", linthresh=0.1)
    axes.plot(x, errors, ".", color="#1f5c99", ms=2, label="error")
    axes.set_xlabel("x")
    _save(figure, path)


def save_zone(path: str, zone: Any) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    zone.plot(figure.subplots())
    with replacing(path, binary=True) as stream:
        figure.savefig(stream, format=plot_format(path), dpi=110)


def save_plot(
    path: str,
    across: tuple[str, Vector],
    residuals: tuple[str, Vector],
    error: float,
    deciding: Indices,
    deciding_lines: Indices,
    left_out: Indices,
) -> None:
    (x_name, x), (y_name, y) = across, residuals
    figure, axes = _band(error)
    shown = np.arange(0, len(y), -(-len(y) // _MOST_POINTS))
    label = "rows" if len(shown) == len(y) else f"{len(shown):,} of {len(y):,} rows"
    axes.plot(x[shown], y[shown], ".", color="#1f5c99", ms=6 if len(y) < 1000 else 1.5, label=label)
    few = len(deciding) <= _MOST_LABELS
    label = "deciding rows, by line" if few else "deciding rows"
    axes.plot(x[deciding], y[deciding], "o", color="#c8401e", mfc="none", ms=10, label=label)
    if len(left_out):
        axes.plot(x[left_out], y[left_out], "x", color="black", ms=9, label="left out")
    for row, line in zip(deciding, deciding_lines, strict=True) if few else ():
        offset = (0, 9 if y[row] > 0 else -16)
        place = float(x[row]), float(y[row])
        axes.annotate(str(line), place, offset, textcoords="offset points", ha="center", size=8)
    axes.set_xlabel(printable(x_name), parse_math=False)
    axes.set_ylabel(printable(y_name), parse_math=False)
    _save(figure, path)
