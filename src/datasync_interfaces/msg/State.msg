# One measurement of a plant, published once per step.
int64 step          # counts up by one; a jump tells the learner that samples are missing
int32 episode       # changes whenever the state is reset; 0 while following in lockstep
float64[] x         # the measured signals: the state, or a part of it
float64[] w         # measured disturbances, acting from now on
float64[] applied   # the input that really acted since the step before; empty if unknown
bool unanswered     # no command came in time for the step before
bool last           # a recording that is being played ends here
bool held           # a robot was slowed or turned aside at the step before, to keep apart
