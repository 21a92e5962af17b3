import json

import pytest

from linfreg.cli.main import main


def test_formulas_give_ends_weights_and_fixed_terms(capsys, tmp_path):
    flags = "--interval -pi/4 pi/4 --degree 14 --powers even --fixed 0=1,2=-1/2 --digits 40 --json"
    assert main(["approximate", "cos(x)", *flags.split(), "--plot", str(tmp_path / "e.png")]) == 0
    assert json.loads(capsys.readouterr().out)["error"] == pytest.approx(4.66e-20, rel=2e-3, abs=0)
    assert (tmp_path / "e.png").stat().st_size > 1000
    assert main(["approximate", "-e^x", "--interval", "-1e0", "1", "--degree", "3,3"]) == 0
    assert "1.55066" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("sine(x)", "'sine(x)' is not known"),
        ("y", "'y' is not known"),
        ("x.real", "not known"),
        ("open('made', 'w')", "not known"),
        ("2x", "not a formula"),
        ("x+" * 600 + "x", "1000 characters"),
        ("sin(" * 70 + "x" + ")" * 70, "nested 60 deep"),
        ("9^9^9^9^9", "must be"),
    ],
    ids=range(8),
)
@pytest.mark.parametrize("digits", [[], ["--digits", "20"]])
def test_a_bad_formula_is_named(formula, message, digits, capsys):
    assert main(["approximate", formula, "--interval", "0", "1", "--degree", "2", *digits]) == 2
    assert message in capsys.readouterr().err
