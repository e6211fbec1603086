"""The route search does a bounded amount of work at each step, and still arrives."""

import itertools
import math

import numpy as np
import pytest

from datasync_core.avoidance.obstacles import Obstacle
from datasync_core.navigation import route
from support import crowds

PERIOD = 0.05


def wall(boxes, width=0.2):
    """Boxes side by side along x = 0, centred on the x axis."""
    edges = width * (np.arange(boxes + 1) - boxes / 2)
    return [[-0.1, 0.1, low, high] for low, high in itertools.pairwise(edges.tolist())]


@pytest.mark.parametrize("boxes", [1, 30, 100])
def test_each_step_tests_a_bounded_number_of_obstacles_and_the_route_is_short(monkeypatch, boxes):
    obstacles = [Obstacle(*box, 0.2, "box") for box in wall(boxes)]
    tests, blocks = itertools.count(), route._blocks
    monkeypatch.setattr(route, "_blocks", lambda *args: (next(tests), blocks(*args))[1])
    search, most, before = route.RouteSearch(obstacles, None, (-1, 0), (1, 0)), 0, 0
    while search.route is None:
        search.advance(PERIOD)
        now = next(tests)
        most, before = max(most, now - before), now
    assert most < 1500
    if boxes == 100:  # too many for the search, which gives up
        assert search.route == []
        return

    points = [(-1, 0), *search.route, (1, 0)]
    half = 0.1 * boxes
    assert sum(map(math.dist, points, points[1:])) < 2 * math.hypot(1, half + 0.3) + 0.3
    for start, end in itertools.pairwise(points):
        x, y = np.linspace(start, end, 200).T
        assert np.hypot(x - x.clip(-0.1, 0.1), y - y.clip(-half, half)).min() >= 0.2


def test_a_robot_gets_round_a_wall_of_thirty_boxes():
    base = {"kind": "diff_drive", "radius": 0.15, "max_speed": 0.4, "sim": {"noise": 0.001}}
    safety = {"keep_out": [{"box": box} for box in wall(30, 0.1)]}
    fleet = crowds.make_fleet([base], [(-1, 0.1, 0)], [(1, 0)], safety=safety)
    outcome = crowds.drive(fleet, crowds.gains_from(fleet, [crowds.learn_alone(base, PERIOD)]), 40)
    assert outcome.formed_after is not None and outcome.least_shape_gap >= 0.05
