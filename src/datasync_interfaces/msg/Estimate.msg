# The leader's state x_r, or a follower's estimate v of it.
int64 step      # the leader step at which v holds
int64 origin    # the newest leader step that v stems from; -1 for none
float64 clock   # the sender's reading of the leader's clock, in steps; unused in lockstep
float64[] v
