"""The worked examples of Jiao et al. and of van Waarde et al."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from datasync_core import design_from_data, design_from_model
from datasync_core.design.control.informativity import Data, regulator
from support.plants import final_error, follower_of, leader_of, matrix, radius

S, R = matrix([[0, 1], [1, 0]]), matrix([1, 0])
B, U = matrix([[1], [0]]), matrix([1, 1, 1])
FOLLOWERS = {
    "1, 4, 7": {
        "A": [[0, 1], [1, 1]],
        "C": [1, 1],
        "D": 2,
        "X": [[1, 0, 1, 1], [-1, 0, 0, 1]],
        "M": [[0, 1], [2, -1], [-1, 0]],
        "Pi": [[-1, 1], [0, -1]],
    },
    "2, 5, 8": {
        "A": [[0, 1], [1, -1]],
        "C": [-1, 1],
        "D": 2,
        "X": [[1, 0, 3, -1], [-1, 2, -2, 5]],
        "M": [[0.4, -1.4], [0.4, 0.6], [0.2, 0.8]],
        "Pi": [[1, 1], [0, 1]],
    },
    "3, 6, 9": {
        "A": [[0, -1], [1, 0]],
        "C": [0, 1],
        "D": 0.5,
        "X": [[1, 2, 0, -1], [-1, 1, 2, 0]],
        "M": [[0.6, -0.1], [-0.3, 0.3], [0.7, -0.2]],
        "Pi": [[0, 0.5], [0.5, 0]],
    },
}


@pytest.fixture(params=FOLLOWERS)
def f(request):
    return {key: matrix(value) for key, value in FOLLOWERS[request.param].items()}


def test_the_printed_data_give_the_printed_M(f):
    X, X_next, nothing = f["X"][:, :-1], f["X"][:, 1:], np.zeros((0, 3))
    data = Data(X, X_next, U, nothing, f["C"] @ X + f["D"] @ U, nothing)
    assert_allclose(regulator(data, S, R), f["M"], atol=1e-12)


def test_data_and_model_give_the_same_Pi_and_Gamma_and_a_stabilising_K(f):
    task = {"C": f["C"], "D": f["D"], "S": S, "R": R}
    for design in (design_from_data(f["X"], U, **task), design_from_model(f["A"], B, **task)):
        assert design.verdict == "exact"
        assert_allclose(design.controller.Pi, f["Pi"], atol=1e-12)
        assert_allclose(design.controller.Gamma, [[1, 0]], atol=1e-12)
        assert radius(f["A"] + B @ design.controller.K) < 1
        assert design.controller.memory is None


@pytest.mark.parametrize("x0", [[1, 1], [1, 0]])
def test_both_of_the_leaders_modes_are_followed(f, x0):
    design = design_from_data(f["X"], U, C=f["C"], D=f["D"], S=S, R=R)
    assert "no spare samples" in design.reason
    assert final_error(f["A"], B, design, follower_of(f["C"], f["D"]), leader_of(S, R, x0)) < 1e-12


def test_data_that_do_not_identify_the_plant_can_still_fix_the_gain():
    X, inputs = [[1, 0.5, -0.25], [0, 1, 1]], [-1, -1]
    design = design_from_data(X, inputs, C=[1, 0], S=1, R=0)
    assert design.verdict == "exact"
    assert not design.details["identified"]
    assert_allclose(design.controller.K, [[-1, -0.5]], atol=1e-12)
    assert design_from_data(X, inputs, C=[1, 0], S=1, R=1).details["cause"] == "regulation"


@pytest.mark.parametrize(
    ("X", "inputs"), [([[0, 1, 0], [0, 0, 1]], [1, 0]), ([[1, 2, 4, 8]], [0, 0, 0])]
)
def test_data_that_are_not_informative(X, inputs):
    design = design_from_data(X, inputs, C=np.eye(1, len(X)), S=1, R=0)
    assert (design.verdict, design.controller) == ("refused", None)
    assert "not informative for stabilisation" in design.reason
    assert design.advice
