"""The course of one run, as numbers to plot."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from linfreg_conformance.checks import lemmas
from linfreg_conformance.checks.observation import Run, Seen


def features(run: Run) -> dict[str, bool]:
    events = {event for s in run.seen for event in s.step.events}
    return {
        "stale": any(s.staleness.max() > 1e-9 for s in run.seen),
        "primal": any(s.is_primal for s in run.seen),
        "width": any(not s.is_primal for s in run.seen),
        "resets": "resets" in events,
        "partial_resets": "partial_resets" in events,
    }


def _allowed(run: Run, change: Callable[[Seen], float | None]) -> list[float]:
    changes = [change(s) for s in run.seen]
    return np.cumsum(
        [math.nan if c is None or c <= -1 else math.log1p(c) for c in changes]
    ).tolist()


def trace(run: Run, title: str) -> dict[str, Any]:
    first, seen = run.seen[0].before, run.seen
    errors = [np.abs(s.before.u).max() * s.step.scale for s in seen]
    bounds = [s.before.Psi / (s.before.r_bar @ np.abs(s.before.u)) * s.step.scale for s in seen]
    widths = [s.number for s in seen if not s.is_primal]
    return {
        "title": title,
        "interest": (
            sum(features(run).values()),
            min(len(widths), len(seen) - len(widths)),
            len(seen),
        ),
        "Phi": [s.log_Phi - math.log(first.Phi) for s in seen],
        "Phi_bound": _allowed(run, lemmas.phi_change),
        "Psi": [
            s.log_Psi - math.log(first.Psi * (seen[0].step.scale / s.step.scale) ** 2) for s in seen
        ],
        "Psi_bound": _allowed(run, lemmas.psi_change),
        "staleness": [float(s.staleness.max()) for s in seen],
        "delta": run.delta,
        "ranks": [len(s.step.refreshed) for s in seen],
        "events": [s.step.events for s in seen],
        "width_steps": widths,
        "gap": (np.minimum.accumulate(errors) / np.maximum.accumulate(bounds) - 1).tolist(),
    }
