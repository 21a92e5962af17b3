import ast
import subprocess
import sys
from pathlib import Path

import linfreg
import linfreg_conformance.statement
import linfreg_reference
from linfreg.proof import checker


def imports_of(package):
    found = set()
    for path in Path(package.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                found |= {f"{node.module}.{alias.name}" for alias in node.names}
    return found


def tops(names):
    return {name.partition(".")[0] for name in names}


def test_imports_run_one_way():
    assert not tops(imports_of(linfreg_reference)) & {"linfreg", "linfreg_conformance", "cvxpy"}
    fast = imports_of(linfreg)
    assert not tops(fast) & {"linfreg_conformance", "cvxpy", "highspy"}
    shared = {name for name in fast if name.startswith("linfreg_reference")}
    assert shared
    assert all(name.startswith("linfreg_reference.contract.") for name in shared)


def test_the_harness_states_the_paper_without_either_side():
    ours = {name for name in imports_of(linfreg_conformance.statement) if "linfreg" in name}
    assert all(name.endswith(".Parameters") or ".contract.arrays." in name for name in ours)
    assert ours


def test_no_solver_calls_an_lp():
    for package in (linfreg, linfreg_reference):
        optimizers = {name for name in imports_of(package) if name.startswith("scipy.optimize")}
        assert optimizers <= {"scipy.optimize.least_squares"}


def test_the_harness_checks_proofs_with_its_own_code():
    assert not any(
        "verif" in name or "certificate" in name for name in imports_of(linfreg_conformance)
    )
    for path in Path(linfreg_conformance.__file__).parent.rglob("*.py"):
        assert "verify" not in path.read_text(encoding="utf-8")


def test_import_loads_numpy_and_scipy_only():
    code = (
        "import sys, numpy, scipy.linalg, scipy.sparse; before = set(sys.modules); import linfreg;"
        "print(*{m.partition('.')[0] for m in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert set(loaded.stdout.split()) - {"numpy", "scipy"} == {"linfreg", "linfreg_reference"}


def test_the_checker_can_reach_no_solver():
    source = Path(checker.__file__).read_text(encoding="utf-8")
    imports = [node for node in ast.parse(source).body if isinstance(node, ast.ImportFrom)]
    ours = {f"{node.module}.{alias.name}" for node in imports for alias in node.names}
    assert {name for name in ours if name.startswith("linfreg.")} == {
        "linfreg.algebra.product",
        "linfreg.algebra.times",
        "linfreg.problem.matrices",
    }
    assert "linalg" not in source
    assert "longdouble" not in source
