"""A sample of Cosmic Ray's mutants of the paper's code."""

import ast
import difflib
import hashlib
import random
from pathlib import Path
from typing import NamedTuple

from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code

ROOT = Path(__file__).resolve().parents[2]
_MUTATED = (
    "reference/linfreg_reference/*.py",
    *(
        f"reference/linfreg_reference/contract/{name}.py"
        for name in ("draws", "parameters", "steps")
    ),
    *(f"fast/linfreg/{folder}/*.py" for folder in ("paper", "maintenance", "sketches")),
)
FILES = sorted(path.relative_to(ROOT).as_posix() for each in _MUTATED for path in ROOT.glob(each))
TESTS = ("tests/reference", "tests/fast/paper", "tests/fast/maintenance", "tests/test_released.py")


class Mutant(NamedTuple):
    file: str
    code: str
    lines: range  # of the statement that was changed
    label: str


def seed_of_the_code():
    """A hash of the code, the harness and the tests. Any change to them draws a new sample."""
    tops = [ROOT / top for top in ("conformance", *TESTS)]
    judges = [path for top in tops for path in (top.rglob("*.py") if top.is_dir() else [top])]
    paths = [*(ROOT / file for file in FILES), *sorted(judges)]
    text = "".join(path.read_text(encoding="utf-8") for path in paths)
    return int(hashlib.sha256(text.encode()).hexdigest()[:8], 16)


def _has_no_effect(node):
    """Annotations, @abstractmethod and zip's `strict` do nothing in a program that works."""
    if node.get_code().strip() == "@abstractmethod":
        return True
    if node.parent is not None and node.parent.get_code().strip().startswith("strict="):
        return True
    while node.parent is not None:
        before = node.get_previous_sibling()
        is_return_type = before is not None and before.type == "operator" and before.value == "->"
        is_field_type = node.parent.type == "annassign" and node is node.parent.children[1]
        if node.type == "tfpdef" or is_return_type or is_field_type:
            return True
        node = node.parent
    return False


def _statement_at(code, line):
    statements = (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.stmt))
    spans = [range(s.lineno, s.end_lineno + 1) for s in statements]
    # A decorator stands before the first line of its function.
    return min((span for span in spans if line in span), key=len, default=range(line, line + 1))


def _function_at(code, line):
    nodes = (n for n in ast.walk(ast.parse(code)) if isinstance(n, ast.FunctionDef | ast.ClassDef))
    names = [node.name for node in nodes if node.lineno <= line <= node.end_lineno]
    return ".".join(names) or "top"


def places(files):
    """For each place in the code, the operators that fit it and which of their uses it is."""
    names = [name for name in sorted(plugins.operator_names()) if "Variable" not in name]
    # Whether `is` differs from `==` on small numbers and names is up to the interpreter.
    names = [name for name in names if not name.endswith(("_Eq_Is", "_NotEq_IsNot"))]
    found = {}
    for file in files:
        nodes = list(ast_nodes(get_ast((ROOT / file).read_text(encoding="utf-8"))))
        for name in names:
            operator = plugins.get_operator(name)()
            fits = ((node, at) for node in nodes for at in operator.mutation_positions(node))
            for occurrence, (node, at) in enumerate(fits):
                if not _has_no_effect(node):
                    found.setdefault((file, at), []).append((name, occurrence))
    return found


def mutant_of(file, at, name, occurrence):
    code, line = (ROOT / file).read_text(encoding="utf-8"), at[0][0]
    mutated = mutate_code(code, plugins.get_operator(name)(), occurrence)
    place = f"{file.partition('/')[2]}, {_function_at(code, line)}"
    changes = difflib.ndiff(code.splitlines(), mutated.splitlines())
    changed = [text[2:].strip() for text in changes if text.startswith("+ ") and text[2:].strip()]
    gone = f"without {code.splitlines()[line - 1].strip()}"  # a decorator may be removed
    label = f"{place}: {changed[0] if changed else gone}"
    return Mutant(file, mutated, _statement_at(code, line), label)


def sample(count, seed):
    """Each place is as likely as any other, however many operators fit it."""
    rng, every = random.Random(seed), places(FILES)
    for file, at in rng.sample(sorted(every), count):
        yield mutant_of(file, at, *rng.choice(every[file, at]))
