"""Files that invite a confident wrong fit: the right one, or a stop that names the place."""

import re

import pytest

from fuzzing import tables

POINTS = [(1, 0.11), (2, 0.19), (3, 0.32), (4, 0.41), (5, 0.48)]  # whose least error is 1/60


def rows(form):
    return "".join(
        form.format(x=x, y=y, comma=str(y).replace(".", ","), i=i, label="ABCDE"[i]) + "\n"
        for i, (x, y) in enumerate(POINTS)
    )


PLAIN, LABELLED = (
    "load,strain\n" + rows("{x},{y}"),
    "sample,load,strain\n" + rows("{label},{x},{y}"),
)

READ = {
    "R's row names": '"site"\t"load"\t"strain"\t"note"\n' + rows('"{x}"\t"a"\t{x}\t{y}\t'),
    "R's table": '"load" "strain"\n' + rows('"{x}" {x} {y}'),
    "a standard error": LABELLED + "Std error,0.707,0.068\n",
    "unknown units": "load,strain\nkips,furlongs\n" + rows("{x},{y}"),
    "a word before the names": "Block check\n\nFive points\nData: load strain\n"
    + rows("  {x} {y}"),
    "saved indexes": "Unnamed: 0.1,Unnamed: 0,load,strain\n" + rows("{i},{i},{x},{y}"),
    "serial numbers": "serial\tload\tstrain\n" + rows("SN 1044{x}\t{x}\t{y}"),
    "Fortran": "load strain\n" + rows("{x}.0D+00 {y}D+00"),
    "a scope's settings": "load,strain,Start,Step,\nSequence,Volt,-1e-3,1e-5,\n" + rows("{x},{y},"),
    "Markdown": "# Run 3\n\n| load | **strain** |\n|--:|:-:|\n"
    + rows("| {x} | {y} |")
    + "\nThe end.",
    "a database's table": " load | strain\n------+-------\n" + rows("  {x} | {y}") + "(5 rows)\n",
    "a printed data frame": "   load  strain\n" + rows("{i}     {x}    {y}"),
    "runs of tabs": "load\t\tstrain\n" + rows("{x}\t\t{y}").replace("5\t\t", "5.000000\t"),
    "comments on the rows": "# load strain\n" + rows("{x} {y} # fine"),
    "twin columns of text": "n,load,n,strain\n" + rows("a,{x},b,{y}"),
    "RDB": "# gauge\nsite\tload\tstrain\n5s\t16N\t16N\n" + rows("USGS\t{x}\t{y}"),
    "names partly in quotes": '"lo"ad,"str"ain\n' + rows("{x},{y}"),
    "a legend below": LABELLED + "\nload: in kN, at the top\nMade for a test, 2020-2021\n",
    "a legend of two columns": PLAIN + "\n" + "".join(f"c{i},a channel\n" for i in range(40)),
    "a legend right below": PLAIN + "Legend:\nstrain = signal, 0-10 V\n",
    "a legend of codes": PLAIN + "\n1 = dry\n-9 = not known\n",
    "a legend beside": PLAIN.replace("strain", "strain,,Gain,5").replace("0.11", "0.11,,Zero,2"),
    "a long legend beside": PLAIN.replace("0.48", "0.48,,load,in kN") + ",,,gain,5\n",
    "zones in a column": "zone,load,strain\n" + rows("-05:00,{x},{y}"),
    "settings above": "Serial,123\nRange,0,10\n\n" + LABELLED,
    "a setting below": "site load strain\n" + rows("{label} {x} {y}") + "Gain: 10 dB\n",
    "an operator below": PLAIN + "Operator:,AB\n",
    "a sentence below": "load strain\n" + rows("{x} {y}") + "Measured on 3 May\n",
    "a Markdown fence": f"```csv\n{LABELLED}```\n",
    "a rule above the units": "load,strain\n-----\nkips,furlongs\n" + rows("{x},{y}"),
    "a comment above the units": "load,strain\n# units\nkips,furlongs\n" + rows("{x},{y}"),
    "a column named #": "#,load,strain\n" + rows("{label},{x},{y}"),
    "an index from Parquet": "load,strain,__index_level_0__\n" + rows("{x},{y},{i}"),
    "a # inside a cell": "load,strain,note\n" + rows('{x},{y},"see\n# 3"'),
}


