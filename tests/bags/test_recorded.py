import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.logs.bags.reader import Bag
from datasync_core.logs.bags.recorded import recorded_followers, recorded_samples, run_info
from support.bags import counter_rows, message, rows_of, write_mcap, write_ours

RNG = np.random.default_rng(5)
X, U, W = RNG.normal(size=(21, 3)), RNG.normal(size=(20, 2)), RNG.normal(size=(20, 1))


def matrix(values):
    return {"rows": len(values), "columns": values.shape[1], "data": values.ravel()}


def stretch(first, end, *, recording=7, episode=0, x=X, w=W):
    parts = {"x": x[first : end + 1], "u": U[first:end], "w": w[first:end]}
    matrices = {key: matrix(values) for key, values in parts.items()}
    head = {"recording": recording, "episode": episode, "first": first}
    return "/demo/f1/samples", message("datasync_interfaces/Samples", **head, **matrices)


def trace(k, **changes):
    values = {
        "step": 100 + k,
        "sequence": k,
        "x": X[k],
        "w": W[k],
        "applied": U[k - 1],
        "u": [9, 9],
    }
    return "/demo/f1/trace", message("datasync_interfaces/Trace", **values | changes)


@pytest.fixture
def record(tmp_path):
    def bag(*items, version=1):
        info = "/demo/run_info", message("datasync_interfaces/RunInfo", version=version)
        timeline = [(topic, k, item) for k, (topic, item) in enumerate([info, *items])]
        return Bag(write_ours(tmp_path / "bag", rows_of(timeline)))

    return bag


def check(samples, *spans, w=W):
    for episode, (first, end) in zip(samples.episodes, spans, strict=True):
        assert np.array_equal(episode.x, X[first : end + 1])
        assert np.array_equal(episode.u, U[first:end])
        assert np.array_equal(episode.w, w[first:end])


def test_stretches_join_bit_for_bit_however_they_repeat(record):
    spans = [(5, 9), (0, 5), (0, 2), (5, 9), (7, 12), (8, 10), (12, 12), (12, 20)]
    bag = record(*(stretch(*span) for span in spans), stretch(0, 4, episode=1), trace(1), trace(2))
    samples = recorded_samples(bag, "f1")
    check(samples, (0, 20), (0, 4))
    assert not samples.notes
    assert run_info(bag)[0] == "/demo" and recorded_followers(bag) == ["f1"]
    assert recorded_samples(bag, "f2") is None


def test_without_disturbances(record):
    none = np.empty((0, 0))
    bag = record(stretch(0, 3, w=W[:, :0]), stretch(3, 6, w=none))
    check(recorded_samples(bag, "f1"), (0, 6), w=W[:, :0])


def test_the_recording_begun_last_counts(record):
    old = stretch(0, 9, recording=9, x=-X)
    check(recorded_samples(record(old, stretch(0, 3), old, stretch(3, 5)), "f1"), (0, 5))


@pytest.mark.parametrize(
    ("stretches", "spans"),
    [
        ([stretch(0, 4), stretch(6, 9)], [(0, 4), (6, 9)]),
        ([stretch(2, 4)], [(2, 4)]),
        ([stretch(0, 4), stretch(0, 3, episode=2)], [(0, 4), (0, 3)]),
        ([stretch(0, 4), stretch(4, 6, x=X * np.nan)], [(0, 4)]),
        ([stretch(0, 4), stretch(4, 6, x=X[:6])], [(0, 4)]),
    ],
)
def test_missing_and_malformed_stretches_are_never_bridged(record, stretches, spans):
    samples = recorded_samples(record(*stretches), "f1")
    check(samples, *spans)
    assert "missing from the bag" in samples.notes[0]


def test_stretches_that_disagree_are_not_joined(record):
    samples = recorded_samples(record(stretch(0, 4), stretch(4, 9, x=-X)), "f1")
    assert [len(episode.u) for episode in samples.episodes] == [4, 5]


def test_traces_give_the_input_that_was_applied(record):
    bag = record(trace(0, applied=[]), trace(1), trace(1), *map(trace, range(2, 20)))
    check(recorded_samples(bag, "f1"), (0, 19))


def test_traces_split_wherever_a_step_is_unknown(record):
    changes = {3: {"x": []}, 10: {"applied": []}, 13: {"x": X[0] * np.nan}}
    changes |= {k: {"sequence": k - 17} for k in (17, 18, 19)}  # a restart
    bag = record(*(trace(k, **changes.get(k, {})) for k in range(20) if k != 7))
    check(recorded_samples(bag, "f1"), (0, 2), (4, 6), (8, 9), (10, 12), (14, 16), (17, 19))


def test_a_newer_version_is_bad_input(record):
    with pytest.raises(InputError, match="version 2, and this datasync reads up to 1"):
        recorded_samples(record(stretch(0, 4), version=2), "f1")


def test_sizes_that_change_are_bad_input(record):
    with pytest.raises(InputError, match="sizes of x, u or w change within /demo/f1/samples"):
        recorded_samples(record(stretch(0, 4), stretch(0, 4, episode=1, x=X[:, :2])), "f1")


def test_two_fleets_with_one_followers_name_are_bad_input(record):
    with pytest.raises(InputError, match="several fleets"):
        recorded_samples(record(stretch(0, 4), ("/other/f1/samples", stretch(0, 4)[1])), "f1")


def test_our_type_name_on_other_content_is_bad_input(tmp_path):
    rows = [("/a/f1/samples", "datasync_interfaces/msg/Samples", *counter_rows(1)[0][2:])]
    bag = Bag(write_mcap(tmp_path / "a.mcap", rows, schema=("ros2msg", "int64 data")))
    with pytest.raises(InputError, match="lacks fields"):
        recorded_samples(bag, "f1")


def test_other_peoples_bags_have_no_samples(tmp_path):
    bag = Bag(write_mcap(tmp_path / "a.mcap", counter_rows(3, topic="/demo/f1/samples")))
    assert recorded_samples(bag, "f1") is None and run_info(bag) is None
