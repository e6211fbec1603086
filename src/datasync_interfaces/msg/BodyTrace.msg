# One step of a robot's bridge: its pose, and enough to recompute what its safety limiter did.
int64 sequence    # counts the bridge's steps from 0, so that a lost trace shows
float64 time      # seconds on the robot's own clock
float64[] pose    # x, y and yaw of the base's centre as last trusted; empty before the first
string notice     # whom the robot waits for or does not hear
float64[] calls   # empty; older bags have a private record of the avoidance code here
string state      # empty, likewise
LimiterStep[] limiter  # one for each command since the trace before, if the robot has a radius
string[] unheard  # the robots that this one has never heard, if it drove meanwhile
