# What a plant should do next.
uint8 APPLY=0       # apply u until the next step
uint8 STOP=1        # apply zero; no further command is due
uint8 RESET=2       # go back to the initial state, if that is possible, and begin `episode`

uint8 action
int64 step          # of the State that this answers
int32 episode
float64[] u
float64 next_step_in  # seconds until the fleet's next step; 0 if unknown
float64[] target  # for a robot: the output that it should have now; empty if it has no place
