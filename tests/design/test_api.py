"""The Python API, as its page shows it."""

import re
from pathlib import Path

import pytest

import datasync_core
from datasync_core import DesignOptions, InputError, design_from_data, design_from_model

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs/api.md"


def test_every_name_exists_and_is_documented():
    for name in datasync_core.__all__:
        assert getattr(datasync_core, name).__name__ == name
        assert f"`{name}" in PAGE.read_text()


def test_the_examples_print_what_the_page_says(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    code = "\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL))
    exec(code, {})
    expected = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert expected
    assert capsys.readouterr().out.splitlines() == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"U": [1, 2, 3]}, "X has 3, U 3"),
        ({"X": [1, float("nan"), 2]}, "X must be a matrix of finite numbers"),
        ({"X": [[1, 2], [3]]}, "X must be a matrix of numbers"),
        ({"R": [1, 0]}, "R has shape"),
        ({"options": DesignOptions(input_weight=0)}, "positive definite"),
        ({"options": DesignOptions(confidence=1)}, "between 0 and 1"),
        ({"options": DesignOptions(noise_bound=-1)}, "not negative"),
        ({"options": DesignOptions(settling_time=0)}, "settling_time must be"),
        ({"period": 0}, "period must be"),
        ({"input_limits": (1, -1)}, "must be below"),
        ({"input_limits": 1}, "lower, upper"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        design_from_data(**{"X": [1, 3, 5], "U": [1, -1], "C": 1, "S": 1, "R": 1} | changes)


def test_a_model_of_the_wrong_shape_is_bad_input():
    with pytest.raises(InputError, match="shapes"):
        design_from_model([[1, 0]], 1, C=1, S=1, R=1)
