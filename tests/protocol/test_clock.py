import numpy as np
import pytest

from datasync_core.protocol.clock import StepClock, StepMatcher

PERIOD = 0.05


@pytest.mark.parametrize("drift", [-200e-6, 0, 200e-6])
def test_copies_that_hear_each_other_follow_the_leader_for_an_hour(drift):
    """Without correction, 200 ppm would come to 14 steps."""
    random = np.random.default_rng(0)
    near, far = StepClock(PERIOD), StepClock(PERIOD)
    worst = 0.0
    for step in range(0, 72_000, 2):
        t = step * PERIOD
        at_near, at_far = 600 + t * (1 - drift), -600 + t * (1 + drift)
        late = random.exponential(0.01, 3)
        if step == 0 or random.random() > 0.4:
            near.observe(step, at_near + late[0])
        far.observe(near.read(at_near), at_far + late[1])
        near.observe(far.read(at_far), at_near + late[2])
        assert far.read(at_far) <= step + 1e-6
        worst = max(worst, step - far.read(at_far)) if step > 100 else 0.0
    assert worst < 0.3


def test_jitter_and_a_burst_after_a_stall_skip_no_step():
    matcher = StepMatcher()
    lateness = [0.1, 0.6, -0.4, 0.2, *np.arange(8, 0, -0.5), 0.1, 0.7, 0.0]
    steps = [matcher.match(500 + i, 20 + i + late) for i, late in enumerate(lateness)]
    assert steps == list(range(20, 20 + len(lateness)))


@pytest.mark.parametrize("rate", [0.99, 1.01])
def test_a_plant_with_its_own_pace_stays_near_the_fleets_step(rate):
    matcher = StepMatcher()
    steps = np.array([matcher.match(i, i * rate) for i in range(2000)])
    assert np.abs(steps - np.arange(2000) * rate).max() < 1
    assert np.count_nonzero(np.diff(steps) != 1) <= 20
