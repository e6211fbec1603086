"""Whatever a file holds, the readers give a sound result or an InputError."""

import os
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from datasync_core import graph
from datasync_core.errors import InputError
from datasync_core.fleet import load_fleet
from datasync_core.logs.align import Signal, align
from support.input_files import FLEET, ROOT, load

pytestmark = pytest.mark.filterwarnings("error")
fuzz = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "150")))

FULL = (ROOT / "tests/fixtures/v1/fleet.yaml").read_text()
PIECES = [
    *"[]{},;:#\"'\t\n -&*!|>?%\x00\u2028\ufeffé",
    *("", "0", "-1", "1e99", "1e-320", "1e999", "9" * 400, ".nan", "null", "true", "auto", "a"),
    *(
        "[]",
        "{}",
        "[[]]",
        "[[[1]]]",
        "[1, 2, 3]",
        "''",
        "&a ",
        "*a",
        "<<: ",
        "---\n",
        "%YAML 9.9\n",
    ),
    *('"\\U99999999"', '"\\ud800"', '"\\0"', "{'': 1}", "12:00", "2024-13-45", "1.234", "1,234"),
]
LOGS = [
    "t,episode,x1,x2,u1,w1\n" + "".join(f"{k / 10},{k // 4},{k}.5,1,2,3\n" for k in range(8)),
    "t;x1;x2;u1\n" + "".join(f"0,{k * 37:03};{k},5;1;2\n" for k in range(12)),
    "time,x1,x2,u1\n" + "".join(f"2024-01-02 03:04:05.{k},{k},1,2\n" for k in range(5)),
]


@st.composite
def damaged(draw, texts):
    """One of the texts, with a few of its words or marks replaced."""
    words = draw(st.sampled_from(texts))
    for mark in ",;[]{}\n ":
        words = words.replace(mark, f"\a{mark}\a")
    words = [word for word in words.split("\a") if word]
    rng = draw(st.randoms(use_true_random=True))
    for _ in range(draw(st.integers(1, 3))):
        values = [i for i, word in enumerate(words) if word[-1:].isalnum()]
        words[rng.choice(values if rng.random() < 0.7 else range(len(words)))] = rng.choice(PIECES)
    return "".join(words).encode()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


def assert_sound(samples, n):
    for episode in samples.episodes:
        assert episode.x.shape == (len(episode.u) + 1, n)
        assert len(episode.u) == len(episode.w) > 0
        assert all(np.isfinite(part).all() for part in (episode.x, episode.u, episode.w))


@fuzz
@given(content=damaged([FLEET, FULL]) | st.binary(max_size=60))
def test_fleet_files(path, content):
    path.write_bytes(content)
    with suppress(InputError):
        fleet = load_fleet(path)
        assert np.isfinite(graph.coupling_gain(fleet)).all()
        assert all(
            len(f.C) == len(f.offset) == len(fleet.leader.R) for f in fleet.followers.values()
        )


@fuzz
@given(content=damaged(LOGS) | st.binary(max_size=60))
def test_csv_files(path, content):
    path.write_bytes(content)
    with suppress(InputError):
        samples = load(path)
        assert samples.count > 0
        assert_sound(samples, 2)


@st.composite
def signals(draw):
    steps = draw(st.lists(st.sampled_from([0, 0.001, 0.03, 0.1, 0.1, 0.11, 0.2, 5]), max_size=20))
    value = st.sampled_from([-1.0, 0.25, 0.5, 1.0, np.nan, np.inf])
    return Signal("s", np.cumsum(steps, dtype=float), np.array([draw(value) for _ in steps]))


@fuzz
@given(st.lists(signals(), min_size=1, max_size=2), signals(), st.sampled_from([None, 0.15]))
def test_alignment_stays_within_what_was_recorded(states, command, max_hold):
    with suppress(InputError):
        samples = align(states, [command], [], 0.1, max_hold=max_hold)
        assert_sound(samples, len(states))
        assert all(
            np.abs(e.u).max() <= 1 + 1e-9 and np.abs(e.x).max() <= 1 for e in samples.episodes
        )
