"""--missing, and the note that suggests it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

POINTS = [(1, 0.11), (2, 0.19), (3, 0.32), (4, 0.41), (5, 0.48)]
ERROR = pytest.approx(1 / 60)


def table(*codes, mark=","):
    rows = [("x", "M"), (0, codes[0]), *POINTS, *((6, code) for code in codes[1:])]
    return "".join(f"{x}{mark}{y}\n" for x, y in rows)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (table("-9999.0"), ["-9999"]),
        (table(-9999), ["-9999.0"]),
        (table(-9990), ["-9.99e3"]),
        (table(-9999, 999), ["-9999,999"]),
        (table("ND", -99), ["nd", "--missing", "-99"]),
        (table("M", "M", mark=" "), ["M"]),
        (table("<LOD", "no data"), ["<LOD, no data"]),
        (table(99.9, mark=";").replace(".", ","), ["99.9"]),
        (table("5.50", mark=";").replace(".", ","), ["5,5"]),  # and 5 stays
        (
            pd.DataFrame([(0, -99.9), *POINTS], columns=["x", "M"], dtype="f4").to_parquet(),
            ["-99.9"],
        ),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_code_is_a_gap(fit, content, flags):
    assert "marks a missing value" in fit(content, "--missing", *flags).err
    found = fit(content, "--missing", *flags, "--drop-missing").json
    assert (found["target"], found["rows"]) == ("M", 5)
    assert found["error"] == pytest.approx(1 / 60, rel=1e-5)  # float32 holds no more


@pytest.mark.parametrize("code", ["-9999", "-999.9", "9999", "-32768", "9.96921e+36"])
def test_a_code_among_the_deciding_rows_gets_a_note(fit, code):
    found = fit(table(code))
    assert f'"M" is {code} on line 2' in found.err
    assert f"--missing {code} --drop-missing" in found.json["notes"][-1]


def test_a_reading_that_only_looks_like_a_code_gets_none(fit):
    assert fit("x,y\n0,1\n500,3\n998,2\n999,9\n").err == ""


def test_the_other_commands_and_arrays_take_the_flag(fit, command):
    flags = "--missing", "-9999", "--drop-missing"
    fit(table(-9999), *flags, "--save", "m.json")
    Path("new.csv").write_text("x\n2\n-9999\n3\n")
    assert "use --missing -9999" in command("predict", "m.json", "new.csv").err
    assert len(command("predict", "m.json", "new.csv", *flags).out.splitlines()) == 3
    zone = "zone", "in.csv", "--shape", "line", "--json"
    assert "use --missing -9999" in command(*zone).err
    assert command(*zone, *flags).json["zones"][0]["points"] == 5
    np.save("a.npy", [(0, -9999), *POINTS])
    assert command("fit", "a.npy", "--json", *flags).json["error"] == ERROR


def test_a_gap_in_a_single_column_as_pandas_writes_it(fit, command, tmp_path):
    fit("x,y\n1,2\n2,4\n3,7\n", "--save", "m.json")
    (tmp_path / "new.csv").write_text('x\n1\n""\n3\n')
    refused = command("predict", "m.json", "new.csv")
    assert refused.code == 2
    assert "line 3" in refused.err
    assert "missing value" in refused.err
