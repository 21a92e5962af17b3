"""The flags of `linfreg approximate`, and the keywords that they stand for."""

import math
from argparse import ArgumentParser, Namespace
from typing import Any

from linfreg.emitting.writer import LANGUAGES
from linfreg.fitting.polynomial_fit import HIGHEST_DEGREE
from linfreg.formulas.formula import Formula

_DENOMINATOR = "denominator_powers", "denominator_fixed"
_NOT_FOR_TABLES = "powers", "fixed", "digits", "center", *_DENOMINATOR
_FOR_TABLES = "pieces", "smooth", "uniform", "fraction_bits", "data"
_INFINITE = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("formula", nargs="?", help='of x, like "sin(x)/(2+x)"')
    add(
        "--interval",
        nargs=2,
        action="append",
        metavar=("LOW", "HIGH"),
        help="numbers or formulas, or inf for a rational function; repeat it for several intervals",
    )
    add("--degree", nargs="+", metavar="N", help="of a polynomial, or M,N for a rational function")
    add("--max-error", type=float, metavar="E", help="find the least degree, or the fewest pieces")
    add("--relative", action="store_true", help="minimize the relative error")
    add("--weight", metavar="FORMULA", help="multiply the error by this")
    add(
        "--dtype",
        metavar="TYPE",
        help="float32 or float64, or one for each coefficient, with commas",
    )
    add("--time-limit", type=float, metavar="SECONDS", help="for the fit and its proof")

    add = parser.add_argument_group("a polynomial or a rational function").add_argument
    add("--powers", metavar="LIST", help="those that may appear: 1,3,5 or odd or even")
    add("--fixed", metavar="LIST", help="coefficients to hold, by power: 0=1,2=-1/2")
    add("--denominator-powers", metavar="LIST", help="by default even if --powers is odd or even")
    add("--denominator-fixed", metavar="LIST", help="by default its lowest coefficient is 1")
    add("--center", metavar="X", help="work in powers of x - X")
    add("--digits", type=int, metavar="N", help="work in so many digits; needs mpmath")

    add = parser.add_argument_group("a table of pieces").add_argument
    add("--piecewise", action="store_true", help="with --degree, and --max-error or --pieces")
    add("--pieces", type=int, metavar="N", help="find the best breaks for so many")
    add("--smooth", type=int, metavar="K", help="0 for a continuous table, 1 for its slope too")
    add("--uniform", action="store_true", help="give all pieces one width")
    add("--data", metavar="FILE", help="fit this file's readings, in place of a formula")
    add("--column", metavar="COLUMN", help="x, in that file (default: its other numbers)")
    add("--target", metavar="COLUMN", help="y, in that file (default: the last numbers)")

    group = parser.add_argument_group("output")
    output = group.add_mutually_exclusive_group().add_argument
    output("--code", choices=LANGUAGES, help="print a function, with a bound on its error")
    output("--json", action="store_true", help="print the result as JSON")
    group.add_argument("--name", default="approximation", help="of that function")
    group.add_argument(
        "--fraction-bits",
        nargs=2,
        type=int,
        metavar=("IN", "OUT"),
        help="write a table's code in integers alone",
    )
    group.add_argument("--plot", metavar="FILE", help="draw the error: .png, .svg or .pdf")


def is_for_a_table(args: Namespace) -> bool:
    """Also refuses flags that do not go together."""

    def given(*names: str) -> list[str]:
        present = (
            name
            for name in names
            if (value := getattr(args, name)) is not None and value is not False
        )
        return ["--" + name.replace("_", "-") for name in present]

    is_table = args.piecewise or args.pieces is not None
    if flags := given(*(_NOT_FOR_TABLES if is_table else _FOR_TABLES)):
        raise ValueError(f"{flags[0]} {'does not go with' if is_table else 'needs'} --piecewise.")
    if (args.formula is None) == (args.data is None):
        raise ValueError("Give a formula, or --data, and not both.")
    if (args.interval is None) == (args.data is None):
        raise ValueError("A formula needs --interval, and --data takes none.")
    if args.data is None and (flags := given("column", "target")):
        raise ValueError(f"{flags[0]} needs --data.")
    if is_table and (not args.degree or len(given("max_error", "pieces")) != 1):
        raise ValueError("--piecewise needs --degree, and either --max-error or --pieces.")
    if not is_table and len(given("degree", "max_error")) != 1:
        raise ValueError("Give either --degree or --max-error. With --piecewise, give both.")
    if args.fraction_bits and (args.dtype or not args.code):
        raise ValueError("--fraction-bits needs --code, and excludes --dtype.")
    return bool(is_table)


def intervals(args: Namespace) -> list[tuple[float, float]]:
    return [(_number(low), _number(high)) for low, high in args.interval]


def degree_and_keywords(args: Namespace, is_table: bool) -> tuple[Any, dict[str, Any]]:
    sizes = _whole_numbers("--degree", " ".join(args.degree)) if args.degree else []
    degree = None if not sizes else sizes[0] if len(sizes) == 1 else tuple(sizes)
    own = ("pieces", "smooth", "uniform") if is_table else ("digits",)
    keywords = {name: getattr(args, name) for name in ("relative", "max_error", "time_limit", *own)}
    types = [name.strip() for name in (args.dtype or "").split(",")]
    keywords |= {"weight": args.weight or None, "dtype": types if len(types) > 1 else args.dtype}
    if is_table:
        return degree, keywords
    powers = _powers("--powers", args.powers, sizes[0] if sizes else HIGHEST_DEGREE)
    fixed: Any = _fixed("--fixed", args.fixed)
    if len(sizes) > 1:
        below = args.denominator_powers or ("even" if args.powers in ("odd", "even") else None)
        powers = powers, _powers("--denominator-powers", below, sizes[1])
        fixed = fixed, _fixed("--denominator-fixed", args.denominator_fixed)
    elif any(getattr(args, name) for name in _DENOMINATOR):
        raise ValueError("Only a rational function has a denominator: give --degree M,N.")
    return degree, keywords | {
        "powers": powers,
        "fixed": fixed,
        "center": _number(args.center or "0"),
    }


def _number(text: str) -> float:
    return _INFINITE.get(text.strip().lower()) or float(Formula(text)({}))


def _whole_numbers(flag: str, text: str) -> list[int]:
    parts = text.replace(",", " ").split()
    if not parts or not all(part.isdecimal() for part in parts):
        raise ValueError(f"{flag} takes whole numbers, not {text!r}.")
    return [int(part) for part in parts]


def _powers(flag: str, text: str | None, degree: int) -> Any:
    if text in ("odd", "even"):
        return range(text == "odd", degree + 1, 2)
    return _whole_numbers(flag, text) if text else None


def _fixed(flag: str, text: str | None) -> dict[int, float] | None:
    if not text:
        return None
    pairs = (item.partition("=") for item in text.split(","))
    return {_whole_numbers(flag, power)[0]: _number(value) for power, _, value in pairs}
