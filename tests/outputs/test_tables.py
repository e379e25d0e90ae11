import csv

import pytest

from bgsub.outputs.tables import markdown_table, show, terminal_table, write_csv


def round_trip(tmp_path, cell):
    write_csv(tmp_path / "table.csv", ["before", "cell"], [[0, cell]])
    with (tmp_path / "table.csv").open(newline="", encoding="utf-8") as file:
        return next(csv.DictReader(file))["cell"]


@pytest.mark.parametrize("text", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", "  =1"])
def test_text_that_looks_like_a_formula_stays_text(tmp_path, text):
    assert round_trip(tmp_path, text) == "'" + text


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        (-1.5, "-1.5"),
        (0.1234567890123, "0.1234567890123"),
        (None, ""),
        (True, "true"),
        (("masks", "events"), "masks,events"),
        ('門, "a"\nb', '門, "a"\nb'),
    ],
)
def test_other_cells_are_written_in_full(tmp_path, cell, text):
    assert round_trip(tmp_path, cell) == text


def test_a_terminal_table_aligns_numbers_right_and_text_left():
    table = terminal_table(["clip", "F"], [["a", 0.123456], ["longer", None]])
    assert table.splitlines() == ["clip         F", "a       0.1235", "longer       –"]


def test_markdown_escapes_what_would_break_a_cell():
    table = markdown_table(["name", "count"], [["a|<b>", 12]])
    assert table.splitlines() == [
        "| name    | count |",
        "| ------- | ----: |",
        r"| a\|\<b> |    12 |",
    ]


def test_control_characters_do_not_reach_the_terminal():
    assert show("a\x1b[2Jb\nc") == "a [2Jb c"
