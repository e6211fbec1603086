"""Margins, against the eigenvalues of the loop with the gain or the delay really changed."""

import math

import numpy as np
import pytest

from datasync_core import DesignOptions, design_from_model
from datasync_core.design.control.margins import margins
from support.plants import matrix, radius, random_plant, rotation

MASS = matrix([[1, 0.05], [0, 1]]), matrix([[0.00125], [0.05]])
POINT = {"S": 1, "R": 1, "period": 0.05}


def stable(A, B, H, design, C, gain=1.0, delay=0):
    Ac, Bc, Cc, Dc = design.controller.feedback(matrix(C))
    (n, m), s = B.shape, len(Ac)
    x, c, queue = np.vsplit(np.eye(n + s + m * delay), [n, n + s])
    inputs = np.vstack([Cc @ c + Dc @ H @ x, queue])
    return radius(np.vstack([A @ x + gain * B @ inputs[-m:], Ac @ c + Bc @ H @ x, inputs[:-m]])) < 1


def test_an_integrator_has_the_margins_of_the_textbook():
    none = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0))
    found = margins((matrix(1), matrix(1), matrix(1), matrix(0)), (*none, matrix(-0.1)))
    crossover = 2 * math.asin(0.05)
    assert (found.gain_low, found.gain_high) == (0, pytest.approx(20))
    assert found.phase == pytest.approx(90 - math.degrees(crossover / 2), rel=0.01)
    assert found.delay == pytest.approx(math.pi / 2 / crossover - 0.5, rel=0.01)


@pytest.mark.parametrize("seed", range(16))
def test_the_loop_turns_unstable_just_where_its_margins_say(seed):
    random = np.random.default_rng(seed)
    m, delay = 1 + seed % 2, 3 * (seed % 3 == 0)
    A, B = random_plant(random, 4, m, 1.0)
    A = np.eye(4) + 0.1 * (A - 0.5 * np.eye(4))  # slow, and mostly unstable
    H = np.eye(2 + 2 * (seed // 8), 4)
    C, options = np.eye(m, len(H)), DesignOptions(internal_model=True, input_delay=delay)
    leader = {"S": rotation(0.02), "R": np.eye(m, 2)}
    design = design_from_model(A, B, C=C, H=H if len(H) < 4 else None, **leader, options=options)
    found = design.details["margins"]

    def holds(gain=1.0, later=0):
        return stable(A, B, H, design, C, gain, delay + later)

    low, high = found["gain_low"], found["gain_high"]
    assert all(holds(gain) for gain in np.geomspace(max(1.02 * low, 0.01), 0.98 * high, 9))
    assert not holds(1.02 * high)
    assert low == 0 or not holds(0.98 * low)
    assert holds(later=math.floor(0.98 * found["delay"]))
    assert not holds(later=math.ceil(1.02 * found["delay"]))


@pytest.mark.parametrize("H", [None, [[1, 0]]])
@pytest.mark.parametrize("seconds", [0.5, 3.0])
def test_an_asked_delay_margin_is_kept_and_not_overdone(seconds, H):
    sensors = np.eye(2) if H is None else matrix(H)
    C, options = np.eye(1, len(sensors)), DesignOptions(internal_model=True, delay_margin=seconds)
    design = design_from_model(*MASS, C=C, H=H, **POINT, options=options)
    assert seconds <= design.details["margins"]["delay"] < 2 * seconds
    assert stable(*MASS, sensors, design, C, delay=round(seconds / 0.05))


def test_an_unstable_plant_is_refused_a_delay_margin_beyond_its_own():
    def design(seconds):
        return design_from_model(1.1, 1, C=1, **POINT, options=DesignOptions(delay_margin=seconds))

    refused = design(1.0)  # the plant grows sevenfold in that time
    largest = refused.details["largest_delay_margin"]
    assert refused.details["cause"] == "delay_margin" and f"{largest:g} s" in refused.reason
    assert design(largest).verdict == "exact"


def test_thin_margins_are_named():
    design = design_from_model(4, 1, C=1, **POINT)
    assert design.details["margins"]["gain_low"] > 0.75
    assert "margins are thin" in design.advice[0]
