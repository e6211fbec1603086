# The first message of a bag.
uint32 version      # of the bag's layout
string fleet_file   # the text of the fleet file
string[] followers  # those that the bag records
int64 steps         # 0: until interrupted
Matrix f            # the coupling gain F
