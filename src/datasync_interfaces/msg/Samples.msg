# A stretch of one episode of the data that a learner learns from.
uint32 recording  # the same for all stretches of one data set; the last one begun is current
int32 episode     # from 0 within the recording
int64 first       # the row of the episode at which this stretch begins
Matrix x          # one row more than u and w; the next stretch begins with that row again
Matrix u
Matrix w
