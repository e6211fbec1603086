"""Logs whose columns are chosen by number."""

import pytest

from support.input_files import load, plain, refusal

CLEAN = "0.0 1.5 -2000.25 3\n0.1 2.5 3 -1\n0.2 0.125 4 2\n"
MAPPING = "time: 1, states: [2, 3], inputs: 4"
EXPECTED = [([[1.5, -2000.25], [2.5, 3], [0.125, 4]], [[3], [-1]], [[], []])]
COMMAS = CLEAN.replace(" ", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, mapping=MAPPING, **options):
        (tmp_path / "log.dat").write_text(content)
        return load(tmp_path / "log.dat", mapping, **options)

    return read


SAVED = {
    "spaces": CLEAN,
    "aligned": "".join(f"  {line}  \n" for line in CLEAN.replace(" ", "   ").splitlines()),
    "commas": COMMAS,
    "commas and spaces": CLEAN.replace(" ", ", "),
    "tabs and a last tab": CLEAN.replace(" ", "\t").replace("\n", "\t\n"),
    "tabs and spaces": CLEAN.replace(" ", "\t", 1),
    "semicolons": CLEAN.replace(" ", ";").replace(".", ","),
    "decimal commas between spaces": CLEAN.replace(".", ","),
    "decimal commas between tabs": CLEAN.replace(".", ",").replace(" ", "\t"),
    "comments": "% run 4 at 20 Hz\n# 1 2 3 4\n" + CLEAN.replace("\n0.1", "\n% 7\n0.1"),
    "title": "Bench test 3\n2024-05-06\n3 4\n\n" + CLEAN,
    "title in cells": "Rate,20,,\nGain,1,at,3\n" + COMMAS,
    "thousands with spaces": CLEAN.replace(" ", "\t").replace("2000.", "2 000."),
    "names and units": "t,a,b,u\ns,m,m,V\n" + COMMAS,
    "a text column": COMMAS.replace("\n", ",motor on\n"),
    "pandas": "0,1,2,3\n" + COMMAS,
    "dates": "".join(f"2024-05-06 12:00:0{line}\n" for line in COMMAS.splitlines()),
    "the longest title": "words\n" * 200 + CLEAN,
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(read, name):
    assert plain(read(SAVED[name])) == EXPECTED


def test_a_first_row_of_small_whole_numbers_is_data(read):
    assert plain(read("1 2\n3 4\n5 6\n", "states: 2, inputs: 1", n=1)) == [
        ([[2], [4], [6]], [[1], [3]], [[], []])
    ]


def test_names_come_from_a_header_if_there_is_one(read):
    assert read(CLEAN).state_names == ("column 2", "column 3")
    assert read("t a b u\n" + CLEAN).state_names == ("a", "b")
    assert plain(read("t a b u\n" + CLEAN, "time: t, states: [a, 3], inputs: 4")) == EXPECTED


@pytest.mark.parametrize("header", ["0,1,2,3", "t,1,2,3", "100,101,102,103"])
def test_numbers_that_are_all_in_the_header_stay_names(read, header):
    _, a, b, u = header.split(",")
    samples = read(f"{header}\n{COMMAS}", f"states: [{a}, {b}], inputs: {u}")
    assert plain(samples) == EXPECTED and "as names in the header" in samples.notes[0]


def test_what_could_shift_rows_or_columns_is_told(read):
    notes = read(",Rate,20\n,1.5,2\n,3,4\n", "states: 2, inputs: 3", n=1).notes
    assert "column 1 is empty" in notes[0]
    assert "line 1 is skipped as a title" in read("Rate 20\n" + CLEAN).notes[0]


def test_a_row_that_lost_a_cell_between_spaces_is_left_out(read):
    samples = read("1 2 0.5\n3 4 0.5\n9 0.5\n5 6 0.5\n7 8 0.5\n", "states: 1, inputs: 2", n=1)
    assert plain(samples) == [([[1], [3]], [[2]], [[]]), ([[5], [7]], [[6]], [[]])]


@pytest.mark.parametrize(
    ("content", "mapping", "cause"),
    [
        (CLEAN, "states: [2, 3], inputs: 5", "no column 5: the columns are numbered 1 to 4"),
        (CLEAN, "states: [0, 1], inputs: 2", "no column 0: the columns are numbered 1 to 4"),
        (CLEAN, "", "choose the columns by number"),
        (CLEAN.replace("2.5", "high"), MAPPING, "column 2: expected a number, got 'high'"),
        (CLEAN.replace("1.5", "n/a"), MAPPING, "column 2: expected a number, got 'n/a'"),
        (CLEAN.replace("2.5", "2 5"), MAPPING, "5 cells, but the others have 4"),
        ("0,05,1,5\n0,10,2,5\n0,15,3,5\n", MAPPING, "commas seem to be decimal marks"),
        ("words\nonly\n", MAPPING, "no row of numbers"),
        ("words\n" * 210 + CLEAN, MAPPING, "limit of 200 lines"),
        ("words\n" * 9999 + CLEAN, MAPPING, "limit of 200 lines"),
        ("words\n" * 201 + "t x1 x2 u1\n" + CLEAN, "", "limit of 200 lines"),
        ("a t, 5\n" * 9999 + "t x1 x2 u1\n" + CLEAN, "", "limit of 200 lines"),
    ],
    ids=lambda value: "",
)
def test_errors_name_the_follower_and_the_cause(read, content, mapping, cause):
    error = refusal(read, content, mapping)
    assert error.cause.startswith("follower a: ") and cause in error.cause
    assert error.file.name == "log.dat" and error.line
