"""Which columns of a sheet are fitted, and from which."""

import re
from dataclasses import dataclass

from linfreg.cli.reading.names import is_a_note
from linfreg.cli.reading.options import FileError, listed, quoted
from linfreg.cli.reading.sheet import HIDDEN, INDEX, TIMES, Sheet

from .terms import Term


@dataclass(frozen=True)
class Roles:
    terms: list[Term]
    target: Term
    weights: str | None
    relative: bool

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.columns))

    @property
    def names(self) -> list[str]:
        weights = [] if self.weights is None else [self.weights]
        return list(dict.fromkeys([*self.inputs, *weights, *self.target.columns]))


def choose_roles(
    sheet: Sheet,
    target: str | None = None,
    columns: str | None = None,
    terms: str | None = None,
    weights: str | None = None,
    relative: bool = False,
) -> Roles:
    """Names each column that is left out in the sheet's notes."""
    aim, weights = _target_and_weights(sheet, target, weights)
    others = [name for name in sheet.names if name not in (*aim.columns, weights)]
    if terms is not None:
        texts = (sheet.match(text) or text for text in _parts(sheet, terms))
        chosen = [*{t.text: t for t in (Term(s, sheet.names, sheet.match) for s in texts)}.values()]
        if not chosen:
            raise ValueError("--terms is empty. Give formulas with commas between them.")
        if not target and any(aim.text in term.columns for term in chosen):
            problem = f"--terms uses {quoted(aim.text)}, which would be the target. Use --target."
            raise FileError(sheet.name, problem)
        used = {name for term in chosen for name in term.columns}
        reasons = {name: "not in --terms" for name in others if name not in used}
    elif columns is not None:
        found = column_list(sheet, columns)
        chosen = [Term(name, sheet.names) for name in found if name != aim.text]
        reasons = {name: "not in --columns" for name in others if name not in found}
    else:
        reasons = _unfit(sheet, others)
        chosen = [Term(name, sheet.names) for name in others if name not in reasons]
    if reasons:
        left_out = [f"{quoted(name)} ({why})" for name, why in reasons.items()]
        sheet.notes.append(f"Columns left out: {listed(left_out)}.")
    if not chosen:
        advice = "If the cells are split wrongly, use --delimiter."
        if reasons:
            advice = f"These were left out: {listed(left_out)}. --columns can name one. {advice}"
        if HIDDEN in reasons.values():
            advice = "A hidden column is used only if --columns or --target names it."
        problem = f"there is no column of numbers to fit {quoted(aim.text)} from."
        raise FileError(sheet.name, f"{problem} {advice}")
    return Roles(chosen, aim, weights, relative)


def model_roles(
    sheet: Sheet, inputs: list[str], target: str | None, weights: str | None, relative: bool
) -> Roles:
    """For a formula that uses these `inputs`."""
    aim, weights = _target_and_weights(sheet, target, weights)
    if not target and aim.text in inputs:
        problem = f"--model uses {quoted(aim.text)}, which would be the target. Use --target."
        raise FileError(sheet.name, problem)
    if others := [name for name in sheet.names if name not in (*inputs, *aim.columns, weights)]:
        sheet.notes.append(
            f"Columns left out: {listed([f'{quoted(n)} (not in --model)' for n in others])}."
        )
    return Roles([Term(name, sheet.names) for name in inputs], aim, weights, relative)


def column_list(sheet: Sheet, text: str) -> list[str]:
    """Those that --columns names, each once."""
    return list(dict.fromkeys(sheet.find(part, "--columns names") for part in _parts(sheet, text)))


def _parts(sheet: Sheet, text: str) -> list[str]:
    """Cut at each comma that is not in a column's name, or between the brackets of min or max."""
    whole = [re.escape(name) for name in sorted(sheet.names, key=len, reverse=True) if "," in name]
    parts = [""]
    for part in re.findall(f"(?:{'|'.join([*whole, '[^,]'])})+", text, re.IGNORECASE):
        last = parts[-1]
        is_open = re.search(r"\b(min|max)\s*\(", last) and last.count("(") > last.count(")")
        parts[-1:] = [f"{last},{part}"] if is_open else [last, part]
    return [part.strip() for part in parts if part.strip()]


def _target_and_weights(
    sheet: Sheet, target: str | None, weights: str | None
) -> tuple[Term, str | None]:
    weights = sheet.find(weights, "--weights names") if weights else None
    aim = _target(sheet, target) if target else Term(_last_numbers(sheet, weights), sheet.names)
    if aim.text == weights:
        raise ValueError("--weights and --target name the same column.")
    return aim, weights


def _target(sheet: Sheet, text: str) -> Term:
    if sheet.match(text) is None and re.search(r"[-+*/^(−]", text):
        return Term(text.strip(), sheet.names, sheet.match)
    return Term(sheet.find(text, "--target names"), sheet.names)


def _last_numbers(sheet: Sheet, weights: str | None) -> str:
    set_aside = set()
    for name in reversed([name for name in sheet.names if name != weights]):
        why_not = sheet.why_not_numbers(name, as_target=True)
        if why_not in (HIDDEN, INDEX):
            set_aside.add(name)
        if not why_not:
            sheet.require_unique(name)
            return name
        if why_not == "empty" and not is_a_note(name):
            problem = "this would be the target, but it is empty. Name another with --target."
            raise FileError(sheet.name, problem, column=name)
    if remaining := [name for name in sheet.names if name not in set_aside]:
        return remaining[-1]  # to read it will show what is wrong with it
    raise FileError(sheet.name, "each column is hidden or an index. Name one with --target.")


def _unfit(sheet: Sheet, names: list[str]) -> dict[str, str]:
    """The reason for each that is no input. For want of any other, a time or an index is one."""
    reasons = {name: why for name in names if (why := sheet.why_not_numbers(name))}
    times = [name for name in reasons if reasons[name] == TIMES]
    if times and len(reasons) == len(names):
        if len(times) > 1:
            problem = (
                f"{listed([*map(quoted, times)])} all hold {TIMES}. Pick one with --columns, or "
                f"add a day and a time with --terms {quoted(' + '.join(times[:2]))}."
            )
            raise FileError(sheet.name, problem)
        del reasons[times[0]]
    elif len(reasons) == len(names):
        reasons = {name: why for name, why in reasons.items() if why != INDEX}
    for name in (name for name in names if name not in reasons):
        sheet.require_unique(name)
    return reasons
