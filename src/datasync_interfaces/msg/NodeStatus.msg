string kind         # leader, follower, learner, plant, base, bridge, watchdog, recorder, player
string name         # the follower that the node serves, or `leader`
string phase
string problem      # what keeps the node from its work; empty if nothing does
string fault        # why the node stopped the plant; stays until the next start
string verdict
int64 step          # -1 before the first; for a learner, the number of Samples messages sent
float64 progress    # of an experiment, from 0 to 1
float64 error       # the largest entry of |y - R v - offset|; NaN if unknown
uint64 dropped      # malformed messages, and gains made for another fleet
string[] links      # in-neighbours
int64[] link_ages   # steps since each was heard; -1 if it is not in use
Estimate reference  # the best knowledge of x_r, from which a restarted leader goes on
string fault_code   # the kind of `fault`, for programs, such as `stuck`; empty without one
