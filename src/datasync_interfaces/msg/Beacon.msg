# Where a robot is and may get to, for keeping apart. Lengths are metres in the fleet's frame.
uint8 PARKED=0      # stays where it is
uint8 DRIVING=1     # keeps apart, but makes no way: it has no place to return to
uint8 FOLLOWING=2   # also makes way for robots of a lower rank
uint8 FOREIGN=3     # promises nothing: a leading robot, or one without a radius

uint32 sequence     # never 0
uint16 robot        # among the fleet file's robots, from 0; a leading robot comes last
uint8 mode
float64 x           # of the base's centre, as last measured
float64 y
float64 rank
float32 heading     # the middle of the sweep
float32[4] sweep    # where the centre may still go when sent zero: ahead, behind, aside; radians
float32 reach       # it stays this near to (x, y) until all have answered a later beacon
float32 vx          # the velocity that it would like
float32 vy
uint32[] heard      # the newest sequence number from each robot; 0 for none
