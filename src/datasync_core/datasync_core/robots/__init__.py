"""Mobile robots as linear followers: a point on the robot is the plant."""
