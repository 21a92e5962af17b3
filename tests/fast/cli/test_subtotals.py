"""Subtotals as spreadsheets write them. The command stops, and its advice gives the clean fit."""

import re

import pytest

NORTH = "North,1,102.1\nNorth,2,103.9\nNorth,3,106.4\n"
SOUTH = "South,4,107.7\nSouth,5,110.3\nSouth,7,113.6\n"
LEAST_ERROR = 0.325  # of a line through those six rows
SUMS, GRAND_TOTAL = (",6,312.4\n", ",16,331.6\n"), "Grand Total,22,644\n"


def grouped(label, figures=SUMS, end=""):
    north, south = label.format("North") + figures[0], label.format("South") + figures[1]
    return "region,x,y\n" + NORTH + north + SOUTH + south + end


SUBTOTALS = {
    "Excel's sums": grouped("{} Total", end=GRAND_TOTAL),
    "counts": grouped("{} Count", (",3,3\n", ",3,3\n"), "Grand Count,6,6\n"),
    "German": grouped("{} Ergebnis", end="Gesamtergebnis,22,644\n"),
    "a word in front": grouped("Subtotal: {}"),
    "a mean beside a sum": grouped("{} Total", (",2,312.4\n", ",5.3,331.6\n")),
    "above their groups": f"region,x,y\nNorth Total{SUMS[0]}{NORTH}South Total{SUMS[1]}{SOUTH}",
    "in the second column": re.sub("(?m)^(?=.)", "a,", grouped("{} Total")),
    "other names": grouped("Total {}ern"),
    "rounded after adding": grouped("Total {}ern", (",6,312.5\n", ",16,331.5\n")),
    "in brackets": grouped("{} (total)"),
    "one label for all": grouped("Group total"),
    "groups of one and two": "region,x,y\nEast,1,102.1\nEast Total,1,102.1\n"
    + f"West,2,103.9\n,3,106.4\nWest Total,5,210.3\n{SOUTH}South Total{SUMS[1]}",
}


@pytest.mark.parametrize("name", SUBTOTALS)
def test_the_advice_leaves_out_every_subtotal(fit, name):
    refused = fit(SUBTOTALS[name])
    assert refused.code == 2
    lines = re.search(r"may label a subtotal.*--skip-lines ([\d,-]*\d)", refused.err)[1]
    found = fit(SUBTOTALS[name], "--skip-lines", lines).json
    assert (found["rows"], found["error"]) == (6, pytest.approx(LEAST_ERROR))


def test_a_subtotal_is_found_when_an_earlier_one_is_skipped(fit):
    assert '"South Total" may label' in fit(grouped("{} Total"), "--skip-lines", "5").err


def test_a_grand_total_gives_away_subtotals_with_no_label(fit):
    assert "add up to twice this total" in fit(grouped("", end=GRAND_TOTAL)).err


@pytest.mark.parametrize(
    "rows",
    [
        "Lead,2,4\nTin,2,5\nTotal carbon,4,9\nGold,5,1\n",  # a sum of two, by chance
        "Iron,1,4\nIron,2,5\nIron total,1,9\nIron total,2,8\n",
        "Tin,1,4\nTin,2,5\nTin total,1,9\nTin,4,4\nTin,5,6\nTin total,2,8\n",
        "a,1,1\nb,2,2\nc,3,3\nTotal N,2,2\nd,4,5\nTotal N,5,9\n",  # a mean, by chance
        "Pro,1,4\nPro,2,5\nPro Max,3,7\nMini,2,8\n",
        "a,1,1\nb,2,2\nc,3,3\nafter 5 min,2,2\nd,4,5\n",
    ],
)
def test_an_ordinary_row_may_have_such_a_word(fit, rows):
    assert fit("what,x,y\n" + rows).json["rows"] == rows.count("\n")
