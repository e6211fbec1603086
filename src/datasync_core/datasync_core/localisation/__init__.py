"""Where a robot is, how sure it is of that, and what happens when its pose jumps.

A robot's sensor, which is odometry or a tracker, reports poses in a frame of its own. Two
questions follow, and each has its part here:

    sensor -> PoseFilter -> accepted pose -> placed by `frame` -> pose and state of the robot
              can this pose be true?         where is the sensor's frame in the fleet's?

- `measurement.py` has the one kind of measurement, and relates its stamp to our clock.
- `filter.py` answers the first question. It predicts each pose from the measured motion and from
  the commands, and by the difference tells noise, outliers and jumps apart. Followers, their
  watchdogs and a leading robot (`leaders/robot.py`) all use it.
- `kalman.py` gives that filter the velocity of the accepted poses.
- `estimator.py` answers the second question, and is what a follower and its watchdog hold. The
  frame begins as `robot.origin`. The estimator also says why a robot must not move.
- `loss.py` decides what a jump means for the frame, and what the operator must do about it.
- `correction.py` moves the frame as odometry drifts, if the robot has an absolute pose too.
- `tuning.py` holds the thresholds, with units and reasons.

Whether a base obeys its commands is judged from the accepted poses, in `safety/motion.py`.
"""
