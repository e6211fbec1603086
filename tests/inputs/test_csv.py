"""CSV files: every ordinary way to save a table gives the same numbers, or names the cause."""

import re

import numpy as np
import pytest

from datasync_core.logs.text_log import write_samples
from datasync_core.model.samples import Episode, Samples
from support.input_files import load, plain, refusal

CLEAN = "t,x1,x2,u1\n0.0,1.5,-2000.25,0.001\n0.1,2.5,3,-1\n0.2,0.125,4,\n"
EXPECTED = [([[1.5, -2000.25], [2.5, 3], [0.125, 4]], [[0.001], [-1]], [[], []])]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, mapping="", **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path, mapping, **options)

    return read


def with_stamps(*stamps, name="t"):
    rows = (line.partition(",")[2] for line in CLEAN.splitlines())
    return "".join(f"{a},{b}\n" for a, b in zip((name, *stamps), rows, strict=True))


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.replace("x2", "x2 (°C)").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "no last newline": CLEAN.rstrip(",\n"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "thousands": GERMAN.replace("2000", "2.000"),
    "thousands with spaces": GERMAN.replace("2000", "2\u202f000"),
    "sep line": "sep=;\n" + GERMAN,
    "spaces": CLEAN.replace(",", " , "),
    "aligned": "# " + CLEAN.replace(",", "   "),
    "case": CLEAN.upper().replace("X1", "X_1"),
    "title": "Bench test of x1 and u1\nDate:,2024-05-06\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "comments": CLEAN.replace("\n0.1", "\n# motor on, 'fast\n0.1"),
    "units row": CLEAN.replace("u1\n", "u1\ns,m,1/s,V\n"),
    "totals row": CLEAN + "Total,4.125,-1993.25,-0.999\n",
    "index column": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.split())),
    "text column": CLEAN.replace("u1", "u1,note").replace(",-1", ',-1,"two\nlines, here"'),
    "exponent": CLEAN.replace("0.001", "1E-3"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "nan as the last input": CLEAN.replace("4,", "4,nan"),
    "newest first": "\n".join([CLEAN.split()[0], *CLEAN.split()[:0:-1]]),
    "epoch": with_stamps("1700000000.1", "1700000000.2", "1700000000.3"),
    "milliseconds": with_stamps("0", "100", "200", name="Time (ms)"),
    "iso": with_stamps(
        "2023-12-31T23:59:59.9Z", "2024-01-01T01:00:00+01:00", "2024-01-01 00:00:00.1"
    ),
    "one day": with_stamps(*(f"01/02/2024 1:00:00.{i} PM" for i in range(3))),
    "dotted": with_stamps("01.02.24 23:59:59.9", "02.02.24 00:00", "02.02.24 00:00:00.1"),
    "midnight": with_stamps("23:59:59.9", "00:00:00.0", "00:00:00.1"),
    "minutes": with_stamps("00:59.9", "01:00.0", "01:00.1"),
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(read, name):
    assert plain(read(SAVED[name])) == EXPECTED


EITHER_DAY = with_stamps("01/02/2024 23:59:59.9", "01/03/2024 00:00:00.0", "01/03/2024 00:00:00.1")


@pytest.mark.parametrize(
    ("content", "cause", "option"),
    [
        (EITHER_DAY, "day or month first", "time_format: '%m/%d/%Y %H:%M:%S.%f'"),
        (with_stamps(0, 100, 200), "time_unit", "time_unit: ms"),
        (with_stamps(0, 1, 2), "count steps", "resample: false"),
        (with_stamps(*["12:00:00"] * 3), "too coarse", "resample: false"),
        (GERMAN.replace("2,5", "2.500"), "thousands separator", None),
        (CLEAN.replace("4,", "4,NA"), "list the text as 'missing'", "missing: NA"),
    ],
    ids=lambda value: "",
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, cause, option):
    assert cause in refusal(read, content).cause
    if option:
        assert plain(read(content, option)) == EXPECTED


@pytest.mark.parametrize(("mark", "value"), [(".", 1.234), (",", 1234)])
def test_the_decimal_mark_can_be_stated(read, mark, value):
    content = "x1;u1\n1.234;1\n2.345;\n"
    assert "ambiguous" in refusal(read, content, n=1).cause
    assert read(content, f"decimal: '{mark}'", n=1).episodes[0].x[0, 0] == value


def test_named_columns_in_a_code_page(read):
    content = "шаг;Высота [м];газ\n0;1;2\n1;3;\n".encode("cp1251")
    mapping = "states: высота, inputs: газ"
    assert "'encoding'" in refusal(read, content, mapping, n=1).cause
    samples = read(content, mapping + ", encoding: cp1251", n=1)
    assert plain(samples) == [([[1], [3]], [[2]], [[]])]
    assert samples.input_names == ("газ",)


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (CLEAN.replace("2.5", "high"), 3, "column 'x1': expected a number, got 'high'"),
        (CLEAN.replace("2.5", "NaN"), 3, "got 'NaN'"),
        (CLEAN.replace("0.001", "nan"), 2, "got 'nan'"),
        (CLEAN.replace("2.5", "inf"), 3, "got 'inf'"),
        (CLEAN.replace("2.5", "1e999"), 3, "over the limit"),
        (CLEAN.replace("2.5", "2_5"), 3, "expected a number"),
        (CLEAN.replace("2.5", "2,5"), 3, "5 cells, but the header has 4"),
        (CLEAN.replace("2.5", '"2.5'), 3, "quote is not closed"),
        (CLEAN.replace("\n0.1", "\n#REF!"), 3, "'#REF!'"),
        (CLEAN.replace("x2", "x1"), 1, "more than one column"),
        (CLEAN.replace("x2", "x3"), 1, "no column x2"),
        (CLEAN.replace("x2", "x0"), 1, "numbered from x1"),
        (CLEAN.replace("x2", "y"), 1, "C has 2 columns, but the states here are x1"),
        (CLEAN.replace("u1", "gas"), 1, "no column u1; the header has t, x1, x2, gas"),
        (CLEAN.partition("\n")[2], 1, "no header"),
        ("x1,x2,u1\n", 1, "no data"),
        ("x1,x2,u1\n1,2,3\n", 1, "no whole step"),
        ("x1,x2,u1\n1,2,\n3,4,\n", 2, "every cell is empty"),
        ("", 1, "empty"),
    ],
    ids=lambda value: "",
)
def test_line_and_cause(read, content, line, cause):
    error = refusal(read, content)
    assert cause in error.cause
    assert (error.file.name, error.line) == ("log.csv", line)


