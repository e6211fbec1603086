"""`BatchLaw`, `ControlLaw` and `state_space` are all the law that the manual prints."""

from array import array

import numpy as np
import pytest
from numpy.testing import assert_allclose

from datasync_core import Controller, Design, InputError, state_space
from datasync_core.model.gains import Memory, memory_shapes
from datasync_core.protocol.batch import BatchLaw
from datasync_core.protocol.control_law import ControlLaw
from support.law import PrintedLaw
from support.plants import follower_of, leader_of

N, M, P, Q, R = 3, 2, 2, 1, 4


def arbitrary(version):
    """A controller, its task, and signals in which v is a surprise at every step."""
    random = np.random.default_rng(version)

    def draw(*shape):
        return 0.3 * random.normal(size=shape)

    shapes = list(memory_shapes(5, N, M, P, Q, R).values())[: 4 + 2 * version]
    memory = Memory(*(draw(*shape) for shape in shapes)) if version else None
    controller = Controller(draw(M, N), draw(N, R), draw(M, R), draw(M, Q), draw(M), memory)
    task = follower_of(draw(P, N), draw(P, M), draw(P)), leader_of(draw(R, R), draw(P, R))
    return controller, *task, [(draw(N), draw(Q), draw(R)) for _ in range(12)]


@pytest.mark.parametrize("version", [0, 1, 2])
def test_law_and_loop_follow_the_printed_law_under_saturation(version):
    controller, follower, leader, signals = arbitrary(version)
    printed = PrintedLaw(controller, follower, leader)
    law, loop = BatchLaw([(follower, controller)], leader), ControlLaw(follower, controller, leader)
    applied = []
    for step, (x, w, v) in enumerate(signals):
        law.x[:], law.w[:], law.v[:] = x, w, v
        wanted = loop.command(*(array("d", each) for each in (x, w, v, applied)), min(step, 1))
        assert_allclose(law.command(), wanted, atol=1e-12)
        applied = printed.step(x, w, v, limit=0.2)[0]
        assert_allclose(np.clip(wanted, -0.2, 0.2), applied, atol=1e-12)
        law.remember(applied)


@pytest.mark.parametrize("version", [1, 2])
def test_a_fresh_start_forgets_all_but_the_last_input(version):
    controller, follower, leader, signals = arbitrary(version)
    loop, applied = ControlLaw(follower, controller, leader), np.array([0.4, -0.1])
    for since, signal in ((0, signals[0]), (1, [np.nan * each for each in signals[1]])):
        for _ in range(2):
            loop.command(*(array("d", each) for each in (*signal, applied)), since)
    u = loop.command(*(array("d", each) for each in (*signals[2], applied)), 0)
    printed = PrintedLaw(controller, follower, leader)
    assert_allclose(u, printed.step(*signals[2], applied=applied)[0], atol=1e-12)


@pytest.mark.parametrize("version", [0, 1, 2])
def test_state_space_is_the_law_without_saturation(version):
    controller, follower, leader, signals = arbitrary(version)
    signals[0] = (np.zeros(N), np.zeros(Q), signals[0][2])
    A, B, C, D = state_space(Design("exact", "", controller), follower, leader)
    printed, c = PrintedLaw(controller, follower, leader), np.zeros(len(A))
    for signal in signals:
        z = np.concatenate([*signal, [1]])
        assert_allclose(C @ c + D @ z, printed.step(*signal)[0], atol=1e-12)
        c = A @ c + B @ z
    feedback = controller.feedback(follower.C, follower.D)
    for found, expected in zip(feedback, (A, B[:, :N], C, D[:, :N]), strict=True):
        assert_allclose(found, expected, atol=1e-12)


def test_state_space_names_what_does_not_fit():
    controller, follower, leader, _ = arbitrary(2)
    with pytest.raises(InputError, match="refused"):
        state_space(Design("refused", ""), follower, leader)
    with pytest.raises(InputError, match="4 leader states, not 1"):
        state_space(Design("exact", "", controller), follower, leader_of(1, [[1], [1]]))
