# One step of a robot's bridge: its pose, and enough to recompute how it kept apart.
int64 sequence    # counts the bridge's steps from 0, so that a lost trace shows
float64 time      # seconds on the robot's own clock
float64[] pose    # x, y and yaw of the base's centre as last trusted; empty before the first
string notice     # whom the robot waits for or does not hear
float64[] calls   # to the filter since the trace before, with their results
string state      # now and then, the filter's whole state after those calls, as JSON