def test_a_wrong_name_gets_the_nearest_right_one(read):
    error = refusal(read, "speed,throttle\n1,2\n", "states: speed, inputs: trottle", n=1)
    assert "did you mean 'throttle'" in error.cause


@pytest.mark.parametrize(
    "content",
    [
        "x1,u1\n1,2\n3,\n5,6\n7,\n",
        "x1,u1\n1,2\n3,4\n,9\n5,6\n7,8\n",
        "x1,u1\n1,2\n3,4\n9\n5,6\n7\n",
        "x1,u1\n1,2\n3,4\nx1,u1\n5,6\n7,8\n",
        "episode,x1,u1\nA,1,2\n,3,4\nB,5,6\n,7,8\n",
        "t,x1,u1\n0,1,2\n0.1,3,4\n0,5,6\n0.1,7,8\n",
        "t,x1,u1\n0,1,2\n0.1,3,4\n0.3,5,6\n0.4,7,8\n",
        "t,x1,u1\n0,1,2\n0.1,3,4\n60.03,5,6\n60.13,7,8\n",
    ],
    ids=[
        "no input",
        "no state",
        "short row",
        "header again",
        "label",
        "restart",
        "skipped row",
        "gap",
    ],
)
def test_what_ends_an_episode(read, content):
    assert plain(read(content, n=1)) == [([[1], [3]], [[2]], [[]]), ([[5], [7]], [[6]], [[]])]


def test_several_files_are_episodes_of_their_own_and_must_agree(tmp_path):
    paths = [tmp_path / name for name in ("a.csv", "b.csv")]
    paths[0].write_text(CLEAN)
    assert "no such file" in refusal(load, paths).cause
    paths[1].write_text(GERMAN)
    assert plain(load(paths)) == EXPECTED * 2
    paths[1].write_text("x1,x2,u1,u2\n1,2,3,4\n5,6,,\n")
    error = refusal(load, paths)
    assert (error.file, "inputs is 2 here, but a has 1" in error.cause) == (paths[1], True)


def test_written_samples_read_back_bit_for_bit(tmp_path):
    rng = np.random.default_rng(0)

    def values(rows, columns):
        return rng.normal(size=(rows, columns)) * 10.0 ** rng.integers(-30, 30, (rows, columns))

    samples = Samples(tuple(Episode(values(k + 1, 11), values(k, 2), values(k, 1)) for k in (1, 9)))
    write_samples(tmp_path / "out.csv", samples)
    assert plain(load(tmp_path / "out.csv", n=11)) == plain(samples)
