# Every signal of one follower at one step: enough to recompute the step.
int64 step
int64 sequence      # counts the follower's steps from 0, so that a lost trace shows
int32 driving_for   # steps driven without a break, this one included; 0 if no command was sent
uint32 gains_id     # the id of the Gains in use
float64[] x         # empty, like w and y, if no state came
float64[] w
float64[] applied   # the input that acted since the step before
float64[] v
float64[] memory    # the internal model and delayed inputs
float64[] u         # the command sent
float64[] y
int64 origin        # as in Estimate
# For each in-neighbour, in the order of the fleet file's edges: the newest estimate heard.
int64[] heard_step    # -1 if the neighbour is not in use
int64[] heard_origin
float64[] heard_v     # r numbers each, as they arrived
