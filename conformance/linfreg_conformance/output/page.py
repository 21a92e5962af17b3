"""A report as one self-contained HTML page."""

import base64
import io
import math
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .report import Report

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .8rem; text-align: right; border-bottom: 1px solid #e2e2e2 }
th { padding-top: 1.2rem }
th:first-child, td:first-child, td:last-child { text-align: left }
.failed, .FAILED { color: #b3261e; font-weight: 600 }
.held, .Passed { color: #1b6e2e }
pre { background: #fbeceb; padding: .6rem; overflow-x: auto }
img { max-width: 100% }
"""
_FOUND, _BOUND, _WIDTH = "#1f5c99", "#c8401e", "#eeeeee"
_EVENTS = {"resets": "v", "partial_resets": ".", "refactorizations": "x"}


def page(report: Report) -> str:
    verdict = "Passed" if report.ok else "FAILED"
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f"<title>linfreg conformance</title><style>{_STYLE}</style><h1>linfreg conformance</h1>",
        f'<p class="{verdict}">{escape(report.conclusion())}</p>',
        *(f"<pre>{escape(problem)}</pre>" for problem in report.problems()),
        "<p>A margin is the share of the limit that was to spare, where it was tightest.</p>",
        _table(report),
    ]
    if report.traces:
        parts.append("<h2>Some of the runs</h2><p>Width steps are shaded. Practical runs are")
        parts.append("outside the lemmas' hypotheses, so they have no bounds on Φ and Ψ.</p>")
    for _, trace in sorted(report.traces.items()):
        parts.append(f"<h3>{escape(trace['title'])}</h3>")
        parts.append(
            f'<img alt="Five plots of the run" src="data:image/png;base64,{_plots(trace)}">'
        )
    return "\n".join([*parts, "</html>\n"])


def _table(report: Report) -> str:
    rows, group = [], None
    for name, t in report.tallies.items():
        if t.group != group:
            group = t.group
            heads = (group, "held", "failed", "hypothesis not met", "margin", "")
            rows.append("".join(f"<th>{escape(head)}</th>" for head in heads))
        margin = "" if t.margin == math.inf else f"{t.margin:.2g}"
        cells = (escape(name), f"{t.held:,}", f"{t.failed:,}", f"{t.unmet:,}", margin)
        verdict = f'<td class="{t.verdict}">{t.verdict}</td>'
        rows.append("".join(f"<td>{cell}</td>" for cell in cells) + verdict)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def _plots(trace: dict[str, Any]) -> str:
    figure = Figure(figsize=(14, 3), layout="constrained")
    phi, psi, staleness, ranks, gap = every = figure.subplots(1, 5)
    steps = np.arange(len(trace["gap"]))
    for axes, name, title, bound in (
        (phi, "Phi", "growth of ln Φ", "upper bound"),
        (psi, "Psi", "growth of ln Ψ", "lower bound"),
    ):
        axes.plot(trace[name], color=_FOUND)
        if np.isfinite(trace[f"{name}_bound"]).any():
            axes.plot(trace[f"{name}_bound"], "--", color=_BOUND, label=bound)
        axes.set_title(title)
    staleness.plot(trace["staleness"], color=_FOUND)
    staleness.axhline(trace["delta"], linestyle="--", color=_BOUND, label="δ")
    staleness.set_title(r"largest $|\ln(\bar r/r)|$")
    ranks.bar(steps, trace["ranks"], color=_FOUND)
    for event, marker in _EVENTS.items():
        if at := [step for step in steps if event in trace["events"][step]]:
            heights = np.array(trace["ranks"])[at]
            ranks.plot(at, heights, marker, color=_BOUND, label=event.replace("_", " "))
    ranks.set_title("rank of the update")
    ranks.margins(y=0.35)
    gap.semilogy(np.maximum(trace["gap"], 1e-16), color=_FOUND)
    gap.set_title("gap of the best iterate")
    for axes in every:
        axes.set_xlabel("step")
        for step in trace["width_steps"]:
            axes.axvspan(step - 0.5, step + 0.5, color=_WIDTH, linewidth=0, zorder=0)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize=8)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return base64.b64encode(image.getvalue()).decode()
