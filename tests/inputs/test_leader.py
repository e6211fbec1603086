"""The shorthands draw what they name, and only growing leaders are refused."""

import numpy as np
import pytest

from datasync_core.fleet.resolve_leader import spectral_radius
from support.input_files import alone, refusal

PERIOD = 0.05
TIMES = PERIOD * np.arange(2000)


def outputs(shorthand):
    leader = alone("robot: {kind: holonomic}", leader=f"{{{shorthand}}}").leader
    states = [leader.x0]
    for _ in TIMES[1:]:
        states.append(leader.S @ states[-1])
    return len(leader.S), leader.R @ np.transpose(states)


@pytest.mark.parametrize(
    ("shorthand", "size", "expected"),
    [
        ("point: [1, 2]", 1, [1 + 0 * TIMES, 2 + 0 * TIMES]),
        ("line: {start: [1, 2], velocity: [0.1, -0.3]}", 2, [1 + TIMES / 10, 2 - 0.3 * TIMES]),
        ("circle: {radius: 2, speed: 0.2}", 2, [2 * np.cos(TIMES / 10), 2 * np.sin(TIMES / 10)]),
        (
            "circle: {radius: 1, speed: -0.2, center: [3, 4], phase: 1}",
            3,
            [3 + np.cos(1 - TIMES / 5), 4 + np.sin(1 - TIMES / 5)],
        ),
    ],
)
def test_shorthands(shorthand, size, expected):
    r, y = outputs(shorthand)
    assert r == size
    np.testing.assert_allclose(y, expected, atol=1e-10)


def test_the_figure_of_eight_is_a_lemniscate_with_the_given_top_speed():
    r, (x, y) = outputs("figure_eight: {radius: 2, speed: 0.3, phase: 0.7}")
    assert r == 4
    np.testing.assert_allclose(x**4, 4 * (x**2 - y**2), atol=1e-9)
    assert (x.min(), x.max()) == pytest.approx((-2, 2), abs=1e-4)
    assert np.hypot(np.diff(x), np.diff(y)).max() / PERIOD == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize(("speed", "cause"), [(0, "use 'point'"), (100, "more than 2 steps")])
def test_a_circle_must_move_and_be_sampled(speed, cause):
    assert cause in refusal(outputs, f"circle: {{radius: 1, speed: {speed}}}").cause


@pytest.mark.parametrize("order", [2, 3, 4, 5])
@pytest.mark.parametrize("radius", [1.0, 1.001])
def test_ramps_in_any_coordinates(order, radius):
    rng = np.random.default_rng(order)
    turn = np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])
    ramp = np.eye(order) + np.eye(order, k=1)
    for S in (ramp, np.kron(ramp, turn)) * 10:
        T = np.linalg.qr(rng.normal(size=S.shape))[0] * rng.uniform(0.5, 2, len(S))
        assert spectral_radius(radius * T @ S @ np.linalg.inv(T)) == pytest.approx(radius, abs=1e-9)


@pytest.mark.parametrize("spectrum", [[1.001, 0.999], [1.00001, 1, 1, 0.99999], [-1.05, 1]])
def test_a_growing_mode_does_not_hide_among_its_neighbours(spectrum):
    assert spectral_radius(np.diag(spectrum)) == pytest.approx(abs(spectrum[0]), abs=1e-12)