@pytest.mark.parametrize("form", READ)
def test_the_right_fit(fit, form):
    found = fit(READ[form])
    assert found.code == 0, found.err
    assert (found.json["target"], list(found.json["coefficients"])) == ("strain", ["load"])
    assert (found.json["rows"], found.json["error"]) == (5, pytest.approx(1 / 60))


def test_a_note_that_begins_with_mean_drops_no_row(fit):
    found = fit("load,strain,note\n" + rows("{x},{y},").replace("0.48,", "0.58,mean of 3")).json
    assert (found["rows"], found["error"]) == (5, pytest.approx(0.02625))


def test_only_some_aligned_names_may_be_in_quotes(fit):
    found = fit('"top load"   mean strain\n' + rows("{x}            {y}")).json
    assert (found["target"], list(found["coefficients"])) == ("mean strain", ["top load"])


def test_channels_may_be_named_by_numbers(fit):
    found = fit("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{i},{y},{x}")).json
    assert (found["target"], list(found["coefficients"])) == ("2", ["x-axis", "1"])


def test_a_row_of_dashes_is_named_in_a_note(fit):
    found = fit(PLAIN.replace("3,", "---,---\n3,").replace(",", "\t"))
    assert found.json["rows"] == 5
    assert "a rule drawn across the table, and left out: line 4." in found.err


def test_a_rule_may_follow_a_markdown_table(fit):
    assert fit("|x|y|\n|-|-|\n" + rows("|{x}|{y}|") + "\n---\n").json["rows"] == 5


@pytest.mark.parametrize("last", ["6  0.6", "6 1"])
def test_a_stray_blank_or_a_whole_number_alone_is_no_gap(fit, last):
    assert fit("x y note\n0 0.0 ok\n" + rows("{x} {y}") + last).json["rows"] == 7


def test_a_summary_may_stand_under_a_date_and_its_time(fit):
    content = rows("2024-05-01 10:0{i}:00 {x} {y}") + "Mean 3 0.302\nChecked on 3 May\n"
    assert fit(content).json["rows"] == 5


def test_a_flag_tells_which_line_has_the_names(fit):
    found = fit("first,run\n" + PLAIN, "--target", "strain").json
    assert (found["target"], list(found["coefficients"])) == ("strain", ["load"])


def test_a_row_is_not_the_name_of_one_column(fit):
    """Uncut, the last two rows are numbers with a thousands mark, below two lines of words."""
    found = fit("9,-775.5\n3,-806.5\n9,153.5\n8,894.5\n").json
    assert (found["rows"], found["error"]) == (4, pytest.approx(837.583333))


def test_a_column_that_is_not_used_settles_the_decimal_mark(fit):
    content = "a;x;y\n0,5;1;1,000\n0,5;2;2,500\n0,5;3;3,000\n"
    assert fit(content, "--columns", "x").json["error"] == pytest.approx(0.25)


def test_a_code_in_the_first_row_is_no_name(fit):
    found = fit("0,ND\n" + rows("{x},{y}"), "--missing", "ND", "--drop-missing").json
    assert (found["rows"], found["error"]) == (5, pytest.approx(1 / 60))


