# One decision of a robot's safety limiter: all that it was given, and the twist that it let pass.
# Twists are vx, vy and wz in the base's frame. Lengths are metres in the fleet's frame.
uint8 version         # of the limiter's rule, and of the meaning of these fields

float64[3] wanted     # the twist that the controller or the planner asked for
float64[3] previous   # the twist that the base was sent before
float64 heading
float64[5] pending    # commanded motion that the pose does not show yet: metres ahead, to the
                      # left and in all, then radians turned to the left and to the right
float64 gain          # the highest that the base may have
float64 hold          # seconds for which the base may keep a twist before it is sent zero
float64 horizon       # `hold`, and the seconds that slowing down within the limits adds
float64 tolerance     # metres by which a bound may be passed, for the noise of the pose
float64 max_travel    # how far the base's centre may go in any direction; may be infinite
float64[] bounds      # three numbers each: a unit vector, and how far the centre may go along it

float64[3] sent       # the result
