# Every signal of one follower at one step: enough to recompute the step.
int64 step
int64 sequence      # counts the follower's steps from 0, so that a lost trace shows
uint32 gains_id     # a checksum of the controller in use; 0 if no command was sent
int32 since_command # steps since the command before; 0 if the memory starts afresh
bool late           # this step began a period or more after it was due
bool unanswered     # as in State
float64[] x         # empty, like w and y, if no state came
float64[] w
float64[] applied   # the input that acted since the step before
float64[] v
float64[] memory    # the controller's, as in state_space
float64[] u         # the command sent; empty if none was
float64[] y
int64 origin        # as in Estimate
# For each in-neighbour, in the order of the fleet file's edges: the newest estimate heard.
int64[] heard_step    # -1 if there is none
int64[] heard_origin
float64[] heard_v     # r numbers each, as they arrived
