"""Changes one field of a right fit."""

from dataclasses import replace

import numpy as np

from linfreg import Status


def _share(rng):
    return rng.choice([-1, 1]) * 10 ** rng.uniform(-15, 0)


def _nudged(rng, values):
    """All entries or one, by any share from rounding to the whole."""
    values = np.array(values)
    where = rng.random(values.shape) < rng.choice([1, 1 / max(values.size, 1)])
    return values * (1 + _share(rng) * rng.uniform(0, 1, values.shape) * where)


def _far_away(rng, C, x):
    """Along the direction that the data see least, so far that rounding could hide anything."""
    if not isinstance(C, np.ndarray) or np.iscomplexobj(C):
        return x + 10 ** rng.uniform(8, 20)
    sizes = np.where(C.any(axis=0), np.abs(C).max(axis=0), 1.0)
    return x + np.linalg.svd(C / sizes)[2][-1] / sizes * 10 ** rng.uniform(8, 20)


def forged(rng, C, fit):
    """The name of the field, and the forgery."""
    proof = fit.certificate
    changes = [
        ("status", Status(rng.choice(list(Status)))),
        ("rtol", 10 ** rng.uniform(-17, -9)),
        ("rank", fit.rank - 1),
        ("reach", proof.reach * rng.choice([0, 1e-20])),
        ("columns", proof.columns[1:]),
        ("rows", np.sort(rng.choice(proof.n_rows, len(proof.rows), replace=False))),
    ]
    if fit.x is not None:
        changes += [
            ("x", _nudged(rng, fit.x)),
            ("x", _far_away(rng, C, fit.x)),
            ("error", fit.error * (1 + _share(rng))),
            *[("lower_bound", fit.error * (1 - abs(_share(rng)) ** 2))] * 3,
        ]
    for name in ("multipliers", "corrections", "ub", "eq"):
        if getattr(proof, name) is not None:
            changes.append((name, _nudged(rng, getattr(proof, name))))
    name, value = changes[rng.integers(len(changes))]
    if hasattr(fit, name):
        return name, replace(fit, **{name: value})
    return name, replace(fit, certificate=replace(proof, **{name: value}))
