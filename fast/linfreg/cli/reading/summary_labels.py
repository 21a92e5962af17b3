"""The words by which people label a total, a mean or another statistic."""

import re

_TOTAL_WORDS = (
    r"((grand|sub|column|overall)[ -]?)?(totals?|sums?|means?|averages?|avg|[Σ∑]|gesamt(ergebnis)?"
    r"|(gesamt|zwischen)?summe|mittel(wert)?|durchschnitt|moyenne|somme|promedio|suma|soma|totale"
    r"|totaal|gemiddelde)"
)
_STATISTIC_WORDS = (
    r"min(imum)?|max(imum)?|median|count|range|s\.?[de]m?|var(iance)?|rms|rsd|cv|slope|intercept"
    r"|st(an)?d(ard)?[. _]*(dev(iation)?|err(or)?|abw(eichung)?)?|uncertainty|r[2²]|[257][05]%"
)
_ENDING = r"( ?[:.=]| \(.*\)| value)?"
_TOTAL_OR_MEAN = re.compile(_TOTAL_WORDS + _ENDING, re.I)
_LABEL = re.compile(f"({_TOTAL_WORDS}|(grand )?({_STATISTIC_WORDS})){_ENDING}", re.I)
_ANY_WORD = f"(?:{_TOTAL_WORDS}|{_STATISTIC_WORDS}|result|ergebnis)"
_GROUP_SUMMARY = re.compile(  # as in "Mean of North" and "North Total"
    f"{_ANY_WORD}:? (of |for |- )?(?P<behind>.+)|(?P<before>.+?)( -)?[ _][(]?{_ANY_WORD}[):]?", re.I
)


def is_total_or_mean(label: str) -> bool:
    return _TOTAL_OR_MEAN.fullmatch(label) is not None


def is_summary_label(label: str) -> bool:
    return _LABEL.fullmatch(label) is not None


def has_total_or_mean(label: str) -> bool:
    return any(map(is_total_or_mean, re.split("[ _()]", label)))


def group_name(label: str) -> str | None:
    """North for "North Total", and None for a label that has no such word."""
    match = _GROUP_SUMMARY.fullmatch(label)
    return match and (match["before"] or match["behind"])
