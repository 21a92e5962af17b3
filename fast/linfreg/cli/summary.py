"""A fit as text, from the same fields as its JSON."""

from typing import Any

from .reading.options import printable

_MOST_ROWS = 40


def summary(fields: dict[str, Any], has_intercept: bool) -> str:
    target, basis = printable(fields["target"]), fields["basis"]
    weighted = f", weighted by {printable(fields['weights'])}" if fields["weights"] else ""
    lines = [f"Minimax fit of {target}, {fields['rows']:,} rows{weighted}", ""]
    terms = list(fields["coefficients"].items())
    if basis["kind"] == "formula":
        lines += [f"The model is {printable(basis['formula'])}", ""]
    elif basis["kind"] != "linear":
        texts = [*map(printable, basis.get("columns") or [basis["column"]])]
        lines.append(
            f"The terms are Chebyshev polynomials Tk(t), not powers of {', '.join(texts)}."
        )
        for x, (low, high) in zip(texts, basis.get("domains") or [basis["domain"]], strict=True):
            x = x if x.isidentifier() else f"({x})"
            lines.append(f"t = (2*{x} - a - b) / (b - a), on the domain a = {low!r}, b = {high!r}")
        lines.append("")
        terms.insert(0, ("T0", fields["intercept"]))
    elif has_intercept:
        terms.insert(0, ("(intercept)", fields["intercept"]))
    lines += _aligned([(f"  {printable(name)}", f"{value: }") for name, value in terms])

    facts = [(f"Worst {'relative ' * fields['relative']}error", repr(fields["error"]))]
    if basis["kind"] == "formula":
        facts.append(("Stationarity", f"{fields['stationarity']:.2g}"))
    else:
        gap = "" if fields["gap"] is None else f" (gap {fields['gap']:.2g})"
        facts.append(("Proved lower bound", f"{fields['lower_bound']!r}{gap}"))
        facts.append(("Least squares' worst", repr(fields["least_squares_error"])))
    rows, file_lines = fields["deciding_rows"], fields["deciding_lines"]
    if rows:
        label = "Deciding rows" if fields["method"] == "auto" else "Heaviest rows"
        facts.append((label, _listed(rows)))
        if file_lines != rows:
            facts.append(("  on file lines", _listed(file_lines)))
    if found := fields.get("outliers"):
        facts.append(("Rows left out", _listed(found["rows"]) or "none"))
        if found["lines"] != found["rows"]:
            facts.append(("  on file lines", _listed(found["lines"])))
        errors = ", ".join(f"{error:.6g}" for error in found["errors"])
        facts.append(("  error without 0, 1, ...", errors))
    if (found := fields["culprit"]) and (pair := found.get("pair")):
        without = f"Without both the worst error would be {pair['error_without']:.6g}."
        where = f"{_listed(pair['rows'])}, on lines {_listed(pair['lines'])}"
        facts.append(("Most harmful rows", f"{where}. {without} See --outliers."))
    elif found:
        without = f"Without it the worst error would be {found['error_without']:.6g}."
        facts.append(("Most harmful row", f"{found['row']}, on line {found['line']}. {without}"))
    facts.append(("Status", f"{fields['status']}. {fields['message']}"))
    return "\n".join([*lines, "", *_aligned(facts)])


def _aligned(pairs: list[tuple[str, str]]) -> list[str]:
    width = max(len(label) for label, _ in pairs)
    return [f"{label:{width}}  {value}" for label, value in pairs]


def _listed(numbers: list[int]) -> str:
    more = f" and {len(numbers) - _MOST_ROWS:,} more" if len(numbers) > _MOST_ROWS else ""
    return ", ".join(map(str, numbers[:_MOST_ROWS])) + more
