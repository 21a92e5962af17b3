"""`linfreg approximate`."""

import json
import math
import sys
import warnings
from argparse import ArgumentParser, Namespace
from typing import Any

from linfreg.emitting.code_error import rounded_up
from linfreg.emitting.writer import LANGUAGES
from linfreg.fitting.functions import approximate, error_curve
from linfreg.fitting.polynomial_fit import HIGHEST_DEGREE
from linfreg.formulas.formula import Formula

from .plot import plot_format, save_curve

FORMAT_VERSION = 1


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("formula", help='of x, like "sin(x)/(2+x)"')
    add(
        "--interval",
        nargs=2,
        action="append",
        required=True,
        metavar=("LOW", "HIGH"),
        help="numbers or formulas; repeat it for several intervals",
    )
    size = parser.add_mutually_exclusive_group(required=True).add_argument
    size("--degree", nargs="+", metavar="N", help="of a polynomial, or M,N for a rational function")
    size("--max-error", type=float, metavar="E", help="find the least degree with no more error")
    add("--relative", action="store_true", help="minimize the relative error")
    add("--weight", metavar="FORMULA", help="multiply the error by this")
    add("--powers", metavar="LIST", help="those that may appear: 1,3,5 or odd or even")
    add("--fixed", metavar="LIST", help="coefficients to hold, by power: 0=1,2=-1/2")
    add("--digits", type=int, metavar="N", help="work in so many digits; needs mpmath")
    add("--dtype", choices=("float32", "float64"), help="choose coefficients of this type")
    add("--time-limit", type=float, metavar="SECONDS", help="for the fit and its proof")
    output = parser.add_mutually_exclusive_group().add_argument
    output("--code", choices=LANGUAGES, help="print a Horner function")
    output("--json", action="store_true", help="print the result as JSON")
    add("--plot", metavar="FILE", help="draw the error: .png, .svg or .pdf")


def _whole_numbers(flag: str, text: str) -> list[int]:
    parts = text.replace(",", " ").split()
    if not parts or not all(part.isdecimal() for part in parts):
        raise ValueError(f"{flag} takes whole numbers, not {text!r}.")
    return [int(part) for part in parts]


def _options(args: Namespace) -> tuple[Any, dict[str, Any]]:
    sizes = _whole_numbers("--degree", " ".join(args.degree)) if args.degree else []
    degree = None if not sizes else sizes[0] if len(sizes) == 1 else tuple(sizes)
    names = "relative", "max_error", "digits", "dtype", "time_limit"
    options = {name: getattr(args, name) for name in names} | {"weight": args.weight or None}
    if args.powers in ("odd", "even"):
        options["powers"] = range(
            args.powers == "odd", (sizes[0] if sizes else HIGHEST_DEGREE) + 1, 2
        )
    elif args.powers:
        options["powers"] = _whole_numbers("--powers", args.powers)
    if args.fixed:
        pairs = (item.partition("=") for item in args.fixed.split(","))
        options["fixed"] = {
            _whole_numbers("--fixed", power)[0]: float(Formula(value)({}))
            for power, _, value in pairs
        }
    return degree, options


def approximate_command(args: Namespace) -> int:
    if args.plot:
        plot_format(args.plot)
    degree, options = _options(args)
    pieces = [(float(Formula(low)({})), float(Formula(high)({}))) for low, high in args.interval]
    with warnings.catch_warnings(record=True, action="always") as caught:
        p = approximate(args.formula, pieces, degree, **options)
    for warning in caught or ():
        print(f"warning: {warning.message}", file=sys.stderr)
    rational = isinstance(degree, tuple)
    parts = (
        dict(zip(("numerator", "denominator"), p.powers(exact=True), strict=True))
        if rational
        else {"coefficients": p.powers(exact=True)}
    )
    if args.code:
        print(p.code(args.code), end="")
    elif args.json:
        fields = {
            "format_version": FORMAT_VERSION,
            "formula": args.formula.strip(),
            "intervals": pieces,
        }
        fields |= {
            "degree": p.degree if rational else p.degree(),
            "error": p.error if math.isfinite(p.error) else None,
            "lower_bound": p.lower_bound,
            "upper_bound": p.upper_bound,
            "status": str(p.status),
        }
        fields |= {name: [float(c) for c in part] for name, part in parts.items()}
        fields |= {
            "exact": {name: [str(c) for c in part] for name, part in parts.items()},
            "message": p.message,
        }
        print(json.dumps(fields, indent=2))
    else:
        for name, part in parts.items():
            print(
                f"{name.capitalize()}:",
                *(f"  x^{i:<3} {float(c)!r}" for i, c in enumerate(part) if c),
                sep="\n",
            )
        print(f"\nWorst error found   {p.error:.8g}\nProved lower bound  {p.lower_bound:.8g}")
        if p.upper_bound is not None:
            print(f"Proved upper bound  {rounded_up(p.upper_bound)}")
        print(p.message)
    if args.plot:
        x, errors = error_curve(p)
        save_curve(args.plot, x, errors, p.error if math.isfinite(p.error) else abs(errors).max())
    return 0
