"""A fitted model as a function in C or Python."""

import json

from .model import Model
from .terms import Term

_LIBRARY = {"c": "#include <math.h>\n", "python": "import math\n\n"}


def model_code(model: Model, language: str) -> str:
    """Names from the file stand only in comments, escaped, so that they stay text."""
    roles, in_c = model.roles, language == "c"
    arguments = {name: f"x{j}" for j, name in enumerate(roles.inputs, 1)}
    kind = "relative " * roles.relative + "weighted " * (roles.weights is not None)
    notes = [f"Gives {json.dumps(roles.target.text)}."]
    notes.append(f"The worst {kind}error on the fitted rows is {model.error:.6g}.")
    for name, (low, high) in model.ranges.items():
        clock = model.conventions.clocks.get(name)
        unit = f" in {clock}" if clock else ""
        notes.append(
            f"{arguments[name]} is {json.dumps(name)}{unit}, fitted from {low!r} to {high!r}."
        )
    lines = (_linear_lines if model.formula is None else _formula_lines)(model, arguments, language)
    listed = ", ".join("double " * in_c + name for name in arguments.values())
    head = [_LIBRARY[language], *(f"{'//' if in_c else '#'} {note}" for note in notes)]
    head += [f"double model({listed})", "{"] if in_c else [f"def model({listed}):"]
    body = [f"    {line}{';' * in_c}" for line in (*lines, "return y")]
    return "\n".join([*head, *body, *["}"] * in_c])


def _formula_lines(model: Model, arguments: dict[str, str], language: str) -> list[str]:
    assert model.formula is not None
    kind, names = (
        "double " * (language == "c"),
        {n: f"p{j}" for j, n in enumerate(model.coefficients, 1)},
    )
    lines = [f"{kind}{names[name]} = {value!r}" for name, value in model.coefficients.items()]
    return [*lines, f"{kind}y = {model.formula.source(arguments | names, language)}"]


def _linear_lines(model: Model, arguments: dict[str, str], language: str) -> list[str]:
    roles, in_c = model.roles, language == "c"

    def written(term: Term) -> str:
        names = [arguments[name] for name in term.columns]
        if term.formula is None:
            return names[0]
        return term.formula.source({f"_{j}_": name for j, name in enumerate(names)}, language)

    steps, factors = [], [written(term) for term in roles.terms]
    if (polynomial := model.polynomial) is not None:
        for j, (low, high) in enumerate(polynomial.domains * bool(polynomial.degree)):
            t = [f"t{j + 1}_{k}" if k else "1.0" for k in range(polynomial.degree + 1)]
            steps.append(f"{t[1]} = 2.0 * ({factors[j]} - ({low!r})) / {high - low!r} - 1.0")
            steps += [f"{t[k]} = 2.0 * {t[1]} * {t[k - 1]} - {t[k - 2]}" for k in range(2, len(t))]
        products = polynomial.products()
        factors = [" * ".join(f"t{j + 1}_{k}" for j, k in part.items()) for part in products]
    lines = [f"{'double ' * in_c}{step}" for step in (*steps, f"y = {model.intercept!r}")]
    lines += [
        f"y += {c!r} * {f}" for c, f in zip(model.coefficients.values(), factors, strict=True)
    ]
    return lines