GAP = "load  temp  strain  note\n" + rows("   {x}    2{i}    {y}  ok")
STOPS = [
    (GAP.replace("21    0.19  ok", "      0.19  12"), 'line 3, column "temp": the cell is empty'),
    ("a b c note\n1 2 3 ok\n2 4 12\n3 5 7 ok\n4 6 9 ok\n", "line 3.*has 3 cells.*--skip-lines 3"),
    ("v,m,note\n1,250.1,ok\n2,499.8,ok\n4,1,000.2\n3,750.3,ok\n", 'line 4.*"1,000.2" could be'),
    ("load,strain,note\n" + rows("{x},{comma}"), "named as a note. Use --target"),
    ("load,strain,site\n" + rows("{x},{comma},A"), "line 1.*3 names, but the rows have 4"),
    ("t,load,strain\n" + rows("{i},{x},{y} ± 0.01"), 'line 2, column "strain": "0.11 ± 0.01"'),
    ("t,load,strain\n" + rows("{i},{x},{y} microstrain"), 'line 2, column "strain"'),
    ("t,load,lap\n1,1,1:20\n2,3,1:10\n3,2,1:30\n4,5,1:05\n", "may be a duration"),
    (PLAIN + "\n6 kN,0.6 %\n", "line 8.*not a number"),
    (LABELLED + "\nF,6,\n", "line 8"),
    ("load,strain\n" + rows('"{x}"1,{y}'), "a quote is out of place"),
    ("load,,site,strain\n" + rows("{x},,a,{y}") + "6,,a,\n", 'column "strain": the cell is empty'),
    (PLAIN + "6,***\n", r'line 7.*"\*\*\*" marks a missing value.*--drop-missing'),
    (LABELLED + "Total,6,0.6\n", "line 7.*may label a summary.*--no-footer"),
    (LABELLED + "Spread,4,0.37\n", "line 7.*may label a summary"),
    (LABELLED + "\nLimit,10,0.9\n", "line 8.*may label a summary"),
    (PLAIN + "\na,b,c\n" + 2 * rows("{x},{y},{i}"), "line 2.*above the table.*--skip-rows 7"),
    ("sample air temp y\n" + rows("SN 1044{x} {x} {y}"), "one cell or two.*--delimiter blank"),
    ("load strain\n" + rows("{x} {x} {y}"), "line 1.*2 names, but the rows have 3"),
    ("site,2023,2024\n" + rows("{label},{y},{y}1"), "line 1.*--header or --no-header"),
    ("k,x,y\n1,1,2\n1,2,3\n1,3,7\n1,4,11\n4,10,23\n", "line 6.*this row is the sum"),
    (PLAIN + "5,0.48,Max\n", 'line 7, column 3: "Max" may label'),
    (PLAIN + "oops,0.6\n", 'line 7, column "load": "oops" is not a number'),
    ("load strain\n" + rows("{x} {y}") + "oops: 0.6\n", 'line 7.*"oops:" is not a number'),
    ("site,load,strain,note\n" + rows("{label},{x},{y},ok") + "F,,,broken\n", "line 7.*is empty"),
    (PLAIN.replace("1,0.11", "1 kN,0.11 %"), 'line 2, column "load": "1 kN"'),
    ("t,y\n2024-01-01 10:00Z,1\n2024-01-01 11:00,2\n", "line 3.*must all have a zone, or none"),
    ("t,y\n2024-01-01 10:00,1\n11:00,2\n", "line 3.*must all have a date, or none"),
    (rows("{x},{x}1,2 {label};{x};{i}"), "line 1: this could hold.*--delimiter"),
]


@pytest.mark.parametrize(("content", "message"), STOPS, ids=[message for _, message in STOPS])
def test_a_stop(fit, content, message):
    refused = fit(content)
    assert (refused.code, refused.out) == (2, "")
    assert re.search(message, refused.err), refused.err


@pytest.mark.parametrize("first", [0, 400])
def test_a_generated_table_comes_back_or_is_refused(first):
    counts, faults = tables.faults(range(first, first + 400))
    assert not faults
    assert counts["read"] > 2 * counts["refused"] > 0


def test_generated_tables_that_are_easily_misread():
    assert not tables.faults([5048, 11528, 12094, 15044, 18355, 101731, 206517, 209619, 219979])[1]
    assert not tables.faults([8224828])[1]  # with a note that could be cut into names
    assert not tables.faults([264, 910576])[1]  # with a legend that begins with a number
    by_single_blanks = [8105379, 8105925, 8117661, 9041087, 9158067, 9210511]
    assert not tables.faults([*by_single_blanks, 9032084, 9029947, 9253572, 9340225])[1]


@pytest.mark.parametrize("names", ["when load strain state", "date time load strain"])
def test_a_date_and_its_time_have_one_name_or_two(fit, names):
    for state in ("ok", "all well"):
        found = fit(f"{names}\n" + rows(f"2024-05-01 10:0{{i}}:00 {{x}} {{y}} {state}")).json
        assert (found["target"], list(found["coefficients"])) == ("strain", ["load"])


def test_long_notes_are_cut_short(fit):
    found = fit("x,y\n" + "".join(f"{i},{i % 7}\n{i},\n" for i in range(3000)), "--drop-missing")
    assert "and 2,980 more" in found.err
    assert len(found.err) < 200


def test_utf32_with_a_character_beyond_the_first_plane(fit):
    assert fit("x,😀\n1,2\n2,3\n3,5\n".encode("utf-32")).json["target"] == "😀"


def test_two_dashes_as_a_code(fit):
    assert fit("x,y\n1,2\n2,--\n3,5\n4,6\n", "--missing", "--", "--drop-missing").json["rows"] == 3
