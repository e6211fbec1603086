"""Stamped logs and signals, against plants whose exact behaviour is known."""

import numpy as np
import pytest

from datasync_core.logs.align import Signal, align
from support.input_files import fit, load, plain, refusal

PERIOD = 0.1
TRUTH = [[np.exp(-PERIOD), 1 - np.exp(-PERIOD)]]  # dx/dt = u - x, sampled with u held


def lag(times, command_times, commands):
    """The exact x at `times`, as a sum of step responses."""
    since = np.maximum(times[:, None] - command_times, 0)
    return (1 - np.exp(-since)) @ np.diff(commands, prepend=0)


def saved(tmp_path, *columns, header="t,x1,u1"):
    rows = (",".join(map(repr, row)).replace("nan", "") for row in np.transpose(columns).tolist())
    (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
    return tmp_path / "log.csv"


@pytest.mark.parametrize(
    ("period", "stamps"),
    [
        (0.1, lambda t: t),
        (0.1, lambda t: t + 1.7e9),
        (0.1, lambda t: t * 1.001 + 0.004 * np.sin(1000 * t)),
        (1 / 30, lambda t: t.round(2)),
    ],
    ids=["even", "epoch", "jitter and drift", "rounded"],
)
def test_rows_one_period_apart_are_never_interpolated(tmp_path, period, stamps):
    x, u = np.random.default_rng(0).normal(size=(2, 300))
    x[100] = np.nan
    kept = np.arange(300) != 200
    path = saved(tmp_path, stamps(period * np.arange(300))[kept], x[kept], u[kept])
    samples = load(path, n=1, period=period)
    runs = [(0, 100), (101, 200), (201, 300)]
    assert [e.x.ravel().tolist() for e in samples.episodes] == [x[a:b].tolist() for a, b in runs]
    assert [e.u.ravel().tolist() for e in samples.episodes] == [
        u[a : b - 1].tolist() for a, b in runs
    ]
    assert "2 of 297 steps are left out" in samples.notes[-1]


@pytest.mark.parametrize("first", [0, 3])
def test_a_faster_log_of_held_inputs_is_thinned_exactly(tmp_path, first):
    commands = np.random.default_rng(1).normal(size=50)
    t = np.arange(500) / 100
    x = lag(t, t[::10], commands)
    samples = load(saved(tmp_path, t[first:], x[first:], np.repeat(commands, 10)[first:]), n=1)
    skip = bool(first)
    assert samples.episodes[0].x.ravel().tolist() == x[::10][skip:].tolist()
    assert samples.episodes[0].u.ravel().tolist() == commands[skip:-1].tolist()


def test_uneven_stamps_are_resampled_and_a_gap_is_not_bridged(tmp_path):
    rng = np.random.default_rng(2)
    t = np.cumsum(rng.uniform(0.05, 0.15, 1000))
    u = np.repeat(rng.normal(size=200), 5)
    x = lag(t, t, u)
    kept = (t < 40) | (t > 45)
    samples = load(saved(tmp_path, t[kept], x[kept], u[kept]), n=1)
    assert len(samples.episodes) == 2
    assert samples.count == pytest.approx((t[-1] - 5) / PERIOD, abs=6)
    np.testing.assert_allclose(fit(samples), TRUTH, atol=2e-3)


def test_columns_with_rates_of_their_own(tmp_path):
    t_x, t_u = np.arange(0, 30, 0.013), np.arange(0.005, 30, 0.37)
    commands = np.random.default_rng(3).normal(size=len(t_u))
    t = np.concatenate([t_x, t_u])
    x = np.concatenate([lag(t_x, t_u, commands), np.nan * t_u])
    u = np.concatenate([np.nan * t_x, commands])
    order = np.argsort(t)
    samples = load(saved(tmp_path, t[order], x[order], u[order]), n=1)
    assert (len(samples.episodes), samples.count) == (1, 299)
    np.testing.assert_allclose(fit(samples), TRUTH, atol=1e-3)


def test_commands_once_a_period_set_the_ticks():
    rng = np.random.default_rng(4)
    t_x, t_u = np.arange(0, 20, 1 / 59), 0.537 + PERIOD * np.arange(190)
    commands = rng.normal(size=190)
    state = Signal("x", t_x, lag(t_x, t_u, commands))
    samples = align([state], [Signal("u", t_u, commands)], [], PERIOD)
    assert samples.episodes[0].u.ravel().tolist() == commands[:-1].tolist()
    np.testing.assert_allclose(fit(samples), TRUTH, atol=6e-3)


def test_a_command_logged_just_after_its_state_belongs_to_that_step():
    x, u, w = np.random.default_rng(5).normal(size=(3, 20))
    t = PERIOD * np.arange(20)
    samples = align([Signal("x", t, x)], [Signal("u", t + 0.003, u)], [Signal("w", t, w)], PERIOD)
    assert plain(samples) == [(x[:, None].tolist(), u[:-1, None].tolist(), w[:-1, None].tolist())]


def test_commands_hold_until_the_next_or_until_max_hold():
    t = np.arange(0, 1.001, 0.02)
    states, inputs = [Signal("x", t, t)], [Signal("u", np.array([0.2, 0.65]), np.array([1.0, 3.0]))]
    (episode,) = align(states, inputs, [], PERIOD).episodes
    assert episode.x[0, 0] == pytest.approx(0.2)
    assert episode.u.ravel() == pytest.approx([1, 1, 1, 1, 2, 3, 3, 3])
    episodes = align(states, inputs, [], PERIOD, max_hold=0.2).episodes
    assert [e.u.ravel().tolist() for e in episodes] == [[1, 1], [3]]


def test_a_gap_in_any_state_ends_the_episode():
    t = np.arange(0, 6.001, 0.02)
    a, b = t[(t < 1.01) | (t > 1.99)], t[(t < 3.01) | (t > 3.99)]
    states, inputs = [Signal("a", a, a), Signal("b", b, b)], [Signal("u", t[:1], t[:1])]
    ends = [e.x[[0, -1], 0] for e in align(states, inputs, [], PERIOD).episodes]
    np.testing.assert_allclose(ends, [[0, 1], [2, 3], [4, 6]])
    assert len(align(states, inputs, [], PERIOD, max_gap=1.5).episodes) == 1


def test_angles_are_unwrapped_before_they_are_interpolated(tmp_path):
    t = np.arange(0, 10, 0.03)
    path = saved(tmp_path, t, np.angle(np.exp(2j * t)), 1 + 0 * t)
    (episode,) = load(path, "angles: x1", n=1).episodes
    np.testing.assert_allclose(np.diff(episode.x[:, 0]), 2 * PERIOD)


def test_states_far_slower_than_the_period_are_not_made_up():
    t = np.arange(10.0)
    error = refusal(align, [Signal("x", t, t)], [Signal("u", t, t)], [], PERIOD)
    assert "every 1 s" in error.cause


def test_a_wild_stamp_cannot_fill_the_memory(tmp_path):
    t = np.append(np.arange(20) * 0.03, 1e12)
    assert "limit" in refusal(load, saved(tmp_path, t, t, t), "max_gap: 1e13", n=1).cause
