# Whether the fleet may move. Every process repeats what it knows, so late joiners learn it too.
string sender
uint64 order        # of the newest start or stop; 0 if there has been none
bool running
uint64[] estops     # emergency stops in force
uint64[] released   # emergency stops that have been released
