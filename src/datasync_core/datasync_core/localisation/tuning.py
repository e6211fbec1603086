"""The thresholds of localisation. What a base may do comes from `vehicles.response.Envelope`.

Position and heading share each threshold: `separation` counts an angle as a distance.
"""

from __future__ import annotations

from datasync_core.model.geometry import Pose, distance_and_angle

# An angle counts as the arc that it makes at this radius, which is that of a large base.
ARM_M = 0.3

# The gate, within which a pose agrees with a prediction.
MIN_GATE_M = 0.005  # even a perfect sensor is mounted on a base that rocks
GATE_IN_NOISES = 5.0  # times the mean error of prediction; Gaussian noise rarely exceeds that
NOISE_WINDOW = 50  # measurements over which that mean is taken

# The prediction.
AGILITY = 400.0  # 1/s^3; gives the velocity a bandwidth of 10 rad/s at 30 Hz, and 14 at 100 Hz
SLIP = 0.3  # share of a motion by which wheels that skid or saturate may change its direction
UNSEEN_SPEED_M_S = 0.3  # at which a robot may set off unseen, if its commands are unknown
MAX_UNSEEN_M = 0.35  # of such a way; a leader that turns up further off waits for the operator
TRACKER_LATENCY_S = 0.01  # default of robot.latency for a pose topic: one frame at 100 Hz

# Poses outside the gate. A step counts from beyond the gate and the prediction's slack.
MAX_STEP_M = 0.08  # a lasting step up to this is the sensor correcting itself; more is a jump
MAX_LEADER_STEP_M = 0.15  # a leading robot often reports a localiser's pose, which steps further
OUTLIER_S = 0.04  # a robot drives on through wrong poses for this long: a few frames of a tracker
JUMP_S = 0.25  # wrong poses that last this long are a jump; trackers find their markers sooner
RESET_RATIO = 4.0  # how much better a count from zero must explain a pose than the old count

# What may be assumed after a jump.
RESTART_S = 0.4  # a silence in which a driver can have restarted
UNATTENDED_S = 10.0  # a silence in which somebody can have moved the robot
MAX_UNSEEN_TURN_RAD = 0.25  # the learned response predicts such a turn to a degree or two
SAME_PLACE_M = 0.3  # a pose that jumps to within this of where it should be has come back

# robot.correction.
MAX_AGE_S = 1.5  # of a correction when it arrives; a localiser on a small computer is this slow
USUAL_AGE_S = 0.15  # the first guess of that age, unless the stamps tell it
CORRECTION_PERIOD_S = 0.09  # quicker corrections are thinned to this, to save time
MIN_DEVIATION = (0.015, 0.03)  # metres and radians of a correction; localisers claim too little
MAX_DEVIATION_M = 0.5  # a localiser that claims more has not found the robot yet
# The deviation that odometry gains in metres (first row) and in radians (second row) over one
# metre, one radian and one second. These fit a skid-steer, which drifts most.
DRIFT = ((0.015, 0.03, 0.001), (0.03, 0.08, 0.001))
EASE_S = 0.5  # time constant with which the frame follows the corrections
MAX_EASE_M_S = 0.05  # the controller takes a pose that moves this slowly for a mild disturbance
MAX_DRIFT = (0.6, 0.8)  # metres and radians; a correction that is further off is a fault


def separation(a: Pose, b: Pose) -> float:
    """Return how far two poses differ in metres, by position or by heading, whichever is more."""
    distance, angle = distance_and_angle(a, b)
    return max(distance, ARM_M * angle)
